"""The probabilities of discrete sources: which are tuned, and how to hold and draw them."""

import math
from collections.abc import Collection
from dataclasses import replace

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from .draws import Draws
from .laws import Choice, Symbols
from .params import Array
from .system import System


def shaped_sources(system: System) -> dict[str, Choice]:
    """The nodes whose noise is a Choice with probabilities that are tuned."""
    found = {}
    for name, node in system.nodes.items():
        law = node.noise
        if not (isinstance(law, Choice) and isinstance(law._probs, str)):
            continue
        if system.layout.tuned[system.layout.named(law._probs).positions].any():
            found[name] = law
    return found


def check_no_tuned_probabilities(system: System) -> None:
    """Refuse parameters that a pathwise gradient cannot see."""
    if sources := shaped_sources(system):
        name = min(sources)
        raise ValueError(
            f"the probabilities {sources[name]._probs!r} of node {name!r} are tuned, and no "
            "derivative passes through the choice of a symbol; use information_gradient, or give "
            "numbers"
        )


def with_held_probabilities(system: System, equal: Collection[str] = ()) -> System:
    """The system in which each draw keeps its symbol as η moves. In `equal`, all are as likely."""
    nodes, view = dict(system.nodes), system.layout.view(system.eta)
    for name, law in shaped_sources(system).items():
        probs = law._probabilities(view)
        if name in equal:
            probs = np.full(len(probs), 1 / len(probs))
        nodes[name] = replace(nodes[name], noise=law._with(probs))
    return replace(system, nodes=nodes)


def importance_sampled(equal: Choice, weights: Array, z: np.ndarray) -> tuple[np.ndarray, Array]:
    """Draws for the law of `equal` probabilities, and their likelihood ratios for `weights`.

    The ratio is differentiable in the weights, even at 0. Over n equally likely symbols its
    variance would grow exponentially, so each is equally likely only with probability 1/n, and
    else follows the weights. That is defensive importance sampling.
    """
    probs, n = weights / anp.sum(weights), z.shape[1]
    uniform = np.full(len(probs), 1 / len(probs))
    proposal = uniform / n + (1 - 1 / n) * np.maximum(getval(probs), 0)
    symbols = equal._with(proposal)._symbols({}, z)
    ratios = math.prod((probs / proposal)[column] for column in symbols.T)
    return Symbols.of(uniform).z[symbols], ratios


def stratified(draws: Draws, system: System) -> Draws:
    """The draws, post-stratified: weighted so that each symbol has exactly its probability.

    Sobol points give a symbol nearly the same rounded frequency in every replicate, so their spread
    would not show that error. A symbol too rare to have been drawn takes over a row. Several
    symbols are matched one after another, as in raking.
    """
    z, weights, view = dict(draws.z), draws.weights, system.layout.view(system.eta)
    for name, node in system.nodes.items():
        symbols = node.noise._listed(view) if node.noise and node.noise.discrete else None
        if symbols is None or 2 * len(symbols.z) > len(weights):
            continue
        z[name] = z[name].copy()
        for column in z[name].T:
            picked = symbols.picked_by(column)
            missing = np.flatnonzero(np.bincount(picked, minlength=len(symbols.z)) == 0)
            if missing.size:
                rows = _spare_rows(picked, weights)[: missing.size]
                column[rows], picked[rows] = symbols.z[missing], missing
            drawn = np.bincount(picked, weights) / weights.sum()
            weights = weights * (symbols.probs / drawn)[picked]
    return Draws(z, weights)


def _spare_rows(picked: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The rows that repeat a symbol. Light ones hold some other rare symbol, and come last."""
    firsts = np.unique(picked, return_index=True)[1]
    repeats = np.setdiff1d(np.arange(len(picked)), firsts)
    return repeats[np.argsort(weights[repeats] < weights.mean() / 2, kind="stable")]

"""The estimator's stages on fixed draws: node values, scores, cotangents and the VJP.

The VJP is written out by hand, so it owes nothing to automatic differentiation.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from ... import systems
from ..._model.build import model as build
from ..._model.build import node as entry
from ..._model.files import Array, plain
from ..._model.forward import Channel, Pass
from ..._model.graph import Model, Query
from ..._model.parse import load_model
from .scores import Names, exact_scores, linear_scores

FORMAT = "igref-stages/1"
DRAWS = 5  # Few enough to read.

Values = dict[str, Array]  # For each node, an array of shape (draws, dim).
Term = tuple[int, Names, Names]  # (sign, target, given) stands for sign * s(target | given).
Scores = list[tuple[Term, Array]]  # Terms with their values, of shape (draws, dim).


def staged_vectors() -> dict[str, dict[str, Any]]:
    """Small cases by name, each with fixed draws and what every stage makes of them.

    Returns
    -------
    dict
        For each name, a dict in the format "igref-stages/1".

    Examples
    --------
    >>> from oracle import kit
    >>> list(kit.staged_vectors()["multipath"])
    ['format', 'model', 'draws', 'values', 'scores', 'cotangents', 'vjp']
    """
    stage = [entry("X"), entry("V", {"X": "a"}, 0.3, activation="tanh")]
    cascade = [*stage, entry("Y", {"V": "b"}, 0.4, activation="tanh")]
    bypass = [*stage, entry("Y", {"V": "b", "X": 0.5}, 0.4, activation="tanh")]
    gains = {"a": 1.5, "b": 1.2}
    symbols = entry("X", std=None, dim=2, points="points", probs=[0.35, 0.25, 0.4])
    received = entry("Y", {"X": "g"}, 0.8, 2)
    shaped = {"points": [[-1.0, 0.2], [0.3, -0.6], [0.8, 1.0]], "g": 0.9}
    return first_stages() | {
        "tanh-internal-input": _staged(build(gains, cascade, ["V"]), "ba"),
        "tanh-internal-given": _staged(build(gains, bypass, given=["V"]), "bc"),
        "discrete-input": _staged(build(shaped, [symbols, received]), "b"),
    }


def first_stages() -> dict[str, dict[str, Any]]:
    """The staged vectors that a plain export writes."""
    x, output = entry("X", dim=2), entry("Y", {"X": "H"}, "s", 3, bias="b")
    params = {"H": [[1.0, -0.5], [0.3, 0.8], [-0.7, 0.2]], "s": [0.5, 0.6, 0.7], "b": [1, 2, 3]}
    mac = [entry("X1"), entry("X2", std=1.5), entry("Y", {"X1": "a1", "X2": "a2"}, 0.5)]
    coloured = entry("Y", {"U": "W"}, None, 2, noise={"cov": [[0.5, 0.2], [0.2, 0.4]]})
    shared = [x, entry("U", {"X": "W"}, None, 2), coloured]
    multipath = systems.multipath(0.7, 1.3)
    chosen = {
        "multipath": (multipath, "b"),
        "mimo": (build(params, [x, output]), "b"),
        "mac": (build({"a1": 0.8, "a2": 1.2}, mac, ["X1"], given=["X2"]), "b"),
        "shared-matrix": (build({"W": [[1.0, 0.4], [-0.2, 0.7]]}, shared), "b"),
        "internal-input": (multipath | {"query": {"a": ["V1"], "b": ["Y"], "given": []}}, "ba"),
        "internal-given": (multipath | {"query": {"a": ["X"], "b": ["Y"], "given": ["V1"]}}, "bc"),
        "tanh": (systems.tanh_channel(1.2, 0.5), "b"),
    }
    return {name: _staged(system, sets) for name, (system, sets) in chosen.items()}


def terms(model: Model, sets: str) -> list[Term]:
    """The scores in the cotangents of I(a; b | c) at some of the sets "b", "a" and "c"."""
    a, b, c = model.query.a, model.query.b, model.query.given
    table = {
        "b": [(1, b, a + c), (-1, b, c)],
        "a": [(1, a, b + c), (-1, a, c)],
        "c": [(1, c, a + b), (-1, c, a), (-1, c, b), (1, c, ())] if c else [],
    }
    return [term for name in sets for term in table[name]]


def linear_vjp(model: Model, used: list[Term], points: Array | None = None) -> dict[str, Array]:
    """The mean VJP of exact scores over the `linear_pass` of these points."""
    score, run = linear_scores(model), linear_pass(model, points)
    scores = [(term, score(term[1], term[2], run)) for term in used]
    return mean_vjp(unobserved(model), run, cotangents(model, scores))


def linear_pass(model: Model, points: Array | None = None) -> Pass:
    """A forward pass on rows of draws, with all nodes' draws side by side.

    A linear model's VJP is quadratic in the n draws, so its mean on the default, the 2n points
    +-sqrt(n) e_i, is its expectation.
    """
    ends = np.cumsum([node.dim for node in model.nodes])
    if points is None:
        points = np.sqrt(ends[-1]) * np.vstack([np.eye(ends[-1]), -np.eye(ends[-1])])
    parts = zip(model.nodes, np.hsplit(points, ends[:-1]), strict=True)
    return unobserved(model).forward({node.name: part.T for node, part in parts}, observed={})


def unobserved(model: Model) -> Channel:
    """The model's channel with no node held. Its arrays have a column for each draw."""
    return Channel(replace(model, query=Query((), ())), float)


def cotangents(model: Model, scores: Scores) -> Values:
    """For each node that has a score, the sum of its scores times their signs."""
    dims = {node.name: node.dim for node in model.nodes}
    sums: Values = {}
    for (sign, target, _), value in scores:
        cuts = np.cumsum([dims[name] for name in target])[:-1]
        for name, part in zip(target, np.hsplit(value, cuts), strict=True):
            sums[name] = sums.get(name, 0.0) + sign * part
    return sums


def mean_vjp(channel: Channel, run: Pass, seeds: Values) -> dict[str, Array]:
    """For each parameter, the mean over the draws of seed . d value / d parameter."""
    columns = {name: seeds.get(name, 0 * value.T).T for name, value in run.values.items()}
    return channel.vjp(run, {name: seed / seed.shape[1] for name, seed in columns.items()})


def _run(model: Model, draws: Values, used: list[Term]) -> dict[str, Any]:
    """Every stage, with a row for each draw."""
    channel, score = unobserved(model), exact_scores(model)
    columns = {name: z.T for name, z in draws.items()}
    run = channel.forward(columns | _symbols(model, draws), observed={})
    scores = [(term, score(term[1], term[2], run)) for term in used]
    seeds = cotangents(model, scores)
    return {
        "values": {name: value.T for name, value in run.values.items()},
        "scores": [
            {"of": target, "given": given, "sign": sign, "value": value}
            for (sign, target, given), value in scores
        ],
        "cotangents": seeds,
        "vjp": mean_vjp(channel, run, seeds),
    }


def _symbols(model: Model, draws: Values) -> dict[str, Any]:
    """For each root with `probs` and draw z, the first point where their sum reaches Phi(z)."""
    return {
        node.name: np.searchsorted(np.cumsum(node.probs)[:-1], ndtr(draws[node.name][:, 0]))
        for node in model.nodes
        if node.probs is not None
    }


def _staged(system: dict[str, Any], sets: str) -> dict[str, Any]:
    model, rng = load_model(system), np.random.default_rng(0)
    widths = {node.name: node.dim if node.points is None else 1 for node in model.nodes}
    draws = {name: rng.normal(size=(DRAWS, width)).round(3) for name, width in widths.items()}
    stages = _run(model, draws, terms(model, sets))
    random = [each["name"] for each in system["nodes"] if "noise" in each or "points" in each]
    used = {name: draws[name] for name in random}
    return plain({"format": FORMAT, "model": system, "draws": used, **stages})

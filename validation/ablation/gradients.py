"""The fixed suite for gradients. A trial's figures are in per cent of the gradient's length.

It is the benchmark's problems on default settings, `DSM()` on the paper's experiments, and what the
manual promises besides: unequal probabilities, any units, other laws, and a noiseless output.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

from harness.checks import flat

import autograd.numpy as anp
import numpy as np
from scipy import special, stats

import igref
import oracle
from igref.method.learner import identity
from igref.method.network import uniform_start
from igref.model.draws import Draws, by_node, power_of_two
from igref.scores.whitening import whiten
from oracle import systems

from ablation.rule import ERRORS
from ablation.trial import Trial
from problems.gradients import BASIC, LARGE, SMALL, Case, answered, solved
from problems.standard import STANDARD

GRAPHS = 800  # the seed of the random graphs, which stay the same in every trial


def problem(make: Callable[[int], Case], **options: Any) -> Callable[[int], Trial]:
    make = cache(make)

    def trial(seed: int) -> Trial:
        case = make(GRAPHS)
        g = igref.information_gradient(*case.system, rng=seed, **options)
        percent = np.linalg.norm(case.true) / 100
        gap, error = np.abs(flat(g.value) - case.true), flat(g.error)
        missed = np.mean(gap > ERRORS * np.hypot(error, case.true_error))
        return Trial(case.off(g) / percent, float(np.linalg.norm(error) / percent), float(missed))

    return trial


def standard(name: str, seed: int) -> Case:
    found = STANDARD[name](np.random.default_rng(seed))
    return answered(found.system, found.truth(rng=seed, rtol=0.005))


def remark_5(noise: Any, last: Any, seed: int) -> Case:
    """Y = tanh(ηX) + noise, or else a rising function `last` of that."""

    def tanh(p: Any, x: Any) -> Any:
        return anp.tanh(p["eta"] * x)

    dag, params = igref.DAG(), {"eta": 1.0, "b": 2.0}
    dag.source("X", igref.Normal(std=1.0))
    dag.node("V" if last else "Y", tanh, ["X"], noise)
    if last:
        dag.node("Y", last, ["V"])
    true = oracle.finite_difference(lambda p: oracle.channel_mi(partial(tanh, p), noise), params)
    return Case((dag, params, igref.MI("X", "Y")), flat(true.value))


def in_millivolts(seed: int) -> Case:
    dag = igref.DAG()
    dag.source("X", igref.Normal(std=1.0))
    dag.node("Y", lambda p, x: 1000 * anp.tanh(p["eta"] * x), ["X"], igref.Normal(std=500))
    return solved(systems.tanh_channel())._replace(system=(dag, {"eta": 1.0}, igref.MI("X", "Y")))


def heavy_input(seed: int) -> Case:
    dag, params, source = igref.DAG(), {"eta": 1.0}, stats.t(1.5)
    dag.source("X", source)
    dag.node("Y", lambda p, x: p["eta"] * x, ["X"], igref.Normal(std=0.5))
    (z, weights), (u, step) = (
        special.roots_hermitenorm(40),
        np.linspace(-25, 25, 2001, retstep=True),
    )

    def entropy(p: Any) -> float:
        """The entropy of Y, on the grid y = sinh u. The oracle's grids do not reach so far."""
        densities = source.pdf((np.sinh(u)[:, None] - 0.5 * z) / p["eta"]) / p["eta"]
        return special.entr(densities @ weights / weights.sum()) @ np.cosh(u) * step

    true = oracle.finite_difference(entropy, params)
    return Case((dag, params, igref.MI("X", "Y")), flat(true.value))


def shaped_pam(seed: int) -> Case:
    """16-PAM with Maxwell-Boltzmann probabilities, whose outer points are rare."""
    points = np.arange(-7.5, 8)
    weights = np.exp(-(points**2) / 6)
    model = systems.constellation(points, 0.5)
    model["nodes"][0]["probs"] = (weights / weights.sum()).tolist()
    return solved(model)


NOISES = {
    "Laplace": stats.laplace(0, 0.1),
    "Gumbel": stats.gumbel_r(0, 0.3),
    "Cauchy": stats.cauchy(0, 0.3),
}
OUTPUTS = {
    "exp(bV)": lambda p, v: anp.exp(p["b"] * v),
    "b·tanh(V)": lambda p, v: p["b"] * anp.tanh(v),
}
PROBLEMS = {
    **{name: problem(make) for name, make in SMALL.items()},
    "shaped 16-PAM": problem(shaped_pam),
    **{f"{name}, `DSM()`": problem(make, scores=igref.DSM()) for name, make in BASIC.items()},
    "tanh in millivolts, `DSM()`": problem(in_millivolts, scores=igref.DSM()),
    **{f"{name} noise": problem(partial(remark_5, law, None)) for name, law in NOISES.items()},
    "a t(1.5) input": problem(heavy_input),
    **{
        f"noiseless {name}": problem(partial(remark_5, stats.norm(0, 0.5), last))
        for name, last in OUTPUTS.items()
    },
    **{name: problem(make) for name, make in LARGE.items()},
    **{name: problem(partial(standard, name)) for name in STANDARD},
}


def unwhitened(samples: Any, *rows: Any) -> Any:
    fit = whiten(samples, *rows)
    return replace(
        fit, mean=0 * fit.mean, coefficients=0 * fit.coefficients, matrix=np.eye(samples.dim)
    )


def trained_head(weights: Any, pairs: Any) -> np.ndarray:
    """The network's own last layer, as a head on the features."""
    skipped = pairs.u.shape[2] + pairs.x.shape[1] + weights[0].shape[1]
    return np.vstack([weights[-1][-1], np.zeros((skipped, pairs.u.shape[2])), weights[-1][:-1]])


def plain_start(x: np.ndarray, width: int, outputs: int, rng: np.random.Generator) -> Any:
    return uniform_start([x.shape[1], width, width, outputs], rng)


def unsquashed(*columns: np.ndarray) -> np.ndarray:
    return np.hstack(columns, dtype=np.float32)


def random_draws(widths: Any, n: float, rng: np.random.Generator) -> Iterator[Draws]:
    z = rng.standard_normal((power_of_two(n), sum(widths.values())))
    yield Draws(by_node(z, widths), np.full(len(z), 1 / len(z)))


def nothing(*_: Any) -> None:
    return None


def first(value: Any, *_: Any) -> Any:
    return value


REFINEMENTS: dict[str, dict[str, Any]] = {
    "Sobol points": {
        "scores.from_graph.sobol": random_draws,
        "scores.mixture.pool.sobol": random_draws,
        "estimate.variance_reduction.sobol": random_draws,
    },
    "Antithetic draws": {"estimate.variance_reduction.antithetic": lambda draws, names: [draws]},
    "Moment matching": {"estimate.variance_reduction.match_moments": first},
    "Post-stratification": {"estimate.variance_reduction.stratified": first},
    "The mixture": {"scores.default.mixture_of": nothing},
    "Whitening": {"scores.network.baseline.whiten": unwhitened},
    "Whitening the bulk alone": {"scores.whitening._bulk": lambda rows: np.ones(len(rows), bool)},
    "The guess": {"scores.from_graph.guess_of": nothing},
    "Squashed inputs": {
        "scores.network.dsm.squash": unsquashed,
        "scores.network.head.squash": unsquashed,
    },
    "Data-dependent initialisation": {"scores.training.fitted_start": plain_start},
    "The solved head": {"scores.network.dsm.solve_head": trained_head},
    "Narrow slices for the head": {"scores.network.dsm.NARROW_SLICE": 0.03},
    "The lean network": {"scores.default.lean_network": igref.DSM()},
    "The inversion": {"scores.network.inversion.MOST_DRAWS": 0},
    "The control variate": {"estimate.gradient.pathwise.estimating_key": nothing},
    "The change of variables": {"scores.from_graph.transform_of": lambda *_: identity},
    "A change of variables that follows η": {"estimate.gradient.pathwise.comoving": first},
    "A floor on each entry's spread": {"estimate.average.floored": first},
    "More stages where y pins the draws down": {"scores.network.inversion.SHARP_STAGES": 0},
}

"""Each refinement turned off in turn, on a case that needs it. The engine has no switches for
that, so each is replaced here by its plain stand-in."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from typing import Any
from unittest import mock

import autograd.numpy as anp
import numpy as np
from _harness import flat, model, node, relative_error, truth
from scipy import stats

import igref
import oracle
from igref import MI, Normal
from igref.estimate.problem import mirrors
from igref.model.draws import Draws, by_node, power_of_two
from igref.scores.network import uniform_start
from igref.scores.optimisers import adam
from igref.scores.refinements.whitening import whiten
from igref.scores.samples import unwarped
from oracle import likelihood, systems

SEEDS = 4
XY, TANH = MI("X", "Y"), systems.tanh_channel()
Case = Callable[[int], float]  # from a seed to an error


def tanh(p: Any, x: Any) -> Any:
    return anp.tanh(p["eta"] * x)


def channel(f: Any, noise: Any, last: Any = None) -> igref.DAG:
    """Y = f(X) + noise, or else a noiseless function `last` of that."""
    dag = igref.DAG()
    dag.source("X", Normal(std=1.0))
    dag.node("V" if last else "Y", f, ["X"], noise)
    if last:
        dag.node("Y", last, ["V"])
    return dag


def gradient_case(system: Any, true: Callable[[], Any], **options: Any) -> Case:
    """The error in per cent, on the first rung."""
    true = cache(true)

    def error(seed: int) -> float:
        found = igref.information_gradient(*system, rng=seed, **{"max_effort": 1, **options})
        return 100 * relative_error(found.value, true())

    return error


def model_case(system: Any, **options: Any) -> Case:
    return gradient_case(igref.from_model(system), lambda: truth(system).gradient, **options)


def noise_case(noise: Any, **options: Any) -> Case:
    def value(p: Any) -> Any:
        return oracle.channel_mi(partial(tanh, p), noise)

    system = channel(tanh, noise), {"eta": 1.0}, XY
    return gradient_case(
        system, lambda: oracle.finite_difference(value, {"eta": 1.0}).value, **options
    )


def bent_case(last: Any) -> Case:
    system = channel(tanh, Normal(std=0.5), last), {"eta": 1.0, "b": 2.0}, XY
    return gradient_case(system, lambda: [truth(TANH).gradient["eta"], 0.0])


def dense_case(layers: Any) -> Case:
    system = igref.from_model(layers)
    return gradient_case(system, lambda: oracle.simulate(layers, rng=0).gradient, samples=2**17)


def rare_symbol() -> Case:
    """The points are far apart, so the information is the source's entropy."""
    dag, p = igref.DAG(), np.array([0.9999, 0.0001])
    dag.source("X", igref.Choice([0, 4], probs="p"))
    dag.node("Y", lambda p, x: x, ["X"], Normal(std=0.2))
    return gradient_case((dag, {"p": p}, XY), lambda: p @ np.log(p) - np.log(p))


def shaping(seed: int) -> float:
    """Millinats short of the best 16 points, from the saddle at 16-QAM."""
    std = 0.05**0.5
    system = igref.from_model(systems.constellation(systems.qam(16), std))
    best = igref.maximize(*system, constraint=igref.Ball(16.0), rng=seed)
    return 1000 * (3.2352 * np.log(2) - oracle.constellation_mi(best.params["points"], std).value)


def progress(seed: int) -> float:
    """The error of the recorded progress, in millinats, as six huddled points spread out."""
    start = 0.05 * np.random.default_rng(seed).standard_normal((6, 1))
    system = igref.from_model(systems.constellation(start, 0.1))
    best = igref.maximize(*system, constraint=igref.Ball(6.0), rng=seed)
    before, after = (oracle.constellation_mi(x, 0.1).value for x in (start, best.params["points"]))
    return 1000 * abs(best.history[-1].progress - (after - before))


def calibration(seed: int) -> float:
    """The distance from maximum likelihood, in per cent of the bounds' width."""

    def amplifier(p: Any, x: Any) -> Any:
        return anp.tanh(2 * x + p["offset"])

    dag, bounds = channel(amplifier, Normal(std=0.15)), {"offset": (-1.0, 1.0)}
    y = dag.sample({"offset": 0.3}, 20_000, rng=seed)["Y"]
    fit = igref.calibrate(dag, {"offset": 0.0}, y, bounds=bounds, rng=seed)
    best = likelihood.fit_channel(amplifier, 0.15, {"offset": 0.0}, y, bounds)
    return 100 * abs(flat(fit.params) - flat(best.params))[0] / 2


QUIET_SINE = model({"a": 1.0}, node("X"), node("V", 0.03, 1, "sin", X="a"), node("Y", 0.01, V=1.0))
GAINS = {"a": [0.3, 0.4, 0.5, 0.6]}
QUIET_STAGES = model(
    GAINS, node("X", dim=4), node("V", 0.03, 4, "tanh", X="a"), node("Y", 0.01, 4, V=1.0)
)
ONE_STAGE = model(GAINS, node("X", dim=4), node("Y", np.hypot(0.03, 0.01), 4, "tanh", X="a"))
MILLIVOLTS = channel(lambda p, x: tanh(p, x) / 1000, Normal(std=0.0005)), {"eta": 1.0}, XY
CASES: dict[str, tuple[Case, str]] = {
    "multipath": (model_case(systems.multipath()), "%"),
    "tanh": (model_case(TANH), "%"),
    "tanh in millivolts": (gradient_case(MILLIVOLTS, lambda: truth(TANH).gradient), "%"),
    "tanh, noise std 0.1": (model_case(systems.tanh_channel(1, 0.1)), "%"),
    "tanh, Gumbel noise, `DSM`": (noise_case(stats.gumbel_r(0, 0.3), scores=igref.DSM()), "%"),
    "tanh, Laplace noise": (noise_case(stats.laplace(0, 0.1)), "%"),
    "tanh, Cauchy noise": (noise_case(stats.cauchy(0, 0.3)), "%"),
    "tanh, t(0.6) noise": (noise_case(stats.t(0.6, 0, 0.3)), "%"),
    "cascade": (model_case(systems.tanh_cascade()), "%"),
    "two quiet stages, 4 wide": (
        gradient_case(igref.from_model(QUIET_STAGES), lambda: truth(ONE_STAGE).gradient),
        "%",
    ),
    "a quiet hidden sine": (model_case(QUIET_SINE), "%"),
    "a symbol's probability of 0.0001": (rare_symbol(), "%"),
    "noiseless exp(2V)": (bent_case(lambda p, v: anp.exp(2 * v)), "%"),
    "noiseless b·tanh(V)": (bent_case(lambda p, v: p["b"] * anp.tanh(v)), "%"),
    "32-PAM": (model_case(systems.constellation(np.arange(32.0), 0.2), samples=2**18), "%"),
    "16 mixed tanh": (model_case(systems.mixed_tanh(16)), "%"),
    "8 mixed tanh, `Sliced`": (
        model_case(systems.mixed_tanh(8), scores=igref.Sliced(100, 48, 2**13)),
        "%",
    ),
    "4 inputs, 32 outputs": (dense_case(systems.dense([4, 32], 0.3)), "%"),
    "ascent from 16-QAM": (shaping, " millinats"),
    "an ascent's progress": (progress, " millinats"),
    "calibrating an offset": (calibration, "%"),
}


def unwhitened(samples: Any, batch: Any) -> Any:
    fit = whiten(samples, batch)
    return replace(fit, mean=0 * fit.mean, slope=0 * fit.slope, matrix=np.eye(samples.dim))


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


REFINEMENTS = "scores.refinements."
# Each refinement: the case that needs it, and what stands in for what.
ABLATIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "Sobol points": (
        "tanh",
        {"scores.from_graph.sobol": random_draws, "estimate.problem.sobol": random_draws},
    ),
    "Antithetic draws": ("tanh, noise std 0.1", {"estimate.problem.mirrors": lambda *_: []}),
    "The second mirror": (
        "two quiet stages, 4 wide",
        {"estimate.problem.mirrors": lambda *given: mirrors(*given)[:1]},
    ),
    "The Gaussian fit": ("multipath", {"scores.default.gaussian_score": nothing}),
    "Matched moments": (
        "multipath",
        {REFINEMENTS + "gaussian.match_moments": first, "estimate.problem.match_moments": first},
    ),
    "The mixture": (
        "32-PAM",
        {"scores.default.mixture_score": nothing, "scores.dsm.checked_for_modes": first},
    ),
    "Exact shares of symbols": (
        "a symbol's probability of 0.0001",
        {REFINEMENTS + "mixture.stratified": first},
    ),
    "Whitening": ("tanh in millivolts", {REFINEMENTS + "baseline.whiten": unwhitened}),
    "Whitening the bulk alone": (
        "tanh, Cauchy noise",
        {REFINEMENTS + "whitening._bulk": lambda columns: np.ones(len(columns), bool)},
    ),
    "The guess": ("a quiet hidden sine", {REFINEMENTS + "whitening._with_guess": first}),
    "Squashed inputs": (
        "tanh, t(0.6) noise",
        {"scores.dsm.squash": unsquashed, REFINEMENTS + "head.squash": unsquashed},
    ),
    "The fitted start": ("tanh, Laplace noise", {"scores.budget.fitted_start": plain_start}),
    "The rotated Adam": ("8 mixed tanh, `Sliced`", {"scores.budget.RotatedAdam": adam}),
    "The solved head": ("tanh", {"scores.dsm.solve_head": trained_head}),
    "Less than the best ridge": (
        "8 mixed tanh, `Sliced`",
        {REFINEMENTS + "head.UNDERSMOOTHING": 1},
    ),
    "The ridge floor": ("tanh, Gumbel noise, `DSM`", {REFINEMENTS + "head.NARROW": 0}),
    "Narrow slices for the head": ("tanh, Laplace noise", {"scores.dsm.NARROW_SLICE": 0.03}),
    "The lean network": ("cascade", {"scores.default.FOR_FEW_DIMENSIONS": igref.DSM()}),
    "The inversion": ("16 mixed tanh", {REFINEMENTS + "inversion.MOST_DRAWS": 0}),
    "Its two more stages": ("4 inputs, 32 outputs", {REFINEMENTS + "inversion.SHARP_STAGES": 0}),
    "The control variate": ("4 inputs, 32 outputs", {"estimate.products.estimating_key": nothing}),
    "The warp": (
        "noiseless exp(2V)",
        {"scores.from_graph.warp_of": lambda *_: unwarped, "estimate.problem.comoving": first},
    ),
    "A warp that follows η": ("noiseless b·tanh(V)", {"estimate.problem.comoving": first}),
    "Shaking": ("ascent from 16-QAM", {"design.run.SHAKES": 0}),
    "A third point on bent steps": (
        "an ascent's progress",
        {"design.ascent.BENT": np.inf, "design.ascent.STRAIGHT": np.inf},
    ),
    "Three blurs": (
        "calibrating an offset",
        {"twin.calibrate.BLURS": (0.05,), "twin.calibrate.POOR": np.inf},
    ),
}


def measure(name: str, seed: int, stand_ins: dict[str, Any]) -> str:
    case, unit = CASES[name]
    with ExitStack() as stack:
        for path, stand_in in stand_ins.items():
            stack.enter_context(mock.patch(f"igref.{path}", stand_in))
        errors, seconds = [], []
        for each in range(seed, seed + SEEDS):
            start = time.process_time()
            errors.append(case(each))
            seconds.append(time.process_time() - start)
    # The median time, as the first call also finds the truth.
    return f"{np.sqrt(np.mean(np.square(errors))):.2g}{unit}, {np.median(seconds):.1f} s"


def ablation(seed: int) -> Iterator[dict[str, Any]]:
    as_it_is = cache(lambda name: measure(name, seed, {}))
    for refinement, (name, stand_ins) in ABLATIONS.items():
        on, off = as_it_is(name), measure(name, seed, stand_ins)
        yield {"refinement": refinement, "case": name, "on": on, "off": off}

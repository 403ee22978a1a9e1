"""The cases of the ablation. Each is a function from a seed to an error, with its unit."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import _table_tasks as tasks
import autograd.numpy as anp
import numpy as np
from _harness import flat, model, node, relative_error, truth
from scipy import stats

import igref
import oracle
from igref import MI, Normal
from oracle import classical, likelihood, systems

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
    """The error of the recorded progress, in millinats, as the noise falls to its bound."""
    dag, start = (
        channel(lambda p, x: x, Normal(var="v")),
        np.random.default_rng(seed).uniform(0.5, 2),
    )
    best = igref.maximize(dag, {"v": start}, XY, constraint=igref.Box({"v": (0.001, 2)}), rng=seed)
    gain = (np.log1p(1 / best.params["v"]) - np.log1p(1 / start)) / 2
    return 1000 * (best.history[-1].progress - gain)


def calibration_case(f: Any, true: dict[str, float], bounds: dict[str, Any]) -> Case:
    """The distance from maximum likelihood, in per cent of the bounds' widths."""
    dag, widths = channel(f, Normal(std=0.15)), np.ptp(list(bounds.values()), axis=1)
    start = {name: np.mean(ends) for name, ends in bounds.items()}

    def error(seed: int) -> float:
        y = dag.sample(true, 20_000, rng=seed)["Y"]
        fit = igref.calibrate(dag, start, y, bounds=bounds, rng=seed)
        best = likelihood.fit_channel(f, 0.15, true, y, bounds)
        return 100 * float(np.linalg.norm((flat(fit.params) - flat(best.params)) / widths))

    return error


def coverage_case(system: Any) -> Case:
    """The entry that is most errors from the truth."""
    true = cache(lambda: flat(truth(system).gradient))

    def worst(seed: int) -> float:
        g = igref.information_gradient(*igref.from_model(system), rng=seed, max_effort=1)
        return np.max(np.abs(flat(g.value) - true()) / flat(g.error))

    return worst


def worst_of(case: Case, runs: int = 5) -> Case:
    """For a fault that shows only now and then."""
    return lambda seed: max(case(runs * seed + run) for run in range(runs))


def precoder(seed: int) -> float:
    """Millinats short of water-filling, on a random 8 × 8 channel."""
    h, start = np.random.default_rng(seed).standard_normal((2, 8, 8))
    nodes = node("X", dim=8), node("U", None, 8, X="F"), node("Y", dim=8, U=h)
    link = model({"F": 0.1 * start}, *nodes)
    best = igref.maximize(
        *igref.from_model(link), constraint=igref.Ball(3.0), rng=seed, max_steps=25
    )
    return 1000 * (classical.water_filling(h, 3.0) - truth(link, best.params).mi)


def uneven_gains(seed: int) -> float:
    """Millinats short of the best I - E‖Y‖²/10, at which each output has the variance 5."""

    def value(variances: Any) -> float:
        return np.sum(np.log(variances) / 2 - variances / 10)

    h = np.geomspace(1, 100, 4) * np.random.default_rng(seed).uniform(0.8, 1.2, 4)
    dag = igref.DAG()
    dag.source("X", Normal(std=1.0), 4)
    dag.node("Y", lambda p, x: p["a"] * h * x, ["X"], Normal(std=1.0))
    power = igref.Mean(lambda p, y: anp.sum(y**2, axis=1), "Y")
    a = igref.maximize(dag, {"a": 0.5 / h}, XY - power / 10, rng=seed).params["a"]
    return 1000 * (value(np.full(4, 5.0)) - value(1 + (a * h) ** 2))


def table_case(task: tasks.Task, rows: int = 3000) -> tuple[Case, str]:
    def error(seed: int) -> float:
        x, y, true, given = task(np.random.default_rng(seed), rows)
        found = igref.mutual_information_from_samples(x, y, given=given, rng=seed, max_effort=1)
        return found.value - true

    return error, " nats"


def as_text(codes: np.ndarray) -> np.ndarray:
    return codes.astype(str)


def independent_counts(rng: np.random.Generator, n: int) -> tasks.Table:
    return tasks.Table(rng.poisson(40, n), rng.poisson(40, n), 0.0)


def coded_classes(rng: np.random.Generator, n: int) -> tasks.Table:
    """The class of a number, as one of 100 whole numbers in no order."""
    table = tasks.classes(100, 0.05)(rng, n)
    return table._replace(x=rng.permutation(100)[np.unique(table.x, return_inverse=True)[1]])


def curve(columns: int) -> tasks.Task:
    """y is a parabola in the first column of x, plus noise. The other columns are idle."""

    def draw(rng: np.random.Generator, n: int) -> tasks.Table:
        table = tasks.noisy_function(np.square, 1.0)(rng, n)
        return table._replace(x=np.hstack([table.x, rng.standard_normal((n, columns - 1))]))

    return draw


QUIET_SINE = model({"a": 1.0}, node("X"), node("V", 0.03, 1, "sin", X="a"), node("Y", 0.01, V=1.0))
GAINS = {"a": [0.3, 0.4, 0.5, 0.6]}
QUIET_STAGES = model(
    GAINS, node("X", dim=4), node("V", 0.03, 4, "tanh", X="a"), node("Y", 0.01, 4, V=1.0)
)
ONE_STAGE = model(GAINS, node("X", dim=4), node("Y", np.hypot(0.03, 0.01), 4, "tanh", X="a"))
MILLIVOLTS = channel(lambda p, x: tanh(p, x) / 1000, Normal(std=0.0005)), {"eta": 1.0}, XY
OFFSET = calibration_case(lambda p, x: anp.tanh(2 * x + p["b"]), {"b": 0.3}, {"b": (-1.0, 1.0)})
WIDE_BOUNDS = calibration_case(
    lambda p, x: p["a"] * anp.tanh(p["g"] * x + p["b"]),
    {"g": 1.0, "b": 0.3, "a": 1.0},
    {"g": (0.2, 10.0), "b": (-3.0, 3.0), "a": (0.1, 20.0)},
)
CASES: dict[str, tuple[Case, str]] = {
    "multipath": (model_case(systems.multipath()), "%"),
    "tanh": (model_case(TANH), "%"),
    "tanh in millivolts": (gradient_case(MILLIVOLTS, lambda: truth(TANH).gradient), "%"),
    "tanh, Gumbel noise, `DSM`, worst of 5": (
        worst_of(noise_case(stats.gumbel_r(0, 0.3), scores=igref.DSM())),
        "%",
    ),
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
    "calibrating an offset": (OFFSET, "%"),
    "calibrating within wide bounds": (WIDE_BOUNDS, "%"),
    "16-QAM's error bars, worst of 5": (
        worst_of(coverage_case(systems.constellation(systems.qam(16), 0.05**0.5))),
        " errors",
    ),
    "32 mixed tanh's error bars": (coverage_case(systems.mixed_tanh(32)), " errors"),
    "a precoder in 25 steps": (precoder, " millinats"),
    "gains that differ a hundredfold": (uneven_gains, " millinats"),
    "50 text labels": table_case(tasks.mapped(tasks.relabelled(50, 0.3), as_text), 6000),
    "independent Poisson(40)": table_case(independent_counts, 2000),
    "Student-t, 5 + 5": table_case(tasks.student(5, 3)),
    "Gaussians, 25 + 25": table_case(tasks.dense(25)),
    "log-normal, 3 + 3": table_case(tasks.mapped(tasks.sparse(3), lambda v: np.exp(2 * v))),
    "noise of 0.001": table_case(tasks.EVERYDAY["noise of 0.001"]),
    "zero-inflated, correlated": table_case(tasks.zero_inflated(0.3, 0.8)),
    "100 numeric codes and a number": table_case(coded_classes),
    "a spiral, 25 + 25": table_case(tasks.spiral(tasks.sparse(25))),
    "a curve among 20 columns": table_case(curve(20)),
    "a curve in 300 rows": table_case(curve(5), 300),
    "a fast sine": table_case(tasks.noisy_function(lambda x: np.sin(6 * x), 0.2)),
    "each row five times": table_case(tasks.EVERYDAY["each row five times"]),
}

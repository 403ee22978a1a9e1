"""The fixed suite for design: the validation's ascents with known optima, and its path integrals.

Two of them come in a second common form: from 16-QAM, and in variances.

A trial's figures are in millinats. An ascent is off by its shortfall, or by a tenth of the error of
its recorded progress, which the validation holds that much more loosely. Its stopping tolerance
takes the place of an error.

The guards against a wrong number, such as the search for steep stretches, are held by tests.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

from harness.models import model, node, truth

import autograd.numpy as anp
import numpy as np
from scipy import optimize

import igref
import oracle
from igref import MI, Ball, Cost, Mean
from igref.design.run import Schedule
from oracle import classical, systems

import generated_input
import probabilistic_shaping as shaping
from ablation.trial import Trial

PROGRESS_WEIGHT = 0.1
XY = MI("X", "Y")


class Design(NamedTuple):
    system: tuple[Any, ...]
    constraint: Any
    value: Callable[[Any], float]  # the truth
    optimum: float
    fixed: tuple[str, ...] = ()


def ascent(make: Callable[[np.random.Generator], Design]) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        rng = np.random.default_rng(seed)
        system, constraint, value, optimum, fixed = make(rng)
        best = igref.maximize(*system, constraint=constraint, fixed=fixed, rng=rng)
        reached = value(best.params)
        misread = best.history[-1].progress - (reached - value(best.history[0].params))
        off = max(abs(optimum - reached), PROGRESS_WEIGHT * abs(misread))
        return Trial(1000 * off, 1000 * Schedule.tolerance, is_tolerance=True)

    return trial


def path(system: Any) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        dag, params, objective = igref.from_model(system)
        found = igref.path_integral(dag, {"eta": 0}, params, objective, rng=seed)
        return Trial(1000 * abs(found.value - truth(system).mi), 1000 * found.error)

    return trial


def of_model(link: Any, constraint: Any, optimum: float) -> Design:
    return Design(igref.from_model(link), constraint, lambda p: truth(link, p).mi, optimum)


def multipath(rng: np.random.Generator) -> Design:
    return of_model(systems.multipath(1.0, 0.0), igref.Sphere(1.0), 0.3283121)


def precoder(rng: np.random.Generator) -> Design:
    channel, start = rng.standard_normal((2, 4, 4))
    nodes = node("X", dim=4), node("U", None, 4, X="F"), node("Y", dim=4, U=channel)
    link = model({"F": 0.3 * start}, *nodes)
    return of_model(link, Ball(3.0), classical.water_filling(channel, 3.0))


def sensors(rng: np.random.Generator) -> Design:
    views = node("S", rng.uniform(0.3, 1.5, 4), 4, X=np.ones((4, 1)))
    link = model({"gains": np.full(4, 0.4)}, node("X"), views, node("Y", dim=4, S="gains"))
    best = classical.linear_optimum(link, [(1.0, ["X"], ["Y"], [])], power=3.0)
    return of_model(link, Ball(3.0), best.value)


def bottleneck(rng: np.random.Generator) -> Design:
    view, start = rng.uniform(0.5, 1.5, (3, 2)), {"A": rng.uniform(0.05, 0.3, (2, 3))}
    nodes = node("T", dim=2), node("X", 0.7, 3, T=view), node("Y", dim=2, X="A")
    task, rate, noise = model(start, *nodes, a="T"), model(start, *nodes), 0.49 * np.eye(3)
    return Design(
        (*igref.from_model(task)[:2], MI("T", "Y") - 0.2 * XY),
        None,
        lambda p: truth(task, p).mi - 0.2 * truth(rate, p).mi,
        classical.information_bottleneck(view @ view.T + noise, noise, 0.2, 2),
    )


def rate_distortion(fraction: float, level: str, rng: np.random.Generator) -> Design:
    variances = np.geomspace(2, 0.1, 3) * rng.uniform(0.8, 1.2, 3)
    start, budget = {"a": np.full(3, 0.5), "s": np.full(3, 0.5)}, fraction * variances.sum()
    dag = igref.DAG()
    dag.source("X", igref.Normal(var=variances))
    noise = igref.Normal(std="s") if level == "std" else igref.Normal(var="s")
    dag.node("Y", lambda p, x: p["a"] * x, ["X"], noise)
    power = 2 if level == "std" else 1
    return Design(
        (dag, start, -XY),
        Cost(Mean(lambda p, x, y: anp.sum((x - y) ** 2, axis=1), ["X", "Y"]), budget),
        lambda p: -np.log1p(p["a"] ** 2 * variances / p["s"] ** power).sum() / 2,
        -classical.reverse_water_filling(variances, budget),
    )


def peak_limit(rng: np.random.Generator) -> Design:
    points, start = np.linspace(-2.5, 2.5, 9), {"gain": 1.0, "p": np.full(9, 1 / 9)}
    system = shaping.link(points, 1.0), start, XY
    return Design(system, None, lambda p: shaping.value(points, 1.0, p).value, 0.7750208, ("gain",))


@cache
def best_pam() -> float:
    def loss(gain: float) -> float:
        points = gain * shaping.PAM
        return -classical.blahut_arimoto(points, shaping.PAM_STD, points**2, 1.0).value

    return -optimize.minimize_scalar(loss, bounds=(0.2, 0.5)).fun


def shaped_pam(rng: np.random.Generator) -> Design:
    pam, std = shaping.PAM, shaping.PAM_STD
    system = shaping.link(pam, std), {"gain": 0.2, "p": np.full(8, 1 / 8)}, XY
    power = Cost(Mean(lambda p, u: u**2, "U"), 1.0)
    return Design(system, power, lambda p: shaping.value(pam, std, p).value, best_pam())


def generator(rng: np.random.Generator) -> Design:
    dag = igref.DAG()
    dag.source("S", igref.Normal(std=1.0))
    dag.node("X", generated_input.generator, ["S"])
    dag.node("Y", lambda p, x: x, ["X"], igref.Normal(std=0.5))
    w, b, v = rng.uniform(0.5, 1, (3, 6))
    start = {"layers": [(5 * w[None], b - 0.75), (v[:, None] / 6,)]}
    power = Cost(Mean(lambda p, x: x**2, "X"), 1.0)
    return Design((dag, start, XY), power, generated_input.value, np.log(5) / 2)


def constellation(rng: np.random.Generator, start: Any = None) -> Design:
    std, start = 0.05**0.5, rng.standard_normal((16, 2)) if start is None else start
    return Design(
        igref.from_model(systems.constellation(start, std)),
        Ball(16.0),
        lambda p: oracle.constellation_mi(p["points"], std).value,
        3.2352 * np.log(2),  # the best that is known
    )


PROBLEMS: dict[str, Callable[[int], Trial]] = {
    "multipath on a circle": ascent(multipath),
    "sensors' gains": ascent(sensors),
    "a bottleneck": ascent(bottleneck),
    "a 4 × 4 precoder": ascent(precoder),
    "capacity under a peak limit": ascent(peak_limit),
    "rate-distortion, fine": ascent(partial(rate_distortion, 0.05, "std")),
    "16 points at 10 dB": ascent(constellation),
    "16 points, from 16-QAM": ascent(partial(constellation, start=systems.qam(16))),
    "a path on the tanh channel": path(systems.tanh_channel(3.0)),
    "shaped 8-PAM": ascent(shaped_pam),
    "rate-distortion, coarse": ascent(partial(rate_distortion, 0.4, "std")),
    "rate-distortion, in variances": ascent(partial(rate_distortion, 0.4, "var")),
    "a generated input": ascent(generator),
}
REFINEMENTS: dict[str, dict[str, Any]] = {
    "Momentum": {"design.optimiser.MOMENTUM": 0},
    "More points on bent steps": {"design.ascent.BENT": np.inf, "design.ascent.LONG": np.inf},
    "A second aim at a budget": {"design.budget.AIMED": 1},
    "Perturbations": {"design.run.PERTURBATIONS": 0},
    "A step for each entry": {"design.optimiser._entry_scale": np.ones_like},
    "A trust region at an edge": {
        "design.feasible.FeasibleSet.near": lambda feasible, eta: feasible
    },
}

"""Tuned probabilities, against Blahut and Arimoto's iteration: peak limits, and shaped 8-PAM."""

from typing import Any

from harness import main
from harness.checks import Run

import numpy as np
from scipy import optimize

import igref
import oracle
from igref import MI, Choice, Normal
from oracle import classical

XY, PAM, PAM_STD = MI("X", "Y"), np.arange(-7.0, 8, 2), 10**-0.6


def link(points: Any, std: float) -> igref.DAG:
    dag = igref.DAG()
    dag.source("X", Choice(points, probs="p"))
    dag.node("U", lambda p, x: p["gain"] * x, ["X"])
    dag.node("Y", lambda p, u: u, ["U"], Normal(std=std))
    return dag


def value(points: Any, std: float, p: Any) -> Any:
    return oracle.constellation_mi(p["gain"] * points, std, p["p"] / np.sum(p["p"]))


def validate(run: Run) -> None:
    points, params = np.array([-3.0, -1, 1, 3]), {"gain": 1.0, "p": [0.1, 0.4, 0.3, 0.2]}
    g = igref.information_gradient(link(points, 1.0), params, XY, rng=run.rng)
    true = oracle.finite_difference(lambda p: value(points, 1.0, p), params).value
    run.check_gradient("the gain and four probabilities", g.value, true, 0.01)

    left, right = run.axes(2)
    for peak in (1.5, 2.5):
        points, start = np.linspace(-peak, peak, 9), {"gain": 1.0, "p": np.full(9, 1 / 9)}
        best = igref.maximize(link(points, 1.0), start, XY, fixed="gain", rng=run.rng).params
        short = classical.blahut_arimoto(points, 1.0).value - value(points, 1.0, best).value
        run.check(f"|X| ≤ {peak}: nats short of the capacity", abs(short), 0.002)
        left.plot(points, best["p"], "o", label=f"|X| ≤ {peak}")
    left.set(xlabel="point", ylabel="probability")
    left.legend()

    def judge(gain: float) -> Any:
        return classical.blahut_arimoto(gain * PAM, PAM_STD, (gain * PAM) ** 2, 1.0)

    power, start = (
        igref.Cost(igref.Mean(lambda p, u: u**2, "U"), 1.0),
        {"gain": 0.2, "p": np.full(8, 1 / 8)},
    )
    best = igref.maximize(link(PAM, PAM_STD), start, XY, constraint=power, rng=run.rng).params
    gain = optimize.minimize_scalar(lambda gain: -judge(gain).value, bounds=(0.2, 0.5)).x
    short = judge(gain).value - value(PAM, PAM_STD, best).value
    run.check("8-PAM: nats short of the best shaping", abs(short), 0.002)
    run.check(
        "8-PAM: relative miss of the budget", abs(best["p"] @ (best["gain"] * PAM) ** 2 - 1), 0.003
    )
    right.plot(gain * PAM, judge(gain).probs, "k+", markersize=12, label="Blahut–Arimoto")
    right.plot(best["gain"] * PAM, best["p"], "o", fillstyle="none", label="ascent")
    right.set(xlabel="point", ylabel="probability")
    right.legend()


if __name__ == "__main__":
    main(validate)

"""Sixteen complex points and their probabilities, shaped together for a saturating amplifier.

The mean power into the amplifier is limited. The oracle confirms the gain over 16-QAM.
"""

from typing import Any

from harness import main
from harness.checks import Run

import autograd.numpy as anp
import numpy as np

import igref
import oracle
from igref import MI, ComplexNormal
from oracle import systems

VAR, SATURATION = 0.05, 1.5


def amplifier(p: Any, x: Any) -> Any:
    """Rapp's model: the phase passes, and the amplitude levels off at the saturation."""
    return x / (1 + anp.abs(x / SATURATION) ** 4) ** 0.25


def value(p: Any) -> float:
    sent = amplifier(p, p["points"])
    return oracle.constellation_mi(
        np.c_[sent.real, sent.imag], np.sqrt(VAR / 2), p["p"] / p["p"].sum()
    ).value


def validate(run: Run) -> None:
    dag = igref.DAG()
    dag.source("X", igref.Choice("points", probs="p"))
    dag.node("Y", amplifier, ["X"], ComplexNormal(var=VAR))
    qam = {"points": systems.qam(16) @ [1, 1j], "p": np.full(16, 1 / 16)}
    power = igref.Cost(igref.Mean(lambda p, x: anp.abs(x) ** 2, "X"), 1.0)
    best = igref.maximize(dag, qam, MI("X", "Y"), constraint=power, rng=run.rng)

    points, probs = best.params["points"], best.params["p"]
    gain = value(best.params) - value(qam)
    run.check("nats short of a gain of 0.03 over 16-QAM", 0.03 - gain, 0)
    run.check("relative miss of the budget", abs(probs @ abs(points) ** 2 - 1), 0.003)
    run.check("error of the progress, nats", abs(best.history[-1].progress - gain), 0.01)
    derivative = (
        value({**qam, "points": 1.001 * qam["points"]})
        - value({**qam, "points": 0.999 * qam["points"]})
    ) / 0.002
    radial = np.vdot(qam["points"], best.history[0].gradient["points"]).real
    run.check_gradient("the first gradient, outward", radial, derivative, 0.02)
    run.numbers.update(points=points, probs=probs, gain=gain, qam=value(qam))

    left, right = run.axes(2)
    best.plot(left).axhline(gain, color="black", label="the oracle's gain")
    left.legend()
    right.plot(qam["points"].real, qam["points"].imag, "+", color="0.6", label="16-QAM")
    right.scatter(points.real, points.imag, 1500 * probs, label="shaped (area: probability)")
    right.set(xlabel="in-phase", ylabel="quadrature", aspect="equal")
    right.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)


if __name__ == "__main__":
    main(validate)

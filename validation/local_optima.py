"""Restarts and noise annealing each escape a local optimum.

Two binary users add up as Y = X₁ + η·X₂ + noise. Two of the four sums collide at η = 1, which
parts a lower peak near η = 0.5 from the best value, at the bound η = 2.
"""

from typing import Any

from harness import main
from harness.checks import Run

import numpy as np

import igref
import oracle
from igref import MI, Normal

STD = 0.35


def value(eta: float) -> float:
    return oracle.constellation_mi([[a + eta * b] for a in (-1, 1) for b in (-1, 1)], STD).value


def validate(run: Run) -> None:
    dag = igref.DAG()
    dag.source("X", igref.Choice([[1, 1], [1, -1], [-1, 1], [-1, -1]]))
    dag.node("Y", lambda p, x: x[:, :1] + p["eta"] * x[:, 1:], ["X"], Normal(std=STD))
    ax, dense = run.axes(), np.linspace(0.3, 2, 69)
    curve = [value(eta) for eta in dense]
    ax.plot(dense, curve, "k", label="truth")

    remedies: dict[str, dict[str, Any]] = {
        "plain": {},
        "annealing": {"anneal": [1.0]},
        "restarts": {"restarts": 6},
    }
    for (label, options), marker in zip(remedies.items(), "osx", strict=True):
        box = igref.Box({"eta": (0.3, 2)})
        best = igref.maximize(
            dag, {"eta": 0.35}, MI("X", "Y"), constraint=box, rng=run.rng, **options
        )
        eta = run.numbers[label] = best.params["eta"]
        ax.plot(eta, value(eta), marker, fillstyle="none", markersize=10, label=label)
        if options:
            run.check(f"{label}: nats short of the optimum", max(curve) - value(eta), 0.001)
        else:
            run.check("plain: stays on the lower peak, at η", eta, 0.7)
            derivative = oracle.finite_difference(lambda p: value(p["eta"]), {"eta": 0.35}).value
            run.check_gradient("first gradient", best.history[0].gradient, derivative, 0.02)
    ax.set(xlabel="eta", ylabel="I(X;Y) (nats)")
    ax.legend()


if __name__ == "__main__":
    main(validate)

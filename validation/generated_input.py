"""Noise through a small network, under a mean-power limit, must find the Gaussian input.

The network's weights are a list of tuples, as in autograd's own examples.
"""

from typing import Any

from harness import main
from harness.checks import Run
from harness.judges import ascent

import autograd.numpy as anp
import numpy as np
from scipy import stats

import igref
import oracle
from igref import MI, Normal
from oracle import classical


def generator(p: Any, s: Any) -> Any:
    (w, b), (v,) = p["layers"]
    return anp.dot(anp.tanh(anp.dot(s, w) + b), v)


def value(p: Any) -> float:
    return oracle.channel_mi(lambda s: generator(p, s.reshape(-1, 1)).reshape(s.shape), 0.5).value


def validate(run: Run) -> None:
    dag = igref.DAG()
    dag.source("S", Normal(std=1.0))
    dag.node("X", generator, ["S"])
    dag.node("Y", lambda p, x: x, ["X"], Normal(std=0.5))
    w, b, v = run.rng.uniform(0.5, 1, (3, 6))
    start = {"layers": [(5 * w[None], b - 0.75), (v[:, None] / 6,)]}  # nearly a binary input
    power = igref.Cost(igref.Mean(lambda p, x: x**2, "X"), 1.0)
    best = igref.maximize(dag, start, MI("X", "Y"), constraint=power, rng=run.rng)
    spent = stats.norm.expect(lambda s: generator(best.params, np.full((1, 1), s)).item() ** 2)
    run.check("the budget: relative overspend", abs(spent - 1), 0.003)
    ascent(
        run, run.axes(), "generated input", best, value, classical.water_filling(1, 1, 0.5), 0.005
    )


if __name__ == "__main__":
    main(validate)

"""The least I(X;Y) under E‖X - Y‖² ≤ D, for a Gaussian source, against reverse water-filling."""

from harness import main
from harness.checks import Run
from harness.models import model, node, truth

import autograd.numpy as anp
import numpy as np

import igref
from oracle import classical


def validate(run: Run) -> None:
    dim, ax = 5 if run.full else 3, run.axes()
    variances = np.geomspace(2, 0.1, dim) * run.rng.uniform(0.8, 1.2, dim)
    start = {"a": np.full(dim, 0.5), "s": np.full(dim, 0.5)}
    channel = model(start, node("X", np.sqrt(variances), dim), node("Y", "s", dim, X="a"))
    dag, params, rate = igref.from_model(channel)
    distortion = igref.Mean(lambda p, x, y: anp.sum((x - y) ** 2, axis=1), ["X", "Y"])

    for fraction in (0.05, 0.2, 0.5, 0.8) if run.full else (0.05, 0.4):
        budget = fraction * variances.sum()
        best = igref.maximize(
            dag, params, -rate, constraint=igref.Cost(distortion, budget), rng=run.rng
        )
        a, s, reached = best.params["a"], best.params["s"], truth(channel, best.params).mi
        spent = np.sum((1 - a) ** 2 * variances + s**2)
        over = reached - classical.reverse_water_filling(variances, budget)
        run.check(f"D = {budget:.2f}: nats from the least rate", abs(over), 0.005)
        run.check(f"D = {budget:.2f}: relative miss of the budget", abs(spent / budget - 1), 0.003)
        ax.plot(spent, reached, "C0o", label="_" if ax.lines else "ascent")
    first = best.history[0]
    true = {name: -derivative for name, derivative in truth(channel, first.params).gradient.items()}
    run.check_gradient("the first gradient", first.gradient, true, 0.005)

    dense = np.linspace(0.03, 1, 98) * variances.sum()
    ax.plot(
        dense, [classical.reverse_water_filling(variances, d) for d in dense], "k", label="truth"
    )
    ax.set(xlabel="distortion", ylabel="rate (nats)")
    ax.legend()


if __name__ == "__main__":
    main(validate)

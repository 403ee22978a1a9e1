"""Encoders Y = AX + N of a noisy view X of a task T: with a penalty on I(X;Y), or with a budget."""

from harness import main
from harness.checks import Run
from harness.judges import ascent
from harness.models import model, node, truth

import numpy as np

import igref
from igref import MI
from oracle import classical


def validate(run: Run) -> None:
    dim, beta = (3 if run.full else 2), 0.2
    view = run.rng.uniform(0.5, 1.5, (dim, dim - 1))
    start = {"A": run.rng.uniform(0.05, 0.3, (dim - 1, dim))}
    nodes = [node("T", dim=dim - 1), node("X", 0.7, dim, T=view), node("Y", dim=dim - 1, X="A")]
    task, rate = model(start, *nodes, a="T"), model(start, *nodes, a="X")
    dag, params, _ = igref.from_model(task)
    left, right = run.axes(2)

    best = igref.maximize(dag, params, MI("T", "Y") - beta * MI("X", "Y"), rng=run.rng)
    noise = 0.49 * np.eye(dim)
    optimum = classical.information_bottleneck(view @ view.T + noise, noise, beta, dim - 1)
    ascent(
        run,
        left,
        "bottleneck",
        best,
        lambda p: truth(task, p).mi - beta * truth(rate, p).mi,
        optimum,
        0.005,
    )

    best = igref.maximize(dag, params, MI("T", "Y"), constraint=igref.Ball(1.0), rng=run.rng)
    optimum = classical.linear_optimum(task, [(1.0, ["T"], ["Y"], [])], power=1.0).value
    ascent(run, right, "task-oriented encoder", best, lambda p: truth(task, p).mi, optimum, 0.005)


if __name__ == "__main__":
    main(validate)

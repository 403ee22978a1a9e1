"""The paper's first experiment: both sweeps of the multipath DAG's gradient.

V1 = η₁X + N, V2 = X + N and Y = η₂V1 + V2 + N, with unit variances. One gain is swept while the
other stays at 1. The oracle has its own copy of the graph, and answers in closed form.
"""

from typing import Any

from harness import main
from harness.checks import Run

import numpy as np

import igref
import oracle
from igref import MI, Normal
from oracle import systems


def validate(run: Run) -> None:
    dag = igref.DAG()
    dag.source("X", Normal(std=1.0))
    dag.node("V1", lambda p, x: p["eta1"] * x, ["X"], Normal(std=1.0))
    dag.node("V2", lambda p, x: x, ["X"], Normal(std=1.0))
    dag.node("Y", lambda p, v1, v2: p["eta2"] * v1 + v2, ["V1", "V2"], Normal(std=1.0))
    points, dense = np.linspace(-2, 2, 9 if run.full else 5), np.linspace(-2, 2, 61)

    for ax, name in zip(run.axes(2), ("eta1", "eta2"), strict=True):
        curve: list[Any] = [oracle.solve(systems.multipath(**{name: eta})) for eta in dense]
        ax.plot(dense, [answer.gradient[name] for answer in curve], "k", label="oracle")
        sweep = [{"eta1": 1.0, "eta2": 1.0, name: eta} for eta in points]
        answers: list[Any] = [oracle.solve(systems.multipath(**params)) for params in sweep]
        true = [answer.gradient[name] for answer in answers]

        for route, marker in ("default", "o"), ("DSM network", "+"), ("exact scores", "x"):
            values, errors = [], []
            for params in sweep:
                options: dict[str, Any] = {}
                if route == "DSM network":
                    options = {"scores": igref.DSM(), "max_effort": 16 if run.full else 4}
                if route == "exact scores":
                    exact = oracle.LinearGaussian(systems.multipath(**params)).score
                    options = {"scores": igref.Exact(exact), "samples": 100_000}
                g = igref.information_gradient(dag, params, MI("X", "Y"), rng=run.rng, **options)
                values.append(g.value[name])
                errors.append(g.error[name])
            run.check_sweep(f"{name}, {route}", points, values, errors, true, rtol=0.003)
            ax.errorbar(points, values, errors, fmt=marker, fillstyle="none", label=route)

        if run.full:  # the paper's own networks and training: recorded, and not judged
            recipe = igref.PaperRecipe(stein="marginal")
            values = [
                igref.algorithm_1(dag, params, MI("X", "Y"), scores=recipe, rng=run.rng)[name]
                for params in sweep
            ]
            run.record_sweep(f"{name}, paper's recipe", points, values, true)
            ax.plot(points, values, "s", fillstyle="none", label="paper's recipe")

        ax.set(xlabel=name, ylabel=f"∂I/∂{name} (nats per unit)")
        ax.legend()


if __name__ == "__main__":
    main(validate)

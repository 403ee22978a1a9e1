"""The paper's third experiment: the information and the gradient of Y = tanh(ηX) + N(0, 0.25).

The oracle has its own copy of the channel, and answers by quadrature.
"""

from typing import Any

from harness import main
from harness.checks import Run

import autograd.numpy as anp
import numpy as np

import igref
import oracle
from igref import MI, Normal
from oracle import systems


def validate(run: Run) -> None:
    dag = igref.DAG()
    dag.source("X", Normal(std=1.0))
    dag.node("Y", lambda p, x: anp.tanh(p["eta"] * x), ["X"], Normal(std=0.5))
    points, dense = np.linspace(-3, 3, 7), np.linspace(-3, 3, 61)
    sweep = [{"eta": eta} for eta in points]

    left, right = run.axes(2)
    curve: list[Any] = [oracle.solve(systems.tanh_channel(eta)) for eta in dense]
    left.plot(dense, [answer.mi for answer in curve], "k", label="oracle")
    right.plot(dense, [answer.gradient["eta"] for answer in curve], "k", label="oracle")
    answers: list[Any] = [oracle.solve(systems.tanh_channel(eta)) for eta in points]

    # The gradient, on the right.
    true = [answer.gradient["eta"] for answer in answers]
    network: dict[str, Any] = {"scores": igref.DSM(), "max_effort": 16 if run.full else 4}
    for route, marker, options in ("default", "o", {}), ("DSM network", "+", network):
        found = [
            igref.information_gradient(dag, params, MI("X", "Y"), rng=run.rng, **options)
            for params in sweep
        ]
        values, errors = [g.value["eta"] for g in found], [g.error["eta"] for g in found]
        run.check_sweep(f"eta, {route}", points, values, errors, true, rtol=0.003)
        right.errorbar(points, values, errors, fmt=marker, fillstyle="none", label=route)

    if run.full:  # the paper's own networks and training: recorded, and not judged
        recipe = igref.PaperRecipe(stein="both")
        values = [
            igref.algorithm_1(dag, params, MI("X", "Y"), scores=recipe, rng=run.rng)["eta"]
            for params in sweep
        ]
        run.record_sweep("eta, paper's recipe", points, values, true)
        right.plot(points, values, "s", fillstyle="none", label="paper's recipe")

    # The information, on the left. mi_integrals.py has the Fisher and the path integral.
    found = [igref.mutual_information(dag, params, MI("X", "Y"), rng=run.rng) for params in sweep]
    values, errors = [mi.value for mi in found], [mi.error for mi in found]
    gaps = np.subtract(values, [answer.mi for answer in answers])
    run.check("MI: nats off", np.abs(gaps).max(), 0.003)
    left.errorbar(points, values, errors, fmt="o", fillstyle="none", label="default")

    left.set(xlabel="eta", ylabel="I(X;Y) (nats)")
    right.set(xlabel="eta", ylabel="∂I/∂eta (nats per unit)")
    left.legend()
    right.legend()


if __name__ == "__main__":
    main(validate)

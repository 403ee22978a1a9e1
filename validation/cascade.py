"""The paper's two-stage linear cascade, whose gradient is η/(η² + 2), and one with tanh stages."""

from collections.abc import Callable
from typing import Any

from harness import main
from harness.checks import Run
from harness.models import truth

import numpy as np

import igref
import oracle
from oracle import systems


def sweep(
    run: Run, ax: Any, system: Callable[[float], Any], name: str, points: list[float], linear: bool
) -> None:
    """Check ∂I/∂name at the points, by each route to the scores."""
    dense = np.linspace(min(points), max(points), 61)
    ax.plot(dense, [truth(system(at)).gradient[name] for at in dense], "k", label="oracle")
    models = [system(at) for at in points]
    true = [truth(model).gradient[name] for model in models]

    routes: dict[str, Callable[[Any], dict[str, Any]]] = {
        "default": lambda model: {},
        "DSM network": lambda model: {"scores": igref.DSM(), "max_effort": 16 if run.full else 4},
    }
    if linear:
        routes["exact scores"] = lambda model: {
            "scores": igref.Exact(oracle.LinearGaussian(model).score),
            "samples": 100_000,
        }
    for (route, options), marker in zip(routes.items(), "o+x", strict=False):
        found = [
            igref.information_gradient(*igref.from_model(model), rng=run.rng, **options(model))
            for model in models
        ]
        values, errors = [g.value[name] for g in found], [g.error[name] for g in found]
        run.check_sweep(f"{name}, {route}", points, values, errors, true, rtol=0.003)
        ax.errorbar(points, values, errors, fmt=marker, fillstyle="none", label=route)

    if run.full:
        recipe = igref.PaperRecipe(stein="marginal" if linear else "both")
        graphs = map(igref.from_model, models)
        values = [igref.algorithm_1(*graph, scores=recipe, rng=run.rng)[name] for graph in graphs]
        run.record_sweep(f"{name}, paper's recipe", points, values, true)
        ax.plot(points, values, "s", fillstyle="none", label="paper's recipe")
    ax.set(xlabel=name, ylabel=f"∂I/∂{name} (nats per unit)")
    ax.legend()


def validate(run: Run) -> None:
    left, right = run.axes(2)
    sweep(run, left, systems.linear_cascade, "eta", [-2.0, 0.5, 2.0], linear=True)
    sweep(run, right, systems.tanh_cascade, "a", [0.5, 1.0], linear=False)
    left.set_title("linear stages")
    right.set_title("tanh stages")


if __name__ == "__main__":
    main(validate)

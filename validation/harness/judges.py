"""The checks and plots that several scripts share: of an ascent, and of a rate region."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from autograd.misc import flatten

import igref
import oracle

from .checks import Run, relative_error
from .models import truth


def ascent(
    run: Run,
    ax: Any,
    label: str,
    best: igref.Optimum,
    value: Callable[[Mapping[str, Any]], float],
    optimum: float,
    within: float,
) -> None:
    """Judge an ascent by the oracle's `value` of the objective, and plot it.

    An optimum does not show the gradient's scale, so the first gradient's is checked too.
    """
    start, steps = best.history[0], best.history[:: 1 + len(best.history) // 30]
    origin, unflatten = flatten(start.params)
    gradient = flatten(start.gradient)[0]
    length = np.linalg.norm(gradient)

    def along_gradient(p: Mapping[str, Any]) -> float:
        return value(unflatten(origin + p["t"] * gradient / length))

    derivative = oracle.finite_difference(along_gradient, {"t": 0.0}).value["t"]
    run.check_gradient(f"{label}, first gradient's length", length, derivative, 0.02)
    run.check(f"{label}: nats short of the optimum", optimum - value(best.params), within)
    gained = value(best.params) - value(start.params)
    run.check(
        f"{label}: error of the progress, nats", abs(best.history[-1].progress - gained), 0.03
    )
    run.numbers[label] = dict(
        params=best.params, value=value(best.params), optimum=optimum, steps=len(best.history)
    )

    shown = np.arange(len(steps)) * (1 + len(best.history) // 30)
    estimated = [value(start.params) + step.progress for step in steps]
    ax.axhline(optimum, color="black", label="optimum")
    ax.plot(shown, [value(step.params) for step in steps], label="true value")
    ax.plot(shown, estimated, ".", label="start + estimated progress")
    ax.set(title=label, xlabel="step", ylabel="objective (nats)")
    ax.legend(loc="lower right")


def check_gain(run: Run, system: Any, best: igref.Optimum, at_least: float) -> list[float]:
    """Judge an ascent's gain on a `Standard` system, and return the true values at its ends."""
    ends = best.history[0].params, best.params
    before, after = (system.value(params, rng=run.rng, rtol=0.02)[0] for params in ends)
    gain = after - before
    run.check(f"nats short of a gain of {at_least}", at_least - gain, 0)
    run.check("error of the progress, nats", abs(best.history[-1].progress - gain), 0.03)
    run.numbers.update(before=before, after=after, steps=len(best.history))
    return [before, after]


def received_classes(run: Run, samples: list[dict[str, np.ndarray]], values: list[float]) -> None:
    """Plot samples of the node "Y", coloured by the node "class", before and after an ascent."""
    for ax, title, sample, value in zip(
        run.axes(2), ["before", "after"], samples, values, strict=True
    ):
        ax.scatter(*sample["Y"].T, s=4, c=sample["class"][:, 0], cmap="tab10", vmin=0, vmax=10)
        ax.set(title=f"{title}: I(class; Y) = {value:.2f} nats", xlabel="Y₁", ylabel="Y₂")
        ax.axis("equal")


def region(
    run: Run, ax: Any, label: str, found: igref.Region, support: Callable[[np.ndarray], float]
) -> None:
    """Judge a two-user region by the true `support`, max λ·R, in every direction λ, and plot it."""
    angles = np.linspace(0, np.pi / 2, 91)
    directions = np.column_stack([np.cos(angles), np.sin(angles)]).clip(0)
    true = np.array([support(direction) for direction in directions])
    short = true - (directions @ found.boundary.T).max(axis=1)
    run.check(f"{label}: nats inside the true boundary", short.max(), 0.01)
    run.check(f"{label}: nats outside it", -short.min(), 0.005)
    run.numbers[label] = dict(boundary=found.boundary, error=found.error)

    meets = [np.linalg.solve(directions[i : i + 2], true[i : i + 2]) for i in range(90)]
    outline = np.transpose([[true[0], 0], *meets, [0, true[-1]]])
    ax.plot(*outline, color="0.7", linewidth=5, label=None if ax.lines else "truth")
    found.plot(ax).containers[-1].set_label(label)
    ax.legend(loc="lower left")


def check_rate_gradient(run: Run, model: Mapping[str, Any]) -> None:
    """A region does not show the gradient's scale, so check that of the model's own query."""
    system, true = igref.from_model(model), truth(model).gradient
    for route, scores in ("default", None), ("DSM network", igref.DSM()):
        g = igref.information_gradient(*system, scores=scores, rng=run.rng)
        run.check_gradient(f"a rate's gradient, {route}", g.value, true, 0.005)
    if run.full:
        paper = igref.algorithm_1(*system, rng=run.rng)
        run.numbers["a rate's gradient, paper's recipe"] = relative_error(paper, true)

"""The paper's second experiment: ascent on the unit circle from (1, 0)."""

from typing import Any

import numpy as np
from _harness import Run, flat, main, truth
from _shared import ascent

import igref
from oracle import classical, systems


def validate(run: Run) -> None:
    start, circle = systems.multipath(1.0, 0.0), igref.Sphere(power=1.0)
    system, (left, right) = igref.from_model(start), run.axes(2)
    optimum = classical.linear_optimum(start, [(1.0, ["X"], ["Y"], [])], power=1.0).value
    best = igref.maximize(*system, constraint=circle, rng=run.rng)
    ascent(run, left, "default", best, lambda p: truth(start, p).mi, optimum, 1e-4)

    exact = [np.array([1.0, 0.0])]  # the paper's 35 steps of 0.1, with the oracle's gradient
    for _ in range(35):
        eta = exact[-1] + 0.1 * flat(truth(systems.multipath(*exact[-1])).gradient)
        exact.append(eta / np.linalg.norm(eta))
    right.plot(exact, "k", label=["truth", ""])
    learners: dict[str, Any] = {"DSM network": igref.DSM(steps=20, samples=4096)}
    if run.full:
        learners = {"DSM network": igref.DSM(), "paper's recipe": igref.PaperRecipe(steps=1000)}
    for (label, scores), style in zip(learners.items(), ("C0.", "C1x"), strict=False):
        fixed = igref.maximize(
            *system, constraint=circle, scores=scores, step_size=0.1, max_steps=35, rng=run.rng
        )
        path = np.array([flat(step.params) for step in fixed.history])
        right.plot(path, style, label=[label, ""])
        run.numbers[label] = dict(end=path[-1], mi=truth(start, fixed.params).mi, exact=exact[-1])
        if label == "DSM network":
            run.check(
                "fixed steps: distance from the exact path", np.abs(path - exact).max(), 0.005
            )
    right.set(title="35 steps of 0.1", xlabel="step", ylabel="eta1 (falling) and eta2 (rising)")
    right.legend()


if __name__ == "__main__":
    main(validate)

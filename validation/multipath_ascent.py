"""The paper's second experiment: ascent on the unit circle from (1, 0).

The graph is that of multipath_gradient.py. The paper takes 35 projected steps of 0.1, once with
the true gradient and once with learned scores. igref's default ascent follows, on the same problem.
"""

from typing import Any

from harness import main
from harness.checks import Run

import numpy as np

import igref
import oracle
from igref import MI, Normal
from oracle import classical, systems

STEPS, STEP_SIZE = 35, 0.1  # the paper's


def validate(run: Run) -> None:
    dag = igref.DAG()
    dag.source("X", Normal(std=1.0))
    dag.node("V1", lambda p, x: p["eta1"] * x, ["X"], Normal(std=1.0))
    dag.node("V2", lambda p, x: x, ["X"], Normal(std=1.0))
    dag.node("Y", lambda p, v1, v2: p["eta2"] * v1 + v2, ["V1", "V2"], Normal(std=1.0))
    start, circle = {"eta1": 1.0, "eta2": 0.0}, igref.Sphere(power=1.0)
    left, right = run.axes(2)

    # The oracle's optimum, and the paper's steps with the oracle's gradient.
    terms: Any = [(1.0, ["X"], ["Y"], [])]  # 1 × I(X;Y)
    optimum = classical.linear_optimum(systems.multipath(**start), terms, power=1.0).value
    exact = [np.array([start["eta1"], start["eta2"]])]
    for _ in range(STEPS):
        gradient: Any = oracle.solve(systems.multipath(*exact[-1])).gradient
        eta = exact[-1] + STEP_SIZE * np.array([gradient["eta1"], gradient["eta2"]])
        exact.append(eta / np.linalg.norm(eta))
    left.axhline(optimum, color="C3", linestyle="--", label="optimum")
    left.plot([oracle.solve(systems.multipath(*eta)).mi for eta in exact], "k", label="oracle")
    right.plot(exact, "k", label=["oracle", ""])

    # The same steps with learned scores. The paper's recipe is recorded, and not judged.
    learners: dict[str, Any] = {"DSM network": igref.DSM(steps=20, samples=4096)}
    if run.full:
        learners = {"DSM network": igref.DSM(), "paper's recipe": igref.PaperRecipe(steps=1000)}
    for (label, scores), style in zip(learners.items(), ("C0.", "C1x"), strict=False):
        fixed = igref.maximize(
            dag,
            start,
            MI("X", "Y"),
            constraint=circle,
            scores=scores,
            step_size=STEP_SIZE,
            max_steps=STEPS,
            rng=run.rng,
        )
        path = np.array([[step.params["eta1"], step.params["eta2"]] for step in fixed.history])
        mi = [oracle.solve(systems.multipath(*eta)).mi for eta in path]
        if label == "DSM network":
            distance = np.abs(path - exact).max()
            run.check("fixed steps: distance from the exact path", distance, 0.005)
        run.numbers[label] = dict(end=path[-1], mi=mi[-1], exact=exact[-1])
        left.plot(mi, style, label=label)
        right.plot(path, style, label=[label, ""])

    # The default ascent chooses its own steps. Its optimum does not show the gradient's scale,
    # so its first gradient is checked too.
    best = igref.maximize(dag, start, MI("X", "Y"), constraint=circle, rng=run.rng)
    first: Any = oracle.solve(systems.multipath(**start))
    last: Any = oracle.solve(systems.multipath(**best.params))
    run.check_gradient("default, first gradient", best.history[0].gradient, first.gradient, 0.02)
    run.check("default: nats short of the optimum", optimum - last.mi, 1e-4)
    gained = last.mi - first.mi
    run.check("default: error of the progress, nats", abs(best.history[-1].progress - gained), 0.03)
    run.numbers["default"] = dict(
        params=best.params, value=last.mi, optimum=optimum, steps=len(best.history)
    )

    left.set(xlabel="step", ylabel="I(X;Y) (nats)")
    right.set(xlabel="step", ylabel="eta1 (falling) and eta2 (rising)")
    left.legend()
    right.legend()


if __name__ == "__main__":
    main(validate)

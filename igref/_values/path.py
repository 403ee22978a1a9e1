"""The change in an objective, by the path integral of its gradient."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate

from .._gradient import efforts, refine
from .._graph import DAG, bind
from .._objective import Objective
from .._params import Params, positive
from .._problem import prepare
from .._results import Estimate
from .._runtime import one_thread, progress, warn
from .._samples import Learner, as_learner
from .._scores.dsm import DSM


@one_thread()
def path_integral(
    dag: DAG,
    start: Params,
    end: Params,
    objective: Objective,
    *,
    scores: Learner | None = None,
    rng: Any = None,
    atol: float = 0.001,
    max_effort: float | None = None,
) -> Estimate:
    """I(end) - I(start) = ∫ ⟨∇I, dη⟩ along the straight line, by adaptive Gauss-Kronrod.

    The ends themselves are never evaluated, so a start that blocks the signal is fine.
    """
    first = bind(dag, start)
    direction = first.layout.flatten(end) - first.eta
    learner, rng = as_learner(scores, DSM()), np.random.default_rng(rng)
    for t in (0.9, 0.1, 0.5):
        problem = prepare(dag, first.layout.unflatten(first.eta + t * direction), objective)
    ladder, atol = efforts(problem.system, max_effort), positive(atol, "atol")
    errors: dict[float, float] = {}

    @cache
    def slope(t: float) -> float:
        here = replace(problem.at(first.eta + t * direction), along=direction)
        (value,), (errors[t],) = refine(here, learner, rng, ladder, 0.0005, 2 * atol)
        return value

    # The rule's estimate is the error of its embedded 7 points, far above that of its 15.
    result = integrate.cubature(
        lambda t: np.array([slope(point) for point in progress(t[:, 0].tolist(), "path")]),
        [0.0],
        [1.0],
        rule="gk15",
        atol=5 * atol,
        max_subdivisions=6,
    )
    if result.status != "converged":
        warn("the gradient changes too sharply along the path; split it, or use mutual_information")
    points = sorted(errors)  # the scores' biases may all point one way, so their errors add up
    fitting = np.interp(np.linspace(0, 1, 1001), points, [errors[t] for t in points]).mean()
    return Estimate(float(result.estimate), float(np.hypot(fitting, result.error / 5)))

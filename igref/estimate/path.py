"""The change in an objective, by the path integral of its gradient."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import integrate

from ..common.runtime import one_thread, progress
from ..model.checks.jumps import check_jumps_along
from ..model.dag import DAG, bind_for
from ..model.objective import Objective
from ..model.params import Params, complex_where
from ..scores.default import as_learner
from ..scores.refinements.mixture import overall_method
from ..scores.samples import Learner
from .error_bar import Error, advice
from .estimator import Estimator
from .fisher import ATOL, POOR
from .ladder import Outcome, Target, report, tolerance, top_efforts
from .problem import prepare
from .result import Estimate

# All empirical.
PIECES = 32  # of the path, each searched for jumps
INSET = 1e-6  # the share of the path at each end that is never evaluated
RULE_EXCESS = 5  # the rule reports the error of its embedded 7 points, far above that of its 15
SUBDIVISIONS = 6
FIRST_EFFORT = 0.5  # with one check, as errors and their estimates average over the points


@one_thread()
def path_integral(
    dag: DAG,
    start: Params,
    end: Params,
    objective: Objective,
    *,
    scores: Learner | None = None,
    rng: Any = None,
    atol: float = ATOL,
    max_effort: float | None = None,
) -> Estimate:
    """I(end) - I(start), as the integral of the gradient along the straight line between them.

    The ends themselves are never evaluated, so a start that blocks the signal is fine.

    Parameters
    ----------
    dag : DAG
    start, end : dict
        Two sets of parameters, of the same form.
    objective : MI, or a weighted sum of such terms
    scores, rng, max_effort
        As for `information_gradient`.
    atol : float, optional
        The error to aim for, in nats. Missing one that you gave is a warning.

    Returns
    -------
    Estimate
        In nats.

    Examples
    --------
    >>> import igref, oracle
    >>> dag, params, objective = igref.from_model(oracle.systems.linear_cascade())
    >>> round(igref.path_integral(dag, {"eta": 0}, params, objective, rng=0).value, 4)
    0.2027
    """
    learner, rng = as_learner(scores), np.random.default_rng(rng)
    target = Target(atol=tolerance(atol, "atol"), poor_rtol=POOR, poor_atol=POOR)
    first = bind_for(dag, complex_where(start, end), objective)
    direction, tops = first.layout.flatten(end) - first.eta, top_efforts(first, max_effort)
    inset = INSET * direction
    check_jumps_along(first.at(first.eta + inset), first.eta + direction - inset, PIECES)
    slopes: dict[float, Outcome] = {}

    def slope(t: float) -> float:
        if t not in slopes:
            params = first.layout.unflatten(first.eta + t * direction)
            problem = prepare(dag, params, objective, learner=learner)
            estimator = Estimator(problem, learner, tops, None, direction, FIRST_EFFORT, copies=1)
            slopes[t] = estimator.refine(target, rng)
        return slopes[t].value[0]

    slope(0.5)  # one of the rule's points. Splitting the path cannot beat a point's own error
    reachable = max(target.atol / 2, slopes[0.5].error.total[0])
    found = integrate.cubature(
        lambda t: np.array([slope(point) for point in progress(t[:, 0].tolist(), "path")]),
        [0.0],
        [1.0],
        rule="gk15",
        atol=RULE_EXCESS * reachable,
        max_subdivisions=SUBDIVISIONS,
    )
    outcome = _summed(slopes, float(found.estimate), found.error / RULE_EXCESS, target)
    if found.status != "converged" and found.error > RULE_EXCESS * ATOL:
        sharp = "The gradient changes too sharply; split the path, or use mutual_information"
        return report(outcome._replace(poor=True), target, sharp)
    return report(outcome, target, advice(learner))


def _summed(slopes: dict[float, Outcome], value: float, rule: float, target: Target) -> Outcome:
    """The integral's outcome, from its points'. Their biases may all point one way, and add up."""
    points = np.array(sorted(slopes))
    weights = np.diff(np.r_[0, (points[1:] + points[:-1]) / 2, 1])
    outcomes = [slopes[t] for t in points]
    sampling, fitting = np.array([outcome.error for outcome in outcomes])[:, :, 0].T
    error = Error(np.linalg.norm(weights * sampling), np.hypot(weights @ fitting, rule))
    converged = bool(error.total <= target.atol)
    poor = not converged and error.fitting > max(target.poor_atol, target.poor_rtol * abs(value))
    by_point = defaultdict(list)
    for outcome in outcomes:
        for part, method in outcome.methods.items():
            by_point[part].append(method)
    methods = {part: overall_method(by_point[part]) for part in by_point}
    efforts = {part: max(o.efforts.get(part, 0) for o in outcomes) for part in [*methods, "draws"]}
    unseen = any(outcome.unseen for outcome in outcomes)
    return Outcome(value, error, converged, bool(poor) or unseen, methods, efforts, unseen)

"""The change in an objective, by the path integral of its gradient."""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ...checks.jumps import check_jumps_along
from ...common.runtime import one_thread, progress
from ...method.learner import Learner
from ...model.dag import DAG, bind_for
from ...model.objective import Objective
from ...model.params import Params, complex_where
from ...scores.default import as_learner
from ...scores.fit import Caveat
from ..efforts import top_efforts
from ..fitting import advice
from ..gradient.averages import refined_gradient
from ..measurement import Error, Measurement, Tolerance, report
from ..problem import Problem, prepare
from ..result import Estimate
from ..value.estimator import ATOL, value_tolerance
from .pieces import HARMLESS, MOST_PIECES, Integral, integrate, smooth_pieces

# All empirical.
POINTS = 7  # points in the first rule, which only checks the next
CELLS = 32  # cells in the grid that finds steep stretches: each a third of that rule's widest gap
INSET = 1e-6  # the fraction of the path at each end that is never searched
RULE_EXCESS = 5  # the gap between two rules is the coarser one's error, far above the finer one's
FIRST_EFFORT = 0.5  # with one check, as errors and their estimates average over the points

TOO_SHARP = Caveat(
    "the gradient changes too sharply along the path, so the result may be wrong beyond its error; "
    "split the path, or use mutual_information"
)


@one_thread()
def path_integral(
    dag: DAG,
    start: Params,
    end: Params,
    objective: Objective,
    *,
    scores: Learner | None = None,
    rng: Any = None,
    atol: float | None = None,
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
        The error to aim for, in nats: by default 0.001. Missing one that you gave is a warning.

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
    tolerance = value_tolerance(atol)
    first = bind_for(dag, complex_where(start, end), objective)
    direction, tops = first.layout.flatten(end) - first.eta, top_efforts(first, max_effort)

    def problem_at(eta: np.ndarray) -> Problem:
        return prepare(dag, first.layout.unflatten(eta), objective, learner=learner)

    middle = problem_at(first.eta + direction / 2)  # bad input is refused before any search
    near, far = first.eta + INSET * direction, first.eta + (1 - INSET) * direction
    check_jumps_along(first.at(near), far, CELLS)
    stretches = smooth_pieces(middle.at(near), far, CELLS)
    each = replace(tolerance, atol=tolerance.atol / np.sqrt(len(stretches)))

    @cache
    def derivative(low: float, high: float, t: float) -> Measurement:
        along = (high - low) * direction
        problem = problem_at(first.eta + low * direction + t * along)
        return refined_gradient(
            problem, learner, each, tops, rng, along=along, first=FIRST_EFFORT, copies=1
        )

    def integral(low: float, high: float) -> Integral:
        # No rule beats a point's own error.
        reachable = max(each.atol / 2, derivative(low, high, 0.5).error.total[0])
        return integrate(
            lambda t: derivative(low, high, t).value[0], RULE_EXCESS * reachable, POINTS
        )

    pieces = {ends: integral(*ends) for ends in progress(stretches, "path")}
    weights = np.array([weight for piece in pieces.values() for weight in piece.weights.values()])
    points = [derivative(*ends, t) for ends, piece in pieces.items() for t in piece.weights]
    rule_error = sum(piece.gap for piece in pieces.values()) / RULE_EXCESS
    too_sharp = any(not p.settled and p.gap > RULE_EXCESS * ATOL for p in pieces.values())
    if min(high - low for low, high in stretches) < 1 / (2 * CELLS):
        # The foot of a stretch that took more than one cut may itself be too small to find. A step
        # shows in the differences at three times its size.
        rule_error += HARMLESS / 3
    found = _summed(weights, points, rule_error, tolerance)
    if too_sharp or len(stretches) >= MOST_PIECES:
        found = replace(found, caveats=(*found.caveats, TOO_SHARP))
        tolerance = replace(tolerance, poor_atol=np.inf)  # the scores are not to blame
    return report(found, replace(tolerance, poor_ratio=0), advice(learner))


def _summed(
    weights: np.ndarray, points: list[Measurement], rule: float, tolerance: Tolerance
) -> Measurement:
    """The integral of the `points`. Their biases may all have one sign, and so add up."""
    value = weights @ np.hstack([point.value for point in points])
    sampling = np.hstack([point.error.sampling for point in points])
    fitting = np.hstack([point.error.fitting for point in points])
    error = Error(np.linalg.norm(weights * sampling), np.hypot(weights @ fitting, rule))
    by_point = defaultdict(list)
    for point in points:
        for part, method in point.methods.items():
            by_point[part].append(method)
    methods = {part: " or ".join(dict.fromkeys(by_point[part])) for part in by_point}
    efforts = {part: max(p.efforts.get(part, 0) for p in points) for part in [*methods, "draws"]}
    caveats = tuple(caveat for point in points for caveat in point.caveats)
    converged = bool(error.total <= tolerance.atol)
    return Measurement(value, {"path": error}, methods, caveats, efforts, converged)

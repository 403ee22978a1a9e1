"""The change in an objective, by the path integral of its gradient."""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..checks.jumps import check_jumps_along
from ..common.runtime import one_thread, progress
from ..method.learner import Learner
from ..model.dag import DAG, bind_for
from ..model.objective import Objective
from ..model.params import Params, complex_where
from ..scores.default import as_learner
from .efforts import top_efforts
from .error_bar import Error, advice
from .estimator import Estimator
from .ladder import Outcome, Target, report
from .pieces import HARMLESS, MOST_PIECES, Integral, integrate, smooth_pieces
from .problem import Problem, prepare
from .result import Estimate
from .value import ATOL, value_target

# All empirical.
POINTS = 7  # of the first rule, which only checks the next
CELLS = 32  # of the grid that finds jumps and steep stretches: a third of that rule's widest gap
INSET = 1e-6  # the share of the path at each end that is never searched
RULE_EXCESS = 5  # the gap between two rules is the coarser one's error, far above the finer one's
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
    target = value_target(atol)
    first = bind_for(dag, complex_where(start, end), objective)
    direction, tops = first.layout.flatten(end) - first.eta, top_efforts(first, max_effort)

    def problem_at(eta: np.ndarray) -> Problem:
        return prepare(dag, first.layout.unflatten(eta), objective, learner=learner)

    middle = problem_at(first.eta + direction / 2)  # bad input is refused before any search
    near, far = first.eta + INSET * direction, first.eta + (1 - INSET) * direction
    check_jumps_along(first.at(near), far, CELLS)
    shares = smooth_pieces(middle.at(near), far, CELLS)
    each = replace(target, atol=target.atol / np.sqrt(len(shares)))

    @cache
    def slope(low: float, high: float, t: float) -> Outcome:
        along = (high - low) * direction
        problem = problem_at(first.eta + low * direction + t * along)
        estimator = Estimator(problem, learner, tops, None, along, FIRST_EFFORT, copies=1)
        return estimator.refine(each, rng)

    def integral(low: float, high: float) -> Integral:
        # No rule beats a point's own error.
        reachable = max(each.atol / 2, slope(low, high, 0.5).error.total[0])
        return integrate(lambda t: slope(low, high, t).value[0], RULE_EXCESS * reachable, POINTS)

    pieces = {ends: integral(*ends) for ends in progress(shares, "path")}
    weights = np.array([weight for piece in pieces.values() for weight in piece.weights.values()])
    outcomes = [slope(*ends, t) for ends, piece in pieces.items() for t in piece.weights]
    rule_error = sum(piece.gap for piece in pieces.values()) / RULE_EXCESS
    too_sharp = any(not p.settled and p.gap > RULE_EXCESS * ATOL for p in pieces.values())
    if min(high - low for low, high in shares) < 1 / (2 * CELLS):
        # The foot of a stretch that took more than one cut may itself be too small to find. A step
        # shows in the differences at three times its size.
        rule_error += HARMLESS / 3
    outcome = _summed(weights, outcomes, rule_error, target)
    if too_sharp or len(shares) >= MOST_PIECES:
        sharp = "The gradient changes too sharply; split the path, or use mutual_information"
        return report(outcome._replace(poor=True), target, sharp)
    return report(outcome, target, advice(learner))


def _summed(weights: np.ndarray, outcomes: list[Outcome], rule: float, target: Target) -> Outcome:
    """The integral's outcome, from its points'. Their biases may all point one way, and add up."""
    value = weights @ np.hstack([outcome.value for outcome in outcomes])
    sampling = np.hstack([outcome.error.sampling for outcome in outcomes])
    fitting = np.hstack([outcome.error.fitting for outcome in outcomes])
    error = Error(np.linalg.norm(weights * sampling), np.hypot(weights @ fitting, rule))
    converged = bool(error.total <= target.atol)
    poor = not converged and error.fitting > max(target.poor_atol, target.poor_rtol * abs(value))
    by_point = defaultdict(list)
    for outcome in outcomes:
        for part, method in outcome.methods.items():
            by_point[part].append(method)
    methods = {part: " or ".join(dict.fromkeys(by_point[part])) for part in by_point}
    efforts = {part: max(o.efforts.get(part, 0) for o in outcomes) for part in [*methods, "draws"]}
    doubts = tuple(doubt for outcome in outcomes for doubt in outcome.doubts)
    return Outcome(value, error, converged, bool(poor), methods, efforts, doubts)

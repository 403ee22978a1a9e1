"""The change in an objective, by the path integral of its gradient."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate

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
from .pieces import MOST_PIECES, UNFOUND, smooth_pieces
from .problem import Problem, prepare
from .result import Estimate
from .value import ATOL, value_target

# All empirical.
JUMP_PIECES = 32  # of the path, each searched for jumps
CELLS = 32  # of the grid that finds steep stretches: a third of the widest gap in the rule
INSET = 1e-6  # the share of the path at each end that is never evaluated
RULE_EXCESS = 5  # the rule reports the error of its embedded 7 points, far above that of its 15
SUBDIVISIONS = 6
FIRST_EFFORT = 0.5  # with one check, as errors and their estimates average over the points


class Piece(NamedTuple):
    """The integral over one smooth piece of the path."""

    value: float
    rule_error: float
    too_sharp: bool
    outcomes: list[Outcome]  # at the rule's points
    weights: np.ndarray  # the share of the piece that each point stands for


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
    check_jumps_along(first.at(near), far, JUMP_PIECES)
    shares = smooth_pieces(middle.at(near), far, CELLS)
    each = replace(target, atol=target.atol / np.sqrt(len(shares)))

    def slope(low: float, high: float, t: float) -> Outcome:
        along = (high - low) * direction
        problem = problem_at(first.eta + low * direction + t * along)
        estimator = Estimator(problem, learner, tops, None, along, FIRST_EFFORT, copies=1)
        return estimator.refine(each, rng)

    pieces = [_integrated(partial(slope, low, high), each.atol) for low, high in shares]
    # The foot of a stretch that took more than one cut may itself be too small to find.
    is_steep = min(high - low for low, high in shares) < 1 / (2 * CELLS)
    outcome = _summed(pieces, UNFOUND if is_steep else 0.0, target)
    if len(pieces) >= MOST_PIECES or any(piece.too_sharp for piece in pieces):
        sharp = "The gradient changes too sharply; split the path, or use mutual_information"
        return report(outcome._replace(poor=True), target, sharp)
    return report(outcome, target, advice(learner))


def _integrated(slope_at: Callable[[float], Outcome], atol: float) -> Piece:
    """The integral over t from 0 to 1, by an adaptive Gauss-Kronrod rule."""
    slopes = {0.5: slope_at(0.5)}  # one of the rule's points

    def slope(t: float) -> float:
        if t not in slopes:
            slopes[t] = slope_at(t)
        return slopes[t].value[0]

    reachable = max(atol / 2, slopes[0.5].error.total[0])  # no rule beats a point's own error
    found = integrate.cubature(
        lambda t: np.array([slope(point) for point in progress(t[:, 0].tolist(), "path")]),
        [0.0],
        [1.0],
        rule="gk15",
        atol=RULE_EXCESS * reachable,
        max_subdivisions=SUBDIVISIONS,
    )
    points = np.array(sorted(slopes))
    weights = np.diff(np.r_[0, (points[1:] + points[:-1]) / 2, 1])
    rule_error = float(found.error) / RULE_EXCESS
    too_sharp = found.status != "converged" and rule_error > ATOL
    return Piece(float(found.estimate), rule_error, too_sharp, [slopes[t] for t in points], weights)


def _summed(pieces: list[Piece], missed: float, target: Target) -> Outcome:
    """The integral's outcome, from its points'. Their biases may all point one way, and add up."""
    value = sum(piece.value for piece in pieces)
    rule = missed + sum(piece.rule_error for piece in pieces)
    weights = np.hstack([piece.weights for piece in pieces])
    outcomes = [outcome for piece in pieces for outcome in piece.outcomes]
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

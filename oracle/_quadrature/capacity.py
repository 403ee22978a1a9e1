"""The best probabilities for given points in Gaussian noise, by Blahut and Arimoto's iteration."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from .._model.errors import ModelError, Unsupported
from .._model.files import Array, numbers
from .grid import Grid, Key, Variable

SPACING = 0.25  # The output grid's spacing in noise stds, for an error under 1e-8. Empirical.
MOST_ROUNDS = 200_000


@dataclass(frozen=True)
class Capacity:
    """The information in nats that `probs` reach. The capacity is at most `error` above it."""

    value: float
    error: float
    probs: Array


def blahut_arimoto(
    points: ArrayLike,
    std: float,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    atol: float = 1e-5,
) -> Capacity:
    """The largest I(X;Y) for Y = X + N(0, std^2 I), over the probabilities of X's points.

    Parameters
    ----------
    points : vector or matrix
        One row for each point.
    std : float
    costs : vector, optional
        One for each point, such as its power.
    budget : float, optional
        The limit on the mean cost.
    atol : float, optional
        The gap, in nats, between the lower and the upper bound at which it stops.

    Returns
    -------
    Capacity
        With `.value`, `.error` and `.probs`.

    Examples
    --------
    >>> best = blahut_arimoto([-2.5, 0, 2.5], std=1.0)
    >>> round(best.value, 4), best.probs.round(2)
    (0.775, array([0.38, 0.24, 0.38]))
    """
    rows = np.atleast_1d(numbers(points, "points"))
    if not std > 0 or not atol > 0:
        raise ModelError("std and atol must be above zero")
    channel = _channel(rows.reshape(len(rows), -1) / std)
    overspend = _overspend(costs, budget, len(rows))
    own = -special.entr(channel).sum(axis=1)
    log_probs = np.full(len(rows), -np.log(len(rows)))
    for round_ in range(MOST_ROUNDS):
        probs = np.exp(log_probs)
        divergences = own - channel @ np.log(probs @ channel + np.finfo(float).tiny)
        multiplier = _lagrange_multiplier(log_probs + divergences, overspend)
        # Weak duality: for any multiplier >= 0, the best point here bounds the capacity.
        value, bound = probs @ divergences, np.max(divergences - multiplier * overspend)
        if round_ and bound - value <= atol:
            return Capacity(float(value), float(max(bound - value, 0.0)), probs)
        log_probs = special.log_softmax(log_probs + divergences - multiplier * overspend)
    raise Unsupported(f"the iteration still has a gap of {bound - value:.1g} nats; raise atol")


def _channel(points: Array) -> Array:
    """P(cell | point) on a grid of the output, for unit noise."""
    uniform = np.full(len(points), 1 / len(points))
    variables: dict[Key, Variable] = {"X": Variable(probs=uniform)}
    for axis, column in enumerate(points.T):
        variables[axis] = Variable(("X",), partial(_looked_up, column))
    try:
        joint = Grid(variables, dict.fromkeys(variables, SPACING)).marginal(list(variables))
    except Unsupported:
        raise Unsupported(
            "the output's grid is too large; use fewer dimensions, or more noise"
        ) from None
    rows = joint.reshape(len(points), -1)
    return rows / rows.sum(axis=1, keepdims=True)


def _looked_up(column: Array, index: Array) -> Array:
    return column[index.astype(int)]


def _overspend(costs: ArrayLike | None, budget: float | None, count: int) -> Array:
    if costs is None and budget is None:
        return np.zeros(count)
    if costs is None or budget is None or np.shape(costs) != (count,):
        raise ModelError(f"give both a budget and costs, one for each of the {count} points")
    overspend = numbers(costs, "costs") - budget
    if not overspend.min() < 0:
        raise ModelError(f"no point costs less than the budget {budget}; raise the budget")
    return overspend


def _lagrange_multiplier(logits: Array, overspend: Array) -> float:
    """The least Lagrange multiplier at which the next probabilities keep the budget."""

    def excess(multiplier: float) -> float:
        return special.softmax(logits - multiplier * overspend) @ overspend

    if excess(0.0) <= 0:
        return 0.0
    high = 1 / np.ptp(overspend)
    while excess(high) > 0:
        high *= 2
    return optimize.brentq(excess, 0.0, high)

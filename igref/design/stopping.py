"""The tests for an ascent's end: it has stopped gaining, and it stands at a stationary point.

Small gains alone prove little, since the step size may have collapsed. The tests here take their
gradients from a function, and so do not depend on how those are estimated.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from numpy.linalg import norm

from ..common.precision import ACCUMULATED, SINGLE
from ..estimate.measurement import standard_error
from ..model.laws import OutOfDomain
from .feasible import FeasibleSet

# All empirical.
WINDOW = 7  # steps over which the gain is judged
REPEATS, ERRORS = 4, 2  # fresh gradients that must all agree, and by how many standard errors
LEAST_CURVATURE = 0.1  # that a trial step assumes, in nats over the square of a group's size
LENGTHS = 1, 30, 1000  # trial steps' lengths: the longer ones find gains in flat directions
SHORT = 0.01  # the length of a step that only shows the projected gradient
NEAR_ZERO, OFF_ZERO = 0.1, 0.4  # fractions of the root mean square of an entry's group

Gradient = Callable[[np.ndarray], np.ndarray]  # at a point; each call is an independent estimate


def has_levelled_off(progress: Sequence[float], tolerance: float) -> bool:
    """Whether the last steps of the `progress` all lie within `tolerance` nats."""
    return len(progress) > WINDOW and bool(np.ptp(progress[-WINDOW - 1 :]) < tolerance)


def is_lost_in_error(
    eta: np.ndarray, gradient: np.ndarray, error: np.ndarray, feasible: FeasibleSet
) -> bool:
    """Whether the projected gradient cannot be told from zero, by each group's mean χ²."""
    rates = SHORT * _trial_rates(eta, gradient, feasible)
    move = feasible.project(eta + rates * gradient, rates) - eta
    in_errors = move / np.maximum(rates * error, np.finfo(np.float32).tiny)
    return all(np.mean(in_errors[group] ** 2) <= ERRORS**2 for group in feasible.groups)


def uphill_rates(
    eta: np.ndarray,
    gradient: np.ndarray,
    feasible: FeasibleSet,
    fresh: Gradient,
    tolerance: float,
    lengths: Sequence[float] = LENGTHS,
) -> np.ndarray | None:
    """Each entry's rate for a step that gains about `tolerance`; None at a stationary point.

    It goes along the projected gradient until the gain is twice the tolerance to first order. A
    parabola still rises there just if its top is over one tolerance up, whatever its curvature.
    """
    # Noise near an edge may swamp the whole step, and a trust region may hide a gain at one.
    regions = [feasible.near(eta), feasible] if feasible.domains else [feasible]
    for region, length in product(regions, lengths):
        rates = length * _trial_rates(eta, gradient, feasible)
        try:
            move = region.project(eta + rates * gradient, rates) - eta
            if gradient @ move <= 2 * tolerance:
                continue
            fraction = 2 * tolerance / (gradient @ move)
            trial = region.project(eta + fraction * move, rates)  # a chord may leave a curved set
        except ValueError:  # the trial step was too long for a budget or a cost
            continue
        if gradient @ (trial - eta) > tolerance and _still_rises(fresh, trial, trial - eta):
            return fraction * rates
    return None


def _trial_rates(eta: np.ndarray, gradient: np.ndarray, feasible: FeasibleSet) -> np.ndarray:
    """For each entry, the inverse of a curvature that is plausible for its group.

    That of a logarithm is |η·∇I| / η². An entry near an edge, where ∇I may be huge, hardly counts.
    """
    rates, room = np.zeros_like(eta), np.abs([eta, *(eta - feasible.edges)]).min(axis=0)
    for group in feasible.groups:
        curvature = max(np.abs(gradient[group]) @ room[group], LEAST_CURVATURE)
        rates[group] = norm(eta[group]) ** 2 / curvature
    return rates


def _still_rises(fresh: Gradient, eta: np.ndarray, move: np.ndarray) -> bool:
    """Whether the derivative along `move` at `eta` is positive beyond its error."""
    derivatives = []
    for _ in range(REPEATS):
        try:
            derivatives.append(fresh(eta) @ move)
        except OutOfDomain:  # it rises all the way to where the graph fails
            return True
        if derivatives[-1] <= 0:
            return False
    return bool(np.mean(derivatives) > ERRORS * standard_error(derivatives))


def off_zero(eta: np.ndarray, feasible: FeasibleSet, fresh: Gradient) -> np.ndarray | None:
    """A point with those entries moved off zero that would then grow; None if there are none.

    The gradient in an amplitude vanishes at zero, however much its signal is worth.
    """
    sizes, (low, high) = np.sqrt(feasible.mean_squares(eta)), feasible.bounds
    away = sizes * np.where(eta, np.sign(eta), np.where(high >= -low, 1, -1))
    chosen = _moduli(eta, feasible) < NEAR_ZERO * sizes
    chosen &= feasible.layout.tuned
    for group in feasible.groups:
        chosen[group] &= eta[group].any()  # a group of zeros has no size to go by
    for domain in feasible.domains:
        chosen[domain.slot.positions] = False
    if not chosen.any():
        return None
    trial = feasible.project(np.where(chosen, NEAR_ZERO * away, eta))
    for _ in range(REPEATS):
        try:
            there = fresh(trial)
        except OutOfDomain:
            return None
        rates = NEAR_ZERO * _trial_rates(trial, there, feasible)
        move = feasible.project(trial + rates * there, rates) - trial
        chosen &= (there * (trial - eta) > SINGLE) & (move * away > -ACCUMULATED * away**2)
        if not chosen.any():
            return None
    return feasible.project(np.where(chosen, OFF_ZERO * away, eta))


def _moduli(eta: np.ndarray, feasible: FeasibleSet) -> np.ndarray:
    """|η|, where both parts of a complex entry have its modulus."""
    slots = feasible.layout.slots.values()
    return np.hstack([np.repeat(np.abs(slot.read(eta)), 1 + slot.is_complex) for slot in slots])

"""The update of projected gradient ascent, as a pure `start` and `step`, apart from any score.

Each group of parameters has its own rate, which grows while the gradient keeps agreeing with the
last move and shrinks when it turns against it. So nothing depends on the parameters' units.
Within a group, an entry whose gradient has been small gets a longer step, as in RMSprop.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ..checks.probe import natural_length
from ..common.precision import ROUNDING
from ..model.system import System
from .feasible import FeasibleSet

MOMENTUM, MEMORY = 0.9, 0.9  # the usual decay rates, for the last move and the squared gradients
# The rest are empirical.
GROWTH, SHRINK = 1.2, 0.7  # the factors by which a rate changes
PROBE, FIRST, LONGEST = 0.01, 0.1, 0.2  # moves, as fractions of the group's size
OUTWARD = 3.0  # times the group's size: the furthest outside the set that a step aims
FAINTEST = 0.01  # the least relative mean square: an entry's step is at most ten times its group's


class State(NamedTuple):
    """The point η, and what the optimiser remembers of the way there."""

    eta: np.ndarray
    move: np.ndarray  # the last one
    rates: np.ndarray  # one for each group; 0 until it has seen a gradient
    sizes: np.ndarray  # the largest that each group has been
    squares: np.ndarray  # each entry's recent squared gradients
    at_full_length: bool = False  # some group moves as far as it may


def start(system: System, feasible: FeasibleSet) -> State:
    """The state at the system's η, before any gradient."""
    sizes = [norm(system.eta[group]) or natural_length(system, group) for group in feasible.groups]
    return State(system.eta, 0 * system.eta, np.zeros(len(sizes)), np.array(sizes), 0 * system.eta)


def step(state: State, gradient: np.ndarray, feasible: FeasibleSet) -> State:
    """η ← P(η + rate·g + momentum·last move), with g the part of ∇I that stays feasible."""
    eta, rates, sizes = state.eta, state.rates.copy(), state.sizes.copy()
    feasible = feasible.near(eta)
    short = np.zeros_like(eta)  # for each entry, the rate of a short probe
    for i, group in enumerate(feasible.groups):
        sizes[i] = max(sizes[i], norm(eta[group]))
        length = norm(gradient[group])
        if length * sizes[i] > ROUNDING:  # in nats
            rates[i] = rates[i] or FIRST * sizes[i] / length
            short[group] = min(rates[i], PROBE * sizes[i] / length)
    # On a boundary most of ∇I points outward. Without that part, a step stays near the set.
    g = (feasible.project(eta + short * gradient, short) - eta) / np.where(short, short, np.inf)

    squares = MEMORY * state.squares + g**2
    pull, push, at_full_length = np.zeros_like(eta), MOMENTUM * state.move, False
    for i, group in enumerate(feasible.groups):
        agreement = g[group] @ state.move[group]
        if agreement < 0:  # overshot
            rates[i], push[group] = SHRINK * rates[i], 0
        elif agreement > 0:
            rates[i] *= GROWTH
        pull[group] = rates[i] * g[group] / _entry_scale(squares[group])

    move = pull + push
    for i, group in enumerate(feasible.groups):
        excess = norm(move[group]) / (LONGEST * sizes[i])
        if excess > 1:
            move[group] /= excess
            rates[i] /= min(excess, GROWTH)
            at_full_length = True
        # Scaled entry by entry, g may point into the set. The outward part of ∇I holds it back.
        # A budget's projection is only accurate nearby, so there a step aims no further out.
        outward = gradient[group] - g[group]
        if outward.any() and not feasible.budgets:
            move[group] += min(rates[i], OUTWARD * sizes[i] / norm(outward)) * outward
    moved = feasible.project(eta + move, short)
    return State(moved, moved - eta, rates, sizes, squares, at_full_length)


def _entry_scale(squares: np.ndarray) -> np.ndarray:
    """The size of each entry's recent gradients, relative to its group's."""
    relative = squares / (squares.mean() or 1)
    return np.sqrt(relative + FAINTEST)


def fixed_step(state: State, gradient: np.ndarray, feasible: FeasibleSet, rate: float) -> State:
    """The paper's update, η ← P(η + α·∇I)."""
    return moved_to(state, feasible.project(state.eta + rate * gradient))


def moved_to(state: State, eta: np.ndarray) -> State:
    """The state after a move to `eta`."""
    return state._replace(eta=eta, move=eta - state.eta)


def afresh(state: State) -> State:
    """The same point, with no memory of the way there."""
    return state._replace(move=0 * state.move, rates=0 * state.rates, squares=0 * state.squares)


def with_rates(state: State, rates: np.ndarray, feasible: FeasibleSet) -> State:
    """The same point, from which to go on afresh at these `rates`, one for each entry."""
    return afresh(state)._replace(rates=np.array([rates[group[0]] for group in feasible.groups]))


def gently(state: State, gradient: np.ndarray, feasible: FeasibleSet) -> State:
    """The same point, from which to go on afresh with a short step, as it is near an optimum."""
    lengths = np.array([norm(gradient[group]) or np.inf for group in feasible.groups])
    return afresh(state)._replace(rates=PROBE * state.sizes / lengths)


def halve(state: State, feasible: FeasibleSet) -> State:
    """The same step, half as long."""
    before = state.eta - state.move
    moved = feasible.project(before + state.move / 2)
    return state._replace(eta=moved, move=moved - before, rates=state.rates / 2)

"""Projected gradient ascent as `start` and `step`, apart from any loop or score.

Each group of parameters has its own rate, which grows while the gradient keeps agreeing with the
last move and is halved when it turns against it. So nothing depends on the parameters' units.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from .._checks import natural_length
from .._graph import System
from .constraints import FeasibleSet

MOMENTUM = 0.8
GROWTH = 1.25
FIRST, LONGEST = 0.1, 0.2  # moves, as shares of the group's size; warm starts need them short


class State(NamedTuple):
    eta: np.ndarray
    move: np.ndarray  # the last one
    rates: np.ndarray  # one for each group; 0 until it has seen a gradient
    sizes: np.ndarray  # the largest that each group has been
    trust: float = 1.0  # the share of the longest move that is allowed
    striding: bool = False  # some group moves as far as it may


def start(system: System, feasible: FeasibleSet) -> State:
    sizes = [norm(system.eta[group]) or natural_length(system, group) for group in feasible.groups]
    return State(system.eta, 0 * system.eta, np.zeros(len(sizes)), np.array(sizes))


def step(state: State, gradient: np.ndarray, feasible: FeasibleSet) -> State:
    """η ← P(η + rate·∇I + momentum·last move)."""
    eta, rates, sizes = state.eta, state.rates.copy(), state.sizes.copy()
    pull, push = np.zeros_like(eta), MOMENTUM * state.move
    for i, group in enumerate(feasible.groups):
        sizes[i] = max(sizes[i], norm(eta[group]))
        if slope := norm(gradient[group]):
            # On a boundary most of the gradient is projected away, so the rate needs a ceiling.
            rates[i] = min(rates[i] or FIRST * sizes[i] / slope, 2 * sizes[i] / slope)
        pull[group] = rates[i] * gradient[group]

    uphill, striding = feasible.project(eta + pull) - eta, False
    for i, group in enumerate(feasible.groups):
        if (agreement := uphill[group] @ state.move[group]) < 0:  # overshot
            rates[i], pull[group], push[group] = rates[i] / 2, pull[group] / 2, 0
        elif agreement > 0:
            rates[i] *= GROWTH

    move = feasible.project(eta + pull + push) - eta
    for i, group in enumerate(feasible.groups):
        if (excess := norm(move[group]) / (state.trust * LONGEST * sizes[i])) > 1:
            move[group] /= excess
            rates[i] /= min(excess, GROWTH)
            striding = True
    moved = feasible.project(eta + move)
    return State(moved, moved - eta, rates, sizes, min(1.1 * state.trust, 1), striding)


def halve(state: State, feasible: FeasibleSet) -> State:
    """The same step, half as long."""
    before = state.eta - state.move
    moved = feasible.project(before + state.move / 2)
    return state._replace(eta=moved, move=moved - before, rates=state.rates / 2)


def shake(state: State, feasible: FeasibleSet, rng: np.random.Generator) -> State:
    """A random move, a quarter of each group's size: the way off a saddle or a plateau."""
    eta = state.eta.copy()
    for group in feasible.groups:
        eta[group] += rng.standard_normal(len(group)) * np.sqrt(np.mean(eta[group] ** 2)) / 4
    moved = feasible.project(eta)
    return state._replace(eta=moved, move=moved - state.eta, rates=0 * state.rates)


def fixed_step(state: State, gradient: np.ndarray, feasible: FeasibleSet, rate: float) -> State:
    """The paper's update, η ← P(η + α·∇I)."""
    eta, tuned = state.eta.copy(), np.concatenate(feasible.groups)
    eta[tuned] += rate * gradient[tuned]
    moved = feasible.project(eta)
    return state._replace(eta=moved, move=moved - state.eta)

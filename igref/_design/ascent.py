"""Projected gradient ascent as `start` and `step`, apart from any loop or score.

Each group of parameters has its own rate, which grows while the gradient keeps agreeing with the
last move and shrinks when it turns against it. So nothing depends on the parameters' units.
Within a group, an entry whose gradient has been small gets a longer step, as in RMSprop.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from .._checks import natural_length
from .._graph import System
from .constraints import FeasibleSet

MOMENTUM = 0.9
GROWTH, SHRINK = 1.2, 0.7
PROBE, FIRST, LONGEST = 0.01, 0.1, 0.2  # moves, as shares of the group's size


class State(NamedTuple):
    eta: np.ndarray
    move: np.ndarray  # the last one
    rates: np.ndarray  # one for each group; 0 until it has seen a gradient
    sizes: np.ndarray  # the largest that each group has been
    squares: np.ndarray  # of each entry's recent gradients
    trust: float = 1.0  # the share of the longest move that is allowed
    striding: bool = False  # some group moves as far as it may


def start(system: System, feasible: FeasibleSet) -> State:
    sizes = [norm(system.eta[group]) or natural_length(system, group) for group in feasible.groups]
    return State(system.eta, 0 * system.eta, np.zeros(len(sizes)), np.array(sizes), 0 * system.eta)


def step(state: State, gradient: np.ndarray, feasible: FeasibleSet) -> State:
    """η ← P(η + rate·g + momentum·last move), with g the part of ∇I that stays feasible."""
    eta, rates, sizes = state.eta, state.rates.copy(), state.sizes.copy()
    short = np.zeros_like(eta)  # for each entry, the rate of a short probe
    for i, group in enumerate(feasible.groups):
        sizes[i] = max(sizes[i], norm(eta[group]))
        if slope := norm(gradient[group]):
            rates[i] = rates[i] or FIRST * sizes[i] / slope
            short[group] = min(rates[i], PROBE * sizes[i] / slope)
    # On a boundary most of ∇I points outward. Without that part, a step stays near the set.
    g = (feasible.project(eta + short * gradient) - eta) / np.where(short, short, np.inf)

    squares = 0.9 * state.squares + g**2
    pull, push, striding = np.zeros_like(eta), MOMENTUM * state.move, False
    for i, group in enumerate(feasible.groups):
        if (agreement := g[group] @ state.move[group]) < 0:  # overshot
            rates[i], push[group] = SHRINK * rates[i], 0
        elif agreement > 0:
            rates[i] *= GROWTH
        share = squares[group] / (squares[group].mean() or 1)
        pull[group] = rates[i] * g[group] / np.sqrt(share + 0.01)

    move = pull + push
    for i, group in enumerate(feasible.groups):
        if (excess := norm(move[group]) / (state.trust * LONGEST * sizes[i])) > 1:
            move[group] /= excess
            rates[i] /= min(excess, GROWTH)
            striding = True
    moved = feasible.project(eta + move)
    return State(moved, moved - eta, rates, sizes, squares, min(1.1 * state.trust, 1), striding)


def halve(state: State, feasible: FeasibleSet) -> State:
    """The same step, half as long."""
    before = state.eta - state.move
    moved = feasible.project(before + state.move / 2)
    return state._replace(eta=moved, move=moved - before, rates=state.rates / 2)


def shake(state: State, feasible: FeasibleSet, rng: np.random.Generator) -> Iterator[State]:
    """A random move of a third of each group's size, in short steps: the way off a saddle."""
    kick = np.zeros_like(state.eta)
    for group in feasible.groups:
        kick[group] = rng.standard_normal(len(group)) * np.sqrt(np.mean(state.eta[group] ** 2)) / 3
    path = [feasible.project(state.eta + share * kick) for share in np.linspace(0, 1, 5)]
    for before, eta in pairwise(path):
        yield state._replace(eta=eta, move=eta - before, rates=0 * state.rates, squares=0 * eta)


def fixed_step(state: State, gradient: np.ndarray, feasible: FeasibleSet, rate: float) -> State:
    """The paper's update, η ← P(η + α·∇I)."""
    eta, tuned = state.eta.copy(), np.concatenate(feasible.groups)
    eta[tuned] += rate * gradient[tuned]
    moved = feasible.project(eta)
    return state._replace(eta=moved, move=moved - state.eta)

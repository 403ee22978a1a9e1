"""The ascent as a pure `start` and `step`: move, fine-tune the scores, take the new gradient."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..checks.jumps import check_jumps_along
from ..estimate.fitting import fit_all
from ..estimate.gradient.averages import gradient_at
from ..estimate.measurement import Error, Measurement
from ..estimate.path.pieces import HARMLESS, MOST_PIECES, integrate, smooth_pieces
from ..estimate.problem import Problem
from ..method.learner import Learner
from ..model.laws import OutOfDomain
from ..model.system import System
from ..scores.fit import Caveat, Fits
from ..scores.mixture import Minibatches
from . import optimiser
from .feasible import FeasibleSet

# All empirical.
BENT = 0.2  # a step over which the derivative changes by this fraction needs more than its ends
LONG = 0.015  # nats: a step that gains more does too
CELLS = 16  # cells in the grid that finds a steep stretch within a step
HALVINGS = 5  # times to halve a step that leaves the domain of some node

TOO_ABRUPT = Caveat(
    "the signals changed abruptly too often within a step, so the recorded progress may be wrong; "
    "take the value at the end from mutual_information"
)


@dataclass(frozen=True)
class Ascent:
    """What stays the same from step to step."""

    problem: Problem
    feasible: FeasibleSet
    learner: Learner
    minibatches: Minibatches | None = None  # if the ascent begins on them

    @property
    def systems(self) -> list[System]:
        """The graphs that are differentiated: the objective's, and each budget's."""
        return [self.problem.system, *(budget.system for budget in self.feasible.budgets)]


class Position(NamedTuple):
    """The state of an ascent at one point."""

    state: optimiser.State  # η, and the optimiser's memory
    scores: Fits
    gradient: np.ndarray
    caveats: tuple[Caveat, ...]  # from the scores, the log densities and the last move
    progress: float = 0.0  # nats gained since the start: the path integral of the gradients
    moves: int = 0
    stalled: bool = False  # the optimiser gains no more, although the point is not stationary
    error: Error | None = None  # the gradient's, where it has been measured
    value: Measurement | None = None  # the objective's, likewise


def start(ascent: Ascent, eta: np.ndarray, rng: np.random.Generator) -> Position:
    """The position at `eta`, with scores that are fitted from scratch."""
    state = optimiser.start(ascent.problem.system.at(eta), ascent.feasible)
    return _learn_at(ascent, state, {}, 1.0, rng)


def step(ascent: Ascent, position: Position, effort: float, rng: np.random.Generator) -> Position:
    """One step uphill, with the scores fine-tuned at this `effort`."""
    state = optimiser.step(position.state, position.gradient, ascent.feasible)
    return move(ascent, position, state, effort, rng)


def move(
    ascent: Ascent,
    position: Position,
    state: optimiser.State,
    effort: float,
    rng: np.random.Generator,
) -> Position:
    """Go to `state`, and add the path integral over the move to the progress."""
    for halvings_left in range(HALVINGS, -1, -1):
        try:
            there = _learn_at(ascent, state, position.scores, effort, rng)
            break
        except OutOfDomain:
            if not halvings_left:
                raise
            state = optimiser.halve(state, ascent.feasible)
    for system in ascent.systems:
        check_jumps_along(system.at(position.state.eta), state.eta)

    def derivative(low: float, high: float, t: float) -> float:
        """The derivative along the piece from `low` to `high`, at the fraction `t` of it."""
        between = state._replace(eta=position.state.eta + (low + t * (high - low)) * state.move)
        gradient = _learn_at(ascent, between, there.scores, effort, rng).gradient
        return (high - low) * gradient @ state.move

    first, last = position.gradient @ state.move, there.gradient @ state.move
    pieces = smooth_pieces(ascent.problem.at(position.state.eta), state.eta, CELLS)
    gain, caveats = (first + last) / 2, there.caveats
    # A move follows its first gradient's noise, which the ends of a bent step would count as gain.
    # And the ends of a long step may agree across a hump.
    is_bent, is_long = abs(first - last) > BENT * abs(first), abs(gain) > LONG
    if len(pieces) > 1 or is_bent or is_long:
        guess = gain if len(pieces) == 1 else np.inf
        parts = [integrate(partial(derivative, *ends), HARMLESS, guess=guess) for ends in pieces]
        gain = sum(part.value for part in parts)
        if len(pieces) >= MOST_PIECES or not all(part.settled for part in parts):
            caveats += (TOO_ABRUPT,)
    progress = position.progress + float(gain)
    return there._replace(caveats=caveats, progress=progress, moves=position.moves + 1)


def fresh_gradient(
    ascent: Ascent, position: Position, effort: float, rng: np.random.Generator, eta: np.ndarray
) -> np.ndarray:
    """A fresh gradient at `eta`, which is near the `position`."""
    return _learn_at(
        ascent, position.state._replace(eta=eta), position.scores, effort, rng
    ).gradient


def _learn_at(
    ascent: Ascent, state: optimiser.State, previous: Fits, effort: float, rng: np.random.Generator
) -> Position:
    """The gradient at a new η. The scores drift with η, so fine-tune the `previous` ones first."""
    here = ascent.problem.at(state.eta)
    scores = fit_all(here.requests(rng), ascent.learner, effort, previous)
    found = gradient_at(here, ascent.learner, scores, effort, rng)
    return Position(state, scores, found.value, found.caveats)

"""The ascent as a pure `start` and `step`: move, fine-tune the scores, take the new gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..checks.jumps import check_jumps_along
from ..estimate import shaping
from ..estimate.control import DROPPED
from ..estimate.efforts import Tops
from ..estimate.parts import doubts_of, first_fits
from ..estimate.pathwise import DRAWS, products
from ..estimate.pieces import MOST_PIECES, smooth_pieces
from ..estimate.problem import Problem
from ..method.learner import Learner
from ..model.laws import OutOfDomain
from ..model.system import System
from ..scores.fit import Doubt, Fits
from . import optimiser
from .feasible import FeasibleSet

# All empirical. A step's bend is the change of the slope over it, in nats.
STRAIGHT, STRAIGHT_SHARE = 1e-4, 0.2  # below this bend, or this share of the slope, the ends do
BENT = 0.02
BISECTIONS = 14  # enough for a level that falls to its floor in one step
CELLS = 16  # of the grid that finds a steep stretch within a step
HALVINGS = 5  # of a step that leaves the domain of some node

TOO_ABRUPT = Doubt(
    "the signals changed abruptly too often within a step, so the recorded progress may be wrong; "
    "take the value at the end from mutual_information"
)


@dataclass(frozen=True)
class Ascent:
    """What stays the same from step to step."""

    problem: Problem
    feasible: FeasibleSet
    learner: Learner

    @property
    def systems(self) -> list[System]:
        """The graphs that are differentiated: the objective's, and each budget's."""
        return [self.problem.system, *(budget.system for budget in self.feasible.budgets)]


class Learned(NamedTuple):
    """What is learned at one η."""

    scores: Fits
    gradient: np.ndarray
    doubts: tuple[Doubt, ...]  # of the scores and the log densities


class Position(NamedTuple):
    """Where an ascent stands."""

    state: optimiser.State  # η, and the optimiser's memory
    scores: Fits
    gradient: np.ndarray
    doubts: tuple[Doubt, ...]
    progress: float  # nats gained since the start: the path integral of the gradients
    moves: int = 0


def start(ascent: Ascent, eta: np.ndarray, rng: np.random.Generator) -> Position:
    learned = _gradient_at(ascent, eta, {}, 1.0, rng)
    state = optimiser.start(ascent.problem.system.at(eta), ascent.feasible)
    return Position(state, *learned, progress=0.0)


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
            learned = _gradient_at(ascent, state.eta, position.scores, effort, rng)
            break
        except OutOfDomain:
            if not halvings_left:
                raise
            state = optimiser.halve(state, ascent.feasible)
    for system in ascent.systems:
        check_jumps_along(system.at(position.state.eta), state.eta)

    def slope(t: float) -> float:
        eta = state.eta - (1 - t) * state.move
        return _gradient_at(ascent, eta, learned.scores, effort, rng).gradient @ state.move

    first, last = position.gradient @ state.move, learned.gradient @ state.move
    bend = abs(first - last)
    pieces = smooth_pieces(ascent.problem.at(position.state.eta), state.eta, CELLS)
    if len(pieces) >= MOST_PIECES:
        learned = learned._replace(doubts=(*learned.doubts, TOO_ABRUPT))
    if bend > BENT or len(pieces) > 1:
        at_cuts = [first, *(slope(cut) for cut, _ in pieces[1:]), last]
        parts = zip(pieces, pairwise(at_cuts), strict=True)
        gain = sum(_simpson(slope, ends, slopes, BISECTIONS) for ends, slopes in parts)
        state = state._replace(trust=state.trust * (2 * BENT / max(bend, 2 * BENT)) ** 0.5)
    elif bend > max(STRAIGHT_SHARE * abs(first), STRAIGHT) and not ascent.problem.affine:
        gain = slope(0.5)  # the move followed the first gradient's noise, which is no gain
    else:
        gain = (first + last) / 2
    return Position(state, *learned, position.progress + float(gain), position.moves + 1)


def _simpson(
    slope: Callable[[float], float],
    ends: tuple[float, float],
    slopes: tuple[float, float],
    depth: int,
) -> float:
    """Simpson's rule, bisected where it is curved, as beside a variance or a weight near zero."""
    (a, b), (first, last) = ends, slopes
    centre = (a + b) / 2
    middle = slope(centre)
    if depth == 0 or (b - a) * abs(first - 2 * middle + last) <= BENT:
        return (b - a) * (first + 4 * middle + last) / 6
    left = _simpson(slope, (a, centre), (first, middle), depth - 1)
    return left + _simpson(slope, (centre, b), (middle, last), depth - 1)


def _gradient_at(
    ascent: Ascent, eta: np.ndarray, previous: Fits, effort: float, rng: np.random.Generator
) -> Learned:
    """The scores drift with η, so fine-tune them first."""
    here = ascent.problem.at(eta)
    scores = here.fit(here.requests(rng), ascent.learner, effort, previous)
    (product,) = products(here, scores, here.draws(DRAWS * effort, rng))
    gradient, doubts = (
        product.controlled(),
        doubts_of(scores) + (DROPPED,) * (not product.has_control),
    )
    for average in shaping.averages(here, ascent.learner, rng, [effort], Tops(effort, effort)):
        densities = first_fits(average.parts)
        gradient = gradient + average.measure(densities, [], effort).replicates.mean(axis=0)
        doubts += doubts_of(densities)
    return Learned(scores, gradient, doubts)

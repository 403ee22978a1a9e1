"""One run of the ascent, from one start to where it stops, and what can be said of it."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ..common.runtime import one_thread, progress
from ..estimate.pieces import HARMLESS
from ..estimate.problem import Problem
from ..scores.fit import Doubt
from . import diagnosis, optimiser
from .ascent import Ascent, Position, move, start, step
from .diagnosis import Diagnosis
from .history import History, Step

# All empirical.
EFFORT = 1 / 8  # of fine-tuning, at each step
WINDOW = 7  # steps over which the gain is judged
MANY = 8  # from this many parameters on, saddles are common
SHAKES, SHAKE_SIZE = 2, 1 / 3  # the size is a share of each group's
QUICK = 0.2  # only an ascent that settles within this share of its steps can afford shaking


@dataclass(frozen=True)
class Schedule:
    max_steps: int = 500
    tolerance: float = 1.5e-4
    step_size: float | None = None  # for the paper's fixed steps


class Run(NamedTuple):
    eta: np.ndarray
    history: History
    stopped: str  # "converged", "steps", "stationary" or "interrupted"
    diagnosis: Diagnosis = Diagnosis()


@one_thread()
def run(
    ascent: Ascent,
    schedule: Schedule,
    eta: np.ndarray,
    rng: np.random.Generator,
    guides: Sequence[Problem] = (),
) -> Run:
    """Ascend from `eta`: first in each of the `guides`, and then in the objective itself."""
    unflatten, steps, reaches = ascent.feasible.layout.unflatten, [], []
    doubts: dict[Doubt, None] = {}  # each once, in order

    def record(positions: Iterator[Position]) -> Position:
        for here in progress(positions, "ascent"):
            steps.append(Step(unflatten(here.state.eta), unflatten(here.gradient), here.progress))
            reaches.append(diagnosis.reach(ascent, here, here.gradient))
            doubts.update(dict.fromkeys(here.doubts))
        return here

    try:
        first = start(ascent, eta, rng)
        here = record(chain([first], _follow(ascent, schedule, first, guides, rng)))
        guided = len(steps)
        last = record(_stage(ascent, schedule, here, rng, SHAKES))
        settled = len(steps) - guided < schedule.max_steps
        found = diagnosis.diagnose(ascent, first, last, max(reaches), rng).with_doubts(doubts)
    except KeyboardInterrupt:
        reached = ascent.feasible.layout.flatten(steps[-1].params) if steps else eta
        return Run(reached, History(steps), "interrupted")
    if found.flat_start and last.progress < HARMLESS:
        return Run(last.state.eta, History(steps), "stationary", found)
    found = found._replace(unfinished=not settled and schedule.step_size is None)
    return Run(last.state.eta, History(steps), "converged" if settled else "steps", found)


def _follow(
    ascent: Ascent,
    schedule: Schedule,
    here: Position,
    guides: Sequence[Problem],
    rng: np.random.Generator,
) -> Iterator[Position]:
    """Go where the ascent of each guide goes. The gradient and the progress stay our own."""
    for problem in guides:
        guide = replace(ascent, problem=problem)
        for leader in _stage(guide, schedule, start(guide, here.state.eta, rng), rng, shakes=0):
            here = _jump(ascent, here, leader.state.eta, rng)
            yield here


def _stage(
    ascent: Ascent, schedule: Schedule, here: Position, rng: np.random.Generator, shakes: int
) -> Iterator[Position]:
    """At most `max_steps` steps in one objective."""
    if schedule.step_size is not None:
        positions = _fixed_steps(ascent, here, schedule.step_size, rng)
    else:
        positions = _settle_well(ascent, here, schedule, rng, shakes)
    return islice(positions, schedule.max_steps)


def _fixed_steps(
    ascent: Ascent, here: Position, rate: float, rng: np.random.Generator
) -> Iterator[Position]:
    while True:
        state = optimiser.fixed_step(here.state, here.gradient, ascent.feasible, rate)
        here = move(ascent, here, state, 1.0, rng)
        yield here


def _settle(
    ascent: Ascent, here: Position, tolerance: float, rng: np.random.Generator
) -> Generator[Position, None, Position]:
    """Step until the objective has stayed within `tolerance` for a while."""
    calm = [here.progress]
    while len(calm) <= WINDOW or np.ptp(calm) >= tolerance:
        here = step(ascent, here, EFFORT, rng)
        calm = [here.progress] if here.state.striding else [*calm[-WINDOW:], here.progress]
        yield here
    return here


def _settle_well(
    ascent: Ascent, here: Position, schedule: Schedule, rng: np.random.Generator, shakes: int
) -> Iterator[Position]:
    """Settle. That may be on a saddle, so shake the point, settle again and keep the better."""
    last_shake = here.moves + QUICK * schedule.max_steps
    here = yield from _settle(ascent, here, schedule.tolerance, rng)
    for _ in range(shakes):
        if ascent.feasible.layout.tuned.sum() < MANY or here.moves >= last_shake:
            break
        eta, feasible = here.state.eta, ascent.feasible.halfway_down(here.state.eta)
        kick = SHAKE_SIZE * feasible.random_move(eta, rng)
        shaken = _jump(ascent, here, feasible.project(eta + kick), rng)
        yield shaken
        shaken = yield from _settle(ascent, shaken, schedule.tolerance, rng)
        if shaken.progress >= here.progress:
            here = shaken
        else:
            here = here._replace(moves=shaken.moves)
            yield here


def _jump(ascent: Ascent, here: Position, eta: np.ndarray, rng: np.random.Generator) -> Position:
    """Move to `eta`, which the optimiser did not choose, so it starts afresh there."""
    there = move(ascent, here, optimiser.moved_to(here.state, eta), EFFORT, rng)
    return there._replace(state=optimiser.afresh(there.state))

"""One run of the ascent, from one start to where it stops, and what can be said of it."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ..common.runtime import one_thread, progress
from ..estimate.measurement import Measurement
from ..estimate.path.pieces import HARMLESS
from ..estimate.problem import Problem
from ..model.laws import OutOfDomain
from ..scores.fit import Caveat
from . import diagnosis, minibatch, optimiser, stopping
from .ascent import Ascent, Position, fresh_gradient, move, start, step
from .diagnosis import Diagnosis
from .history import History
from .monitor import Monitor, Recorder, Stop, ending_at_its_best
from .projection import Infeasible

# All empirical.
EFFORT = 1 / 8  # the effort of fine-tuning at each step
# The gains along the projected gradient, in tolerances, for which an ascent goes on (one line shows
# only a part of what is left), and for which one that cannot has stalled.
RESUME, STALL = 1 / 4, 10
MANY = 8  # from this many parameters on, saddles are common
PERTURBATIONS, PERTURBATION_SIZE = 2, 1 / 3  # the size is a fraction of each group's
QUICK = 0.2  # only an ascent that settles within this fraction of its steps is perturbed

CUT_SHORT = ("interrupted", "callback", "time")  # the reasons that end all runs of a call
STALLED = (
    "the ascent stalled where the projected gradient is not zero, so this is no optimum. The graph "
    "may fail just beyond it, or the parameters may differ widely in scale: bound them with a Box, "
    "or rescale them, and start again from these"
)


@dataclass(frozen=True)
class Schedule:
    """How long an ascent goes on."""

    max_steps: int = 500
    tolerance: float = 1.5e-4
    step_size: float | None = None  # for the paper's fixed steps


class Run(NamedTuple):
    """The end of one ascent, and the way there."""

    eta: np.ndarray
    history: History
    stopped: str  # as `Optimum` lists them
    diagnosis: Diagnosis = Diagnosis()
    value: Measurement | None = None  # the objective at its end, if that has been measured


@one_thread()
def run(
    ascent: Ascent,
    schedule: Schedule,
    eta: np.ndarray,
    rng: np.random.Generator,
    guides: Sequence[Problem] = (),
    monitor: Monitor | None = None,
) -> Run:
    """Ascend from `eta`: first in the `guides`, which are noisier problems, and then in our own."""
    recorder, steepest = Recorder(ascent.feasible, monitor or Monitor()), 0.0
    caveats: dict[Caveat, None] = {}  # each once, in order

    def record(positions: Iterator[Position]) -> Position:
        nonlocal steepest
        for here in progress(positions, "ascent"):
            steepest = max(steepest, diagnosis.first_order_gain(ascent, here, here.gradient))
            caveats.update(dict.fromkeys(here.caveats))
            recorder.add(here.state.eta, here.gradient, here.progress)
        return here

    def cut_short(stopped: str, *warnings: str) -> Run:
        found = Diagnosis(doubts=(*recorder.runaways, *warnings)).with_caveats(caveats)
        return run_up_to(ascent, eta, recorder.history, stopped)._replace(diagnosis=found)

    try:
        first = _start(ascent, eta, rng)
        try:
            here = record(chain([first], _follow(ascent, schedule, first, guides, rng)))
            guided = len(recorder.history)
            last = record(_stage(ascent, schedule, here, rng, PERTURBATIONS))
        except (Infeasible, OutOfDomain) as failure:
            return cut_short("stalled", f"the ascent stalled, for at its next step {failure}")
        found = diagnosis.diagnose(ascent, first, last, steepest, rng).with_caveats(caveats)
    except KeyboardInterrupt:
        return cut_short("interrupted")
    except Stop as stop:
        return cut_short(str(stop))

    if found.flat_start and last.progress < HARMLESS:
        stopped = "stationary"
    elif len(recorder.history) - guided >= schedule.max_steps:
        stopped, found = "steps", found._replace(unfinished=schedule.step_size is None)
        found = found.with_warnings(recorder.runaways)
    elif last.stalled:
        stopped, found = "stalled", found.with_warnings([STALLED, *recorder.runaways])
    else:
        stopped = "converged"
    return Run(last.state.eta, recorder.history, stopped, found, last.value)


def run_up_to(ascent: Ascent, eta: np.ndarray, history: History, stopped: str) -> Run:
    """The run from `eta` that was cut short after the steps of `history`."""
    history = ending_at_its_best(history)
    reached = ascent.feasible.layout.flatten(history[-1].params) if history else eta
    return Run(reached, history, stopped)


def _start(ascent: Ascent, eta: np.ndarray, rng: np.random.Generator) -> Position:
    return (minibatch.start if ascent.minibatches else start)(ascent, eta, rng)


def _follow(
    ascent: Ascent,
    schedule: Schedule,
    here: Position,
    guides: Sequence[Problem],
    rng: np.random.Generator,
) -> Iterator[Position]:
    """Go where the ascent of each guide goes. The gradient and the progress stay our own."""
    jump = minibatch.jump if ascent.minibatches else _jump
    for problem in guides:
        batches = ascent.minibatches and minibatch.minibatches_for(problem, ascent.learner)
        guide = replace(ascent, problem=problem, minibatches=batches)
        for leader in _stage(guide, schedule, _start(guide, here.state.eta, rng), rng, 0):
            here = jump(ascent, here, leader.state.eta, rng)
            yield here


def _stage(
    ascent: Ascent, schedule: Schedule, here: Position, rng: np.random.Generator, perturbations: int
) -> Iterator[Position]:
    """The steps in one objective, `max_steps` at most."""
    if schedule.step_size is not None:
        positions = _fixed_steps(ascent, here, schedule.step_size, rng)
    elif ascent.minibatches:
        positions = _minibatch_ascent(ascent, here, schedule, rng)
    else:
        positions = _perturbed_ascent(ascent, here, schedule, rng, perturbations)
    return islice(positions, schedule.max_steps)


def _fixed_steps(
    ascent: Ascent, here: Position, rate: float, rng: np.random.Generator
) -> Iterator[Position]:
    while True:
        state = optimiser.fixed_step(here.state, here.gradient, ascent.feasible, rate)
        here = move(ascent, here, state, 1.0, rng)
        yield here


def _minibatch_ascent(
    ascent: Ascent, here: Position, schedule: Schedule, rng: np.random.Generator
) -> Iterator[Position]:
    """Ascend on minibatches, and finish with accurate steps if those promise more."""
    tolerance = minibatch.TOLERANCES * schedule.tolerance
    here, is_final = yield from minibatch.ascend(ascent, here, tolerance, schedule.max_steps, rng)
    if not is_final:
        fresh = start(ascent, here.state.eta, rng)
        state = optimiser.gently(here.state, fresh.gradient, ascent.feasible)
        here = fresh._replace(state=state, progress=here.progress, moves=here.moves)
        yield from _converge(ascent, here, tolerance, rng)


def _level_off(
    ascent: Ascent, here: Position, tolerance: float, rng: np.random.Generator
) -> Generator[Position, None, Position]:
    """Step until the objective has stayed within `tolerance` for a while."""
    recent = [here.progress]
    while not stopping.has_levelled_off(recent, tolerance):
        here = step(ascent, here, EFFORT, rng)
        recent = [here.progress] if here.state.at_full_length else [*recent, here.progress]
        yield here
    return here


def _converge(
    ascent: Ascent, here: Position, tolerance: float, rng: np.random.Generator
) -> Generator[Position, None, Position]:
    """Level off, and go on for as long as the point is not stationary and going on gains."""
    feasible, before = ascent.feasible, -np.inf
    while True:
        here = yield from _level_off(ascent, here, tolerance, rng)
        if here.progress >= before + tolerance:  # so each way on is worth another try
            before, may_resume, may_leave_zero = here.progress, True, True
        eta, fresh = here.state.eta, partial(fresh_gradient, ascent, here, EFFORT, rng)
        uphill_rates = partial(stopping.uphill_rates, eta, here.gradient, feasible, fresh)
        if may_resume and (rates := uphill_rates(RESUME * tolerance)) is not None:
            here = here._replace(state=optimiser.with_rates(here.state, rates, feasible))
            may_resume = False
        elif may_leave_zero and (moved := stopping.off_zero(eta, feasible, fresh)) is not None:
            here, may_leave_zero = _jump(ascent, here, moved, rng), False
            yield here
        else:
            break
    if not may_resume and uphill_rates(STALL * tolerance) is not None:
        here = here._replace(stalled=True)
        yield here
    return here


def _perturbed_ascent(
    ascent: Ascent, here: Position, schedule: Schedule, rng: np.random.Generator, perturbations: int
) -> Iterator[Position]:
    """Converge. That may be on a saddle, so perturb the point, converge again, keep the better."""
    latest = here.moves + QUICK * schedule.max_steps
    here = yield from _converge(ascent, here, schedule.tolerance, rng)
    for _ in range(perturbations):
        if ascent.feasible.layout.tuned.sum() < MANY or here.moves >= latest:
            break
        eta, feasible = here.state.eta, ascent.feasible.near(here.state.eta)
        perturbation = PERTURBATION_SIZE * feasible.random_move(eta, rng)
        try:
            other = _jump(ascent, here, feasible.project(eta + perturbation), rng)
        except (Infeasible, OutOfDomain):  # the point that was reached is none the worse for it
            continue
        yield other
        other = yield from _converge(ascent, other, schedule.tolerance, rng)
        if other.progress >= here.progress:
            here = other
        else:
            here = here._replace(moves=other.moves)
            yield here


def _jump(ascent: Ascent, here: Position, eta: np.ndarray, rng: np.random.Generator) -> Position:
    """Move to `eta`, which the optimiser did not choose, so it starts afresh there."""
    there = move(ascent, here, optimiser.moved_to(here.state, eta), EFFORT, rng)
    return there._replace(state=optimiser.afresh(there.state))

"""One run of ascent from one start, with the scores fine-tuned as the parameters drift."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from .._gradient import REPLICATES, measure
from .._graph import NotFinite
from .._problem import Problem
from .._results import axes
from .._runtime import one_thread, progress
from .._samples import Learner
from . import ascent
from .constraints import FeasibleSet

ROUGH, FINE = 1 / 8, 1 / 2  # the efforts of fine-tuning: on the way, and to settle
WINDOW = 7  # steps over which the gain is judged
BENT = 0.02  # nats: a step over which the slope changes by more is too long for two points
MANY = 8  # from this many parameters on, saddles are common
VANISHES = (
    "the gradient vanishes at the start, which may be a minimum or a saddle, so any way out was "
    "chosen by noise; start away from zero, or use restarts="
)


class Step(NamedTuple):
    params: dict[str, Any]
    gradient: dict[str, Any]
    progress: float  # nats gained since the start: the path integral of the gradients


class History(tuple[Step, ...]):
    """The steps of an ascent, each with `.params`, `.gradient` and `.progress`."""

    def __repr__(self) -> str:
        return f"History({len(self)} steps, {self[-1].progress if self else 0:+.6g} nats)"

    def plot(self, ax: Any = None) -> Any:
        """The progress in the objective against the step."""
        ax = axes(ax)
        ax.plot([step.progress for step in self], marker=".")
        ax.set(xlabel="step", ylabel="gain in the objective (nats)")
        return ax


class Run(NamedTuple):
    eta: np.ndarray
    history: History
    stopped: str  # "converged", "steps", "stationary" or "interrupted"
    warnings: list[str]  # returned, because a worker's own would never reach the user


@dataclass(frozen=True)
class Climber:
    """The settings of an ascent."""

    feasible: FeasibleSet
    learner: Learner
    max_steps: int = 500
    tolerance: float = 1.5e-4
    step_size: float | None = None

    @one_thread()
    def climb(self, stages: Sequence[Problem], eta: np.ndarray, rng: np.random.Generator) -> Run:
        """Ascend each problem in turn, from where the one before it ended."""
        steps: list[Step] = []
        warnings, settled = [], False
        try:
            for problem in stages:
                walk = Walk(self, problem.at(eta), steps, rng)
                if len(steps) == 1 and walk.flat:
                    warnings.append(VANISHES)
                settled = self._ascend(walk, polish=problem is stages[-1])
                eta = walk.state.eta
        except KeyboardInterrupt:
            eta = self.feasible.layout.flatten(steps[-1].params) if steps else eta
            return Run(eta, History(steps), "interrupted", warnings)

        stopped = "converged" if settled else "steps"
        if warnings and steps[-1].progress < 10 * self.tolerance:
            stopped = "stationary"
        elif not settled and self.step_size is None:
            warnings.append(
                f"the ascent was still gaining after {self.max_steps} steps; raise max_steps, "
                "and check that the constraint bounds the objective"
            )
        return Run(eta, History(steps), stopped, warnings)

    def _ascend(self, walk: "Walk", polish: bool) -> bool:
        """Whether the walk settled within its steps."""
        if self.step_size is not None:
            for _ in progress(range(self.max_steps), "ascent"):
                walk.go(
                    ascent.fixed_step(walk.state, walk.gradient, self.feasible, self.step_size), 1
                )
            return False
        settled = walk.settle(ROUGH, 4 * self.tolerance)
        if not (settled and polish):
            return settled
        for _ in range(2 if sum(map(len, self.feasible.groups)) >= MANY else 0):
            if walk.steps_left > 0.8 * self.max_steps:  # a slow ascent cannot afford it
                walk.try_shaking(4 * self.tolerance)
        walk.state = walk.state._replace(rates=4 * walk.state.rates)  # less noise allows more
        return walk.settle(FINE, self.tolerance)


class Walk:
    """Where an ascent stands: its state, scores and gradient. It records each point in `steps`."""

    def __init__(
        self, climber: Climber, problem: Problem, steps: list[Step], rng: np.random.Generator
    ) -> None:
        self.learner, self.feasible = climber.learner, climber.feasible
        self.problem, self.steps, self.rng = problem, steps, rng
        self.steps_left = climber.max_steps
        self.state = ascent.start(problem.system, self.feasible)
        self.scores = problem.fit(self.learner, rng, 1.0)
        replicates = [problem.draws(2**12, rng) for _ in range(REPLICATES)]
        self.gradient, error, _ = measure(problem, self.scores, [], replicates)
        self._record(steps[-1].progress if steps else 0.0)

        groups, tuned = self.feasible.groups, np.concatenate(self.feasible.groups)
        reach = self.state.sizes @ [norm(self.gradient[group]) for group in groups]
        self.flat = norm(self.gradient[tuned]) <= 5 * norm(error[tuned]) or reach < 1e-5

    def go(self, state: ascent.State, effort: float, reached: float | None = None) -> None:
        """Move to `state`. The gain is the path integral over the move, unless it is `reached`."""
        for tries_left in range(5, -1, -1):
            try:
                gradient = self._gradient_at(state.eta, effort)
                break
            except NotFinite:  # the move left the domain of some node, so stop short of that
                if not tries_left:
                    raise
                state = ascent.halve(state, self.feasible)
        first, last = self.gradient @ state.move, gradient @ state.move
        gain = (first + last) / 2  # the trapezoid rule
        if abs(last - first) > BENT and reached is None:
            middle = self._gradient_at(state.eta - state.move / 2, effort) @ state.move
            gain = (first + 4 * middle + last) / 6  # Simpson's
            state = state._replace(trust=state.trust * min(2 * BENT / abs(last - first), 1) ** 0.5)
        self.state, self.gradient, self.steps_left = state, gradient, self.steps_left - 1
        self._record(self.steps[-1].progress + gain if reached is None else reached)

    def settle(self, effort: float, tolerance: float) -> bool:
        """Step until the objective stays within `tolerance` for a while. False if steps run out."""
        calm = 0
        for _ in progress(range(self.steps_left), "ascent"):
            self.go(ascent.step(self.state, self.gradient, self.feasible), effort)
            calm = 0 if self.state.striding else calm + 1
            if (
                calm >= WINDOW
                and np.ptp([s.progress for s in self.steps[-WINDOW - 1 :]]) < tolerance
            ):
                return True
        return False

    def try_shaking(self, tolerance: float) -> None:
        """Settle again from a shaken point, and come back if that ends lower."""
        state, height = self.state, self.steps[-1].progress
        for shaken in ascent.shake(state, self.feasible, self.rng):
            self.go(shaken, ROUGH)
        self.state = self.state._replace(move=0 * state.move, trust=state.trust)
        self.settle(ROUGH, tolerance)
        if self.steps[-1].progress < height:
            self.go(state, FINE, reached=height)

    def _gradient_at(self, eta: np.ndarray, effort: float) -> np.ndarray:
        """The scores drift with η, so fine-tune them first."""
        here = self.problem.at(eta)
        self.scores = here.fit(self.learner, self.rng, effort, previous=self.scores)
        return here.gradient(self.scores, here.draws(2**15 * effort, self.rng))

    def _record(self, gained: float) -> None:
        unflatten = self.feasible.layout.unflatten
        self.steps.append(Step(unflatten(self.state.eta), unflatten(self.gradient), float(gained)))

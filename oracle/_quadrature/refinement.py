"""Grids that refine themselves, one variable at a time: for an information, and for a score."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._answer import Estimate
from .._model.errors import Unsupported
from .._model.files import Array
from .grid import OFFSET, Grid, Key, Variable

FINER = 0.6  # Not 1/2: grids that share points also share their mistakes.
BEST, WORST = 1e-11, 1e-5  # The error aimed at and the largest accepted, in nats.
MAX_VARIABLES = 24

# All of these are empirical.
COVERING_DRAWS = 2**15  # So a feature that holds a probability of 1e-4 is all but sure to be seen.
COVERED, FINEST = 2.0, 1e-7  # How near, in noise stds, a grid point's mean must be; the least step.
PILOT_ROWS = 32  # The rows for a first guess at a score's steps. Each call then tests its own.
SECOND_GRID = 0.85  # The ratio of a second grid's steps to the first one's.
SCORE_RTOL = 1e-4  # The root mean square gap between the two. At a kink the error is then 0.1%.
FARTHEST = 1e-13  # The prior probability of the cells that explain a row: 7.4 stds out.


@dataclass(frozen=True)
class Problem:
    """I(a; b | given) among scalar variables, which are listed parents first."""

    variables: Mapping[Key, Variable]
    a: frozenset[Key]
    b: frozenset[Key]
    given: frozenset[Key] = frozenset()

    def on_grid(self, steps: Mapping[Key, float]) -> tuple[float, float]:
        """h(a, c) + h(b, c) - h(a, b, c) - h(c), and the cost of the grid in cells."""
        grid, a, b, c = Grid(self.variables, steps), self.a, self.b, self.given
        h = grid.entropy
        return (h(a | c) - h(c)) + (h(b | c) - h(a | b | c)), grid.cells


def refine(
    problem: Problem, like: Mapping[Key, Variable] | None = None
) -> tuple[Estimate[float], dict[Key, float]]:
    """The information and the steps that give it: no finer step for any variable changes it.

    The aim is BEST. It loosens toward WORST as the tables grow, which only kinks and many
    variables bring about. Past that, the grid raises `Unsupported`. The first steps cover random
    draws of the variables, or of others `like` them that are cheaper to draw.
    """
    if len(problem.variables) > MAX_VARIABLES:
        raise Unsupported(f"quadrature takes at most {MAX_VARIABLES} linked noisy coordinates")
    steps = {key: 1.0 for key, variable in problem.variables.items() if variable.probs is None}
    problem.on_grid(steps)  # Too large a grid is refused at once.
    steps |= covering_steps(like or problem.variables)
    expected = dict.fromkeys(steps, 0.0)
    while True:
        value, cells = problem.on_grid(steps)
        changes, errors = {}, {}
        for key, step in steps.items():
            change = changes[key] = 3 * abs(problem.on_grid(steps | {key: FINER * step})[0] - value)
            # At a kink the error falls as step^2, but unevenly: distrust one lucky agreement.
            errors[key] = change if change < BEST else max(change, expected[key])
        error = sum(errors.values())
        if not np.isfinite(value + error):
            raise Unsupported("quadrature met a density or an entropy that is not finite")
        tolerance = np.clip(BEST * (cells / 5e4) ** 3, BEST, WORST)
        if error <= tolerance:
            return Estimate(max(value, 0.0), error + 1e-13), steps
        for key in steps:
            if errors[key] >= max(tolerance / len(steps), max(errors.values()) / 100):
                steps[key] *= FINER
                expected[key] = changes[key] * FINER**2


def covering_steps(variables: Mapping[Key, Variable]) -> dict[Key, float]:
    """The `covering_step` of each Gaussian variable that has children, on fixed random draws."""
    rng, draws = np.random.default_rng(0), dict[Key, Array]()
    parents = {parent for variable in variables.values() for parent in variable.parents}
    for key, variable in variables.items():
        if key in parents:
            draws[key] = variable.draw(COVERING_DRAWS, draws, rng)

    def children(parent: Key, moved: Array) -> Array:
        """The means of the variables that see this one, each in the width of its noise."""
        values, seeing = (
            draws | {parent: moved},
            [v for v in variables.values() if parent in v.parents],
        )
        return np.column_stack(
            [v.mean(*(values[key] for key in v.parents)) / v.scale for v in seeing]
        )

    return {
        key: covering_step(draws[key], variables[key].noise, partial(children, key))[0]
        for key in draws
        if variables[key].gaussian
    }


OnGrid = Callable[[dict[Any, float]], Array]  # A score's values at some rows, given the steps.


def covering_step(
    draws: Array, unit: float, means: Callable[[Array], Array], tolerance: float = 0.0
) -> tuple[float, Array]:
    """The first step, in `unit`s, at which each draw has a grid point beside it that acts like it.

    Two grids that both step over a narrow feature agree, but some of the draws fall into it.
    `means` gives the outputs' means in noise stds, a row for each draw. A fraction `tolerance` of
    the draws may stay uncovered, and the second result marks those.
    """
    exact, step = means(draws), 1.0
    while step > FINEST:
        width = step * unit
        below = (np.floor(draws / width - OFFSET) + OFFSET) * width
        misses = [np.linalg.norm(means(point) - exact, axis=1) for point in (below, below + width)]
        uncovered = ~(np.minimum(*misses) <= COVERED)
        if uncovered.mean() <= tolerance:
            return step, uncovered
        step *= FINER
    raise Unsupported(
        "a function is so steep or rough beside its noise that no grid resolves it and rounding "
        "hides the noise; add more noise"
    )


def settled(
    on_grid: OnGrid, steps: dict[Any, float], spread: Array
) -> tuple[Array, dict[Any, float]]:
    """A score's values on a grid that a second one agrees with, and the steps of that grid.

    `spread` is the standard deviation of y. By Cramér and Rao, a score is at least 1 / spread.
    """

    def gap(one: Array, other: Array) -> float:
        return float(np.max(_rms(one - other) / np.maximum(_rms(other), 1 / spread)))

    while steps:
        # The larger grid goes first, so that one past the limits is refused without delay.
        finer = on_grid({axis: SECOND_GRID * step for axis, step in steps.items()})
        values = on_grid(steps)
        if gap(values, finer) <= SCORE_RTOL:
            return finer, steps
        gaps = {
            axis: gap(values, on_grid(steps | {axis: SECOND_GRID * step}))
            for axis, step in steps.items()
        }
        coarse = [axis for axis in steps if gaps[axis] >= max(gaps.values()) / 4]
        steps = steps | {axis: FINER * steps[axis] for axis in coarse}
    return on_grid(steps), steps


def check_within_reach(probability: Array) -> None:
    """`probability` is each row's sum of prior times likelihood, over its largest likelihood."""
    if not np.all(probability > FARTHEST):
        raise Unsupported(
            "a row lies so far outside the law of y and c that the grid does not reach it; "
            "ask for the score at rows that the model could draw"
        )


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))

"""Information on a grid that refines itself, one variable at a time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._answer import Estimate
from .._model.errors import Unsupported
from .grid import Grid, Key, Variable

FINER = 0.6  # Not 1/2: grids that share points also share their mistakes.
BEST, WORST = 1e-11, 1e-5  # The error aimed at and the largest accepted, in nats.
MAX_VARIABLES = 24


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


def refine(problem: Problem) -> tuple[Estimate[float], dict[Key, float]]:
    """The information and the steps that give it: no finer step for any variable changes it.

    The aim is BEST. It loosens toward WORST as the tables grow, which only kinks and many
    variables bring about. Past that, the grid raises `Unsupported`.
    """
    if len(problem.variables) > MAX_VARIABLES:
        raise Unsupported(f"quadrature takes at most {MAX_VARIABLES} linked noisy coordinates")
    steps = {key: 1.0 for key, variable in problem.variables.items() if variable.probs is None}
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

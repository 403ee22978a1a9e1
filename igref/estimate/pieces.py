"""Cut a straight path in η where the signals change abruptly, so that a rule's points see it.

A quadrature rule knows the gradient only at its points, and a steep stretch between two of them
would go unnoticed. Forward passes are cheap, and such a stretch shows in them on a coarse grid.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..checks.probe import probe, values_at
from ..model.symbols import with_held_probabilities
from ..model.system import Values
from .problem import Problem

# All empirical.
ROWS = 128
MANY = 0.9  # the quantile over the rows: a step counts if a tenth of the samples make it at once
ORDER = 4  # of the differences along the grid, which all but vanish where the signals are smooth
HARMLESS = 0.003  # such a difference, in spreads
STANDS_OUT = 8  # times their median
UNFOUND = HARMLESS / 3  # the nats of a step that passes: its difference is three times its size
ROUNDING = 1e-9  # of a column's size: the least spread that counts
NARROWEST = 1e-12  # of the path
MOST_PIECES = 32


def smooth_pieces(problem: Problem, end: np.ndarray, cells: int) -> list[tuple[float, float]]:
    """Shares of the way from η to `end`, between which a grid of `cells` shows nothing abrupt.

    With MOST_PIECES or more, the search was given up.
    """
    system = with_held_probabilities(problem.system)
    z, move = probe(system, ROWS), end - system.eta
    smooth: list[tuple[float, float]] = []
    unsure = [(0.0, 1.0)]
    while unsure and len(smooth + unsure) < MOST_PIECES:
        low, high = unsure.pop()
        grid = np.linspace(low, high, cells + 1)
        passes = [values_at(system, z, system.eta + t * move) for t in grid]
        point = _abrupt_point(problem, passes) if high - low > NARROWEST else None
        if point is None:
            smooth.append((low, high))
        else:
            unsure += pairwise(sorted({low, grid[point - 1], grid[point + 1], high}))
    return sorted(smooth + unsure)


def _abrupt_point(problem: Problem, passes: Sequence[Values]) -> int | None:
    """The point of the grid at which the signals' difference stands out, if any."""
    if not all(passes):  # the path leaves some node's domain, as the gradient will report
        return None
    signals = np.array([_signals(problem, values) for values in passes])
    by_row = np.abs(np.diff(signals, ORDER, axis=0)).max(axis=2, initial=0)
    bends = np.quantile(by_row, MANY, axis=1)
    if bends.max() <= max(HARMLESS, STANDS_OUT * np.median(bends)):
        return None
    return ORDER // 2 + int(bends.argmax())


def _signals(problem: Problem, values: Values) -> np.ndarray:
    """Columns that change by about as much as the objective may.

    They are the targets in units of their spread, the logarithm of that spread, and the Means.
    """
    names = dict.fromkeys(name for target, _ in problem.plan for name in target)
    y = problem.system.stack(values, names)
    spread = y.std(axis=0) + ROUNDING * np.abs(y).max(axis=0) + np.finfo(float).tiny
    means = [weight * values[name] for name, weight in problem.means.items()]
    return np.hstack([(y - y.mean(axis=0)) / spread, np.tile(np.log(spread), (len(y), 1)), *means])

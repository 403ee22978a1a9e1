"""Cells of c, so that the rows in one cell can share sampled nodes for p(y|c).

Each value of a discrete c is a cell, which is exact. A continuous c is cut into small cells. Within
one, y is taken to be linear in c and in the graph's own guess at y, plus a residual of one law.
"""

import numpy as np
from scipy.spatial import KDTree

from ...common.precision import ROUNDING
from .merging import merged

# All empirical.
CELLS, MOMENT = 2**6, 2e-5  # at effort 1: at most so many cells, or so few as leave this moment
MOST_VALUES = 2**10  # values that a discrete c may take
APART = 100  # the least distance between two values of a discrete column, in spreads of the others
ROUGHEST = 0.8  # the pilot's moment at which c has too many dimensions for cells: about four


class Cells:
    """A partition of c, made from a sample of it. Each row belongs to the nearest centre."""

    def __init__(self, c: np.ndarray, effort: float) -> None:
        gaps = [_least_gap(column) for column in c.T]
        self.is_discrete = all(gaps)
        self.units = np.array([gap / APART or x.std() for gap, x in zip(gaps, c.T, strict=True)])
        self.tree, self.moment = None, 0.0
        if c.size:
            c = c / self.units
            if self.is_discrete:
                groups = merged(c, 0, MOST_VALUES, MOST_VALUES)
            else:
                groups = merged(c, MOMENT / effort**2, CELLS * np.sqrt(effort))
            # A mean that no row is nearest to would be an empty cell.
            used = np.unique(KDTree(groups.means).query(c)[1])
            self.tree, self.moment = KDTree(groups.means[used]), groups.moment

    @property
    def resolves(self) -> bool:
        """Whether the cells keep discrete values apart, and are small in the other columns."""
        return self.moment <= ROUGHEST

    def members(self, c: np.ndarray) -> list[np.ndarray]:
        """For each cell, the numbers of its rows."""
        if self.tree is None:
            return [np.arange(len(c))]
        nearest = self.tree.query(c / self.units)[1]
        ends = np.cumsum(np.bincount(nearest, minlength=self.tree.n))
        return np.split(np.argsort(nearest, kind="stable"), ends[:-1])


def _least_gap(column: np.ndarray) -> float:
    """The least distance between a discrete column's values; 0 for a column that seldom repeats."""
    gaps = np.diff(np.sort(column))
    gaps = gaps[gaps > ROUNDING * np.abs(column).max()]
    if 2 * len(gaps) > len(column):
        return 0.0
    return float(gaps.min()) if len(gaps) else np.inf

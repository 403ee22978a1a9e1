"""A second opinion from nearest neighbours, which see fine structure that a smooth fit misses.

This is the first estimator of Kraskov, Stögbauer and Grassberger (KSG, 2004). If the box that
reaches a row's k-th neighbour spans nx other rows in x and ny in y, the row's term is

    ψ(k) + ψ(n) - ψ(nx + 1) - ψ(ny + 1).

It finds too little where the density varies inside a box, so each column's scale is chosen to find
the most. That suits a few columns. Of a wider table it takes one pair, which gives a lower bound.
"""

import numpy as np
from scipy import spatial, special

from ..common.precision import ACCUMULATED
from .columns import Side
from .terms import Terms

# All empirical.
NEIGHBOURS, MORE_NEIGHBOURS = 6, 12  # the gap between the two estimates measures the bias
MOST_COLUMNS = 3  # the most columns that both sides together may have
STRETCHES = (3.0, 9.0, 27.0, 81.0)  # the factors that are tried on one column's scale
TRIAL_ROWS = 500  # rows on which the scales are chosen
BLOCK = 10_000  # the most rows that are searched together
BIAS = 0.03  # the relative error that is left with any number of neighbours
SIGNIFICANT = 3  # standard errors, by which it must exceed a fit
SELECTED = 20  # nats over all the rows, that the choice of columns and scales may gain by luck
METHOD = "nearest neighbours"


def by_neighbours(x: Side, y: Side) -> Terms:
    """The KSG estimate for the most dependent pair of columns, or for all if that finds more."""
    rng = np.random.default_rng(0)  # the rows are in random order already
    a, b = (np.array([_as_uniform(column.values, rng) for column in side]) for side in (x, y))
    found = [_estimate(np.column_stack(_most_dependent_pair(a, b)), 1)]
    if 2 < len(x + y) <= MOST_COLUMNS:
        found.append(_estimate(np.vstack([a, b]).T, len(x)))
    return max(found, key=lambda terms: terms.rows.mean())


def shortfall(fit: Terms, neighbours: Terms) -> float:
    """The nats that the neighbours find beyond a fit, or 0 if chance can explain them."""
    excess, n = neighbours.rows.mean() - fit.rows.mean(), len(fit.rows)
    by_chance = SIGNIFICANT * neighbours.rows.std() / np.sqrt(n) + SELECTED / n
    return excess if excess > by_chance else 0.0


def _estimate(points: np.ndarray, split: int) -> Terms:
    """KSG at the best scales. The columns before `split` are x, and the others y."""
    blocks = np.array_split(points, -(-len(points) // BLOCK))

    def with_neighbours(k: int) -> np.ndarray:
        scales = _best_scales(blocks[0], split, k)
        return np.hstack([_terms(block * scales, split, k) for block in blocks])

    terms, blurred = with_neighbours(NEIGHBOURS), with_neighbours(MORE_NEIGHBOURS)
    return Terms(terms, np.hypot(terms.mean() - blurred.mean(), BIAS * terms.mean()), METHOD)


def _as_uniform(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Uniform draws in the order of the values, with ties broken at random.

    That changes no information. Plain ranks would not do, as the formula assumes random spacings.
    """
    ranks = np.argsort(np.lexsort((rng.random(len(values)), values)))
    return np.sort(rng.random(len(values)))[ranks]


def _terms(points: np.ndarray, split: int, k: int, rows: int | None = None) -> np.ndarray:
    """The terms of the first `rows`, or of all."""
    k = min(k, len(points) - 1)
    reach = spatial.KDTree(points).query(points[:rows], [k + 1], p=np.inf)[0][:, 0]
    reach *= 1 - ACCUMULATED  # the k-th neighbour itself is outside the box
    counts = [_within(side, reach) for side in np.hsplit(points, [split])]
    return special.digamma(k) + special.digamma(len(points)) - special.digamma(counts).sum(axis=0)


def _within(points: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """How many points lie within the `reach` of each of the first ones, itself included."""
    centres = points[: len(reach)]
    if points.shape[1] > 1:
        return spatial.KDTree(points).query_ball_point(centres, reach, p=np.inf, return_length=True)
    low, high = np.searchsorted(np.sort(points[:, 0]), centres[:, 0] + [-reach, reach])
    return high - low


def _best_scales(points: np.ndarray, split: int, k: int) -> np.ndarray:
    """The scales that find the most information, as one column at a time is stretched."""

    def found(scales: np.ndarray) -> float:
        return _terms(points * scales, split, k, TRIAL_ROWS).mean()

    units, scales = np.eye(points.shape[1]), np.ones(points.shape[1])
    for _ in units[1:]:  # only the ratios matter
        scales = max(
            [scales, *(scales * by**unit for by in STRETCHES for unit in units)], key=found
        )
    return scales


def _most_dependent_pair(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pair in which, sorted by one, the other takes the least steps (Chatterjee's ξ)."""

    def steps(by: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.array([np.abs(np.diff(others[:, order])).mean(axis=1) for order in by.argsort()])

    least = np.minimum(steps(a[:, :BLOCK], b), steps(b[:, :BLOCK], a).T)
    i, j = np.unravel_index(least.argmin(), least.shape)
    return a[i], b[j]

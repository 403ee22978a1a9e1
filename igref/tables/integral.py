"""The information as h(y) - h(y|x), each entropy by the Fisher integral on held-out rows."""

import numpy as np
from scipy import special, stats

from ..checks.densities import TIED
from ..estimate.value.fisher_integral import fisher_integral
from ..method.learner import Learner
from ..scores.from_data import as_batch, recorded
from .columns import Column, Side, counts, indicators, normal_scores, stack, standardised
from .terms import Terms

# All empirical.
FOLDS = 2
EFFORT = 1 / 8  # the effort of each of the integral's many fits, which err only at second order
MOST_DIMENSIONS = 4  # above this, little of the departure is learned, so the effort shrinks
ROWS_A_COLUMN = 4  # with fewer, a fold cannot hold a Gaussian fit
TIGHT = 0.1  # a column is tight if a linear fit leaves under this fraction of its variance
BULK = 0.9  # the fraction of the rows that this is judged on, so that no outlier decides
EDGE = 0.05  # nats that the sharp edges of a spread-out point mass may hide
MISSED = 0.04  # the fraction of the nats beyond the Gaussian fit's that every effort misses


def can_integrate(x: Side, y: Side) -> bool:
    widths = [indicators(c).shape[1] + 1 if c.is_label else 1 for c in x + y]
    has_numbers = not all(column.is_label for column in x + y)
    return has_numbers and len(x[0].values) >= ROWS_A_COLUMN * (sum(widths) + 2)


def integrated(
    x: Side, y: Side, rng: np.random.Generator, learner: Learner, effort: float
) -> Terms:
    """The information by cross-fitting: scores fitted to each half of the rows judge the other."""
    # The information is symmetric, so the target y is the side with fewer ties, or fewer columns.
    y, x = sorted((y, x), key=lambda side: (round(_tied_fraction(side), 1), len(side)))
    effort *= EFFORT * min(1, MOST_DIMENSIONS / len(y))
    raw = _better_raw([column for column in x + y if not column.is_label])
    context = np.column_stack([_as_context(column, raw) for column in x])
    target = np.column_stack([_as_target(column, raw, rng) for column in y])

    if len(y) == 1 and y[0].name not in raw:  # normal scores are N(0, 1) by construction
        marginal = Terms(-stats.norm.logpdf(target[:, 0]), 0.0, "")
    else:
        marginal = _entropy(target, context[:, :0], rng, learner, effort)
    conditional = _entropy(target, context, rng, learner, effort)
    ranked = ([c for c in side if not c.is_label and c.name not in raw] for side in (x, y))
    edges = EDGE * sum(_tied_fraction([column]) for column in y)
    rows = marginal.rows - conditional.rows
    missed = MISSED * max(rows.mean() - gaussian_information(context, target), 0)
    bias = np.linalg.norm([marginal.bias, conditional.bias, _rank_noise(*ranked), edges, missed])
    return Terms(rows, float(bias), "Fisher integral")


def _entropy(
    y: np.ndarray, c: np.ndarray, rng: np.random.Generator, learner: Learner, effort: float
) -> Terms:
    terms, bias = [], 0.0
    for test in np.array_split(np.arange(len(y)), FOLDS):
        train = np.delete(np.arange(len(y)), test)
        samples = recorded(y[train], c[train], rng, effort)
        held_out = as_batch(y[test], c[test], rng)
        found = fisher_integral(samples, held_out, learner)
        assert found.log_density
        excess = _gaussian_excess(len(train), y.shape[1], c.shape[1])
        terms.append(-found.log_density(held_out) - excess)
        bias += sum(caveat.bias for caveat in found.caveats) / FOLDS
    return Terms(np.hstack(terms), bias, found.method)


def _gaussian_excess(n: int, d: int, k: int) -> float:
    """What a Gaussian regression of d columns on k, fitted to n rows, loses on fresh ones.

    The residuals' scatter is Wishart with n - k - 1 degrees of freedom, which gives the means of
    its log determinant and of its inverse. A fresh residual is wider by the row's leverage.
    """
    freedom = n - k - 1
    log_determinant = np.sum(special.digamma((freedom - np.arange(d)) / 2) + np.log(2 / n))
    widening = (1 + 1 / n) * (n - 2) / (n - k - 2)
    return (log_determinant + d * widening * n / (freedom - d - 1) - d) / 2


def gaussian_information(x: np.ndarray, y: np.ndarray) -> float:
    """The information of a Gaussian fit: half the fall in log det of y's scatter, given x."""
    x, y = x - x.mean(axis=0), y - y.mean(axis=0)
    residual = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    before, after = (np.linalg.slogdet(v.T @ v)[1] for v in (y, residual))
    return (before - after) / 2


def _tied_fraction(side: Side) -> float:
    """The largest fraction of a column's rows that have one value."""
    return max(1.0 if c.is_label else counts([c]).max() / len(c.values) for c in side)


def _better_raw(numbers: Side) -> set[str]:
    """The columns of a tight linear relation, which the noise of their ranks would blur."""
    values = stack(numbers)
    scores = normal_scores(values)
    extremity = np.abs(scores).max(axis=1)
    bulk = extremity <= np.quantile(extremity, BULK)
    left_ranked, left_raw = (_unexplained(v[bulk]) for v in (scores, standardised(values)))
    is_better = left_raw < np.minimum(TIGHT, left_ranked)
    better = [column for column, chosen in zip(numbers, is_better, strict=True) if chosen]
    return {column.name for column in better if _tied_fraction([column]) <= TIED}


def _unexplained(columns: np.ndarray) -> np.ndarray:
    """The fraction of each column's variance that its regression on the others leaves."""
    centred = columns - columns.mean(axis=0)
    _, singular, axes = np.linalg.svd(centred, full_matrices=False)
    tiny = np.finfo(float).eps * singular[0]
    precision = np.sum((axes.T / (singular + tiny)) ** 2, axis=1)
    return 1 / (precision * (np.sum(centred**2, axis=0) + tiny**2))


def _as_context(column: Column, raw: set[str]) -> np.ndarray:
    if column.is_label:
        return indicators(column).astype(float)
    return standardised(column.values) if column.name in raw else normal_scores(column.values)


def _as_target(column: Column, raw: set[str], rng: np.random.Generator) -> np.ndarray:
    """The column, dithered within each value's cell: it gains a density, and no information."""
    n = len(column.values)
    dither = rng.uniform(-0.5, 0.5, n)
    if column.name in raw:
        return standardised(column.values + dither * np.diff(np.unique(column.values)).min())
    ranks = np.argsort(np.lexsort((rng.random(n), column.values)))
    return special.ndtri((ranks + 0.5 + dither) / n)


def _rank_noise(x: Side, y: Side) -> float:
    """Twice the move of the Gaussian fit's information when each half is ranked alone."""
    if not x or not y:
        return 0.0
    fits = []
    for parts in (1, 2):
        scores = np.vstack([normal_scores(part) for part in np.array_split(stack(x + y), parts)])
        fits.append(gaussian_information(scores[:, : len(x)], scores[:, len(x) :]))
    return 2 * abs(fits[0] - fits[1])

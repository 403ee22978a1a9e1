"""Find a column that is a smooth function of the other side, so that the information is infinite.

Predict it at a row from the nearest rows. Noise leaves the same residual at any density of rows,
while that of a smooth function shrinks as they close in.
"""

import numpy as np
from scipy import spatial

from .columns import Side, is_discrete, stack, standardised
from .redundancy import ROUNDING

# All empirical.
TESTED, FEWEST = 200, 50  # rows at which the residual is measured, and the fewest untied ones
THINNED = 4  # the sparser table keeps one row in so many
POWER = 1.5  # a residual must grow like this power of the rows' spacing; with no noise it is 2
MOST_COLUMNS = 4  # with more, the spacing hardly changes, and each column is tried alone


def noiseless_columns(side: Side, other: Side, given: Side) -> list[str]:
    """The names of the side's columns that the `other` side determines. Rows in random order."""
    side, other, given = ([c for c in s if not is_discrete(c)] for s in (side, other, given))
    if not side or not other:
        return []
    groups = [[column] for column in other]
    if 1 < len(other + given) <= MOST_COLUMNS:
        groups.append(other + given)
    targets = standardised(stack(side))
    found = np.any([_determined(targets, group) for group in groups], axis=0)
    if given:
        found &= ~_determined(targets, given)
    return [column.name for column, is_found in zip(side, found, strict=True) if is_found]


def _determined(targets: np.ndarray, predictors: Side) -> np.ndarray:
    points = standardised(stack(predictors))
    dense, sparse = (_residual(targets, points, every) for every in (1, THINNED))
    wider_spacing = THINNED ** (1 / len(predictors))
    return dense < np.maximum(sparse / wider_spacing**POWER, ROUNDING)


def _residual(targets: np.ndarray, points: np.ndarray, every: int) -> np.ndarray:
    """Each target's median residual from a plane through a row's neighbours; NaN if unknown."""
    ranks = 2 + np.arange(2 * (points.shape[1] + 1))  # the very nearest may be the row itself
    if len(points[::every]) < ranks[-1]:  # too few rows for a plane in so many columns
        return np.full(targets.shape[1], np.nan)
    near = every * spatial.KDTree(points[::every]).query(points[:TESTED], ranks)[1]
    design = np.insert(points[near] - points[:TESTED, None], 0, 1.0, axis=2)
    rises = targets[near] - targets[:TESTED, None]
    residuals = np.abs(np.linalg.pinv(design) @ rises)[:, 0]  # the plane's height above the row
    residuals = np.ma.array(residuals, mask=np.any(rises == 0, axis=1))  # ties are not a function's
    return np.where(residuals.count(axis=0) >= FEWEST, np.ma.median(residuals, axis=0), np.nan)

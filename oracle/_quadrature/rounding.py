"""The rounding error of a function that can only be called, measured from its values.

Over a short interval a smooth function is a cubic, and what a fitted cubic leaves is rounding. See
Moré and Wild, "Estimating Computational Noise".
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

# All of these are empirical.
WIDEST, NARROWEST = 1e-2, 1e-12  # The intervals that are tried, relative to the argument's size.
NARROWER = 32  # Each is this many times shorter than the last.
SMOOTH = 0.01  # A cubic that leaves less than this fraction of the function's change fits it.
# Within an interval. Evenly spaced points could all round in the same way.
POINTS = np.array([0.0, 0.137, 0.293, 0.414, 0.577, 0.732, 0.859, 1.0])
RESIDUALS = null_space(np.vander(POINTS, 4).T).T  # Orthonormal rows that take any cubic to zero.


def rounding_error(along: Callable[[float], ArrayLike], size: float, negligible: float) -> float:
    """The typical rounding error of an entry of `along(t)`, near t = 0.

    `size` is that of the argument that t is added to. `along` returns NaN outside its domain. The
    search ends early at a `negligible` error.
    """
    ahead = _on_one_side(along, size, negligible)
    if ahead <= negligible:
        return ahead
    # The edge of a flat stretch looks like rounding too, but only on one side.
    return min(ahead, _on_one_side(lambda t: along(-t), size, negligible))


def _on_one_side(along: Callable[[float], ArrayLike], size: float, negligible: float) -> float:
    """Narrow the interval until the residual stops falling, or the values stop changing."""
    # An argument may be small not through its units, but by being near zero.
    width = WIDEST * max(size, 1.0)
    start, last, fitted, changes = np.ravel(along(0.0)), np.inf, False, 0
    while width > NARROWEST * size:
        values = np.array([start, *(np.ravel(along(width * t)) for t in POINTS[1:])]) - start
        width /= NARROWER
        if not np.isfinite(values).all():
            continue
        before, changes = changes, int(np.count_nonzero(np.diff(values, axis=0)))
        if changes < before / 2:
            return last
        if not changes:
            break
        moving = values[:, values.any(axis=0)]
        residual = float(abs(RESIDUALS @ moving).mean())
        if residual <= negligible or (fitted and residual > last / 4):
            return residual
        last, fitted = residual, residual < SMOOTH * abs(moving).mean()
    return 0.0

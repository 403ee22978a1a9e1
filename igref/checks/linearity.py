"""Whether values are affine in standard normal draws, and so Gaussian."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ..common.precision import ROUNDING
from ..model.draws import by_node
from ..model.system import System

# The trials, as (rows, their standard deviation). Most graphs fail the first, the second sees a
# bend that touches 0.1% of the samples, and the third one as far out as 6σ.
TRIALS = ((16, 1.0), (1024, 1.0), (256, 3.0))


def is_affine(g: Callable[[np.ndarray], np.ndarray], width: int, columns: Sequence[int]) -> bool:
    """Whether g is affine in these columns of its `width` draws, whatever the others are.

    An affine g has g(a) + g(b) = 2·g((a + b)/2). That holds to rounding or not at all, so unlike
    a statistical test, this one does not pass a weak nonlinearity.
    """
    rng = np.random.default_rng(0)
    for rows, std in TRIALS:
        a = rng.standard_normal((rows, width))
        b = a.copy()
        a[:, columns], b[:, columns] = std * rng.standard_normal((2, rows, len(columns)))
        try:
            at_a, at_b, between = g(a), g(b), g((a + b) / 2)
        except ValueError:  # outside some node's domain
            return False
        with np.errstate(invalid="ignore"):
            bend = np.abs(at_a + at_b - 2 * between)
        if not np.all(bend <= ROUNDING * np.abs(at_a).max(axis=0)) or np.isinf(at_a).any():
            return False
    return True


def are_gaussian(system: System, names: Iterable[str]) -> bool:
    """Whether the named nodes are affine in all the draws."""
    names, widths = tuple(names), system.widths

    def values(z: np.ndarray) -> np.ndarray:
        return system.stack(system.forward(by_node(z, widths)), names)

    width = sum(widths.values())
    return bool(names) and is_affine(values, width, range(width))

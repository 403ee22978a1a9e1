"""The relative error of a score, and the name under which it is reported."""

from collections.abc import Sequence

import numpy as np

from ..._model.files import Array


def label(of: Sequence[str], given: Sequence[str]) -> str:
    """The score as the docs write it, such as "s(Y|X1,X2)"."""
    return f"s({','.join(of)}{'|' * bool(given)}{','.join(given)})"


def relative_error(found: Array, exact: Array) -> float:
    """The root mean square error over the rows, with each coordinate relative to its own size.

    So no choice of units hides a coordinate. One whose score is zero is constant, and is left out.
    """
    sizes = rms(exact)
    if not sizes.any():
        return np.inf if found.any() else 0.0
    return float(rms(rms(found - exact)[sizes > 0] / sizes[sizes > 0]))


def rms(values: Array) -> Array:
    """The root mean square of each column. No square is formed, as it might overflow."""
    return np.hypot.reduce(abs(values), axis=0) / np.sqrt(len(values))

"""The regression that score matching comes to, as antithetic pairs."""

from typing import NamedTuple

import numpy as np

LINEAR_RANGE = 4  # standard deviations within which `squash` changes little; empirical


class Pairs(NamedTuple):
    """Given the context x, the score at the points m ± e averages the targets ±t."""

    m: np.ndarray
    e: np.ndarray
    t: np.ndarray
    x: np.ndarray

    def unfold(self, rows: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Both members of the chosen pairs, as points u, contexts x and targets."""
        m, e, t, x = (part[rows] for part in self)
        return np.concatenate([m + e, m - e]), np.concatenate([x, x]), np.concatenate([t, -t])


def squash(*columns: np.ndarray) -> np.ndarray:
    """A network's input: nearly unchanged in the bulk, logarithmic in the tails."""
    return LINEAR_RANGE * np.arcsinh(np.hstack(columns, dtype=np.float32) / LINEAR_RANGE)

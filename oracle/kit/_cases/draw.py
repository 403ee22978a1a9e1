"""The random values that a seed puts into the cases."""

from typing import Any

import numpy as np

Cases = dict[str, dict[str, Any]]


class Draw:
    """Random values of order one, short enough to read in a file."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def gain(self, *shape: int) -> Any:
        return self.rng.uniform(0.7, 1.4, shape).round(3)

    def std(self, *shape: int) -> Any:
        """Standard deviations far from 1, where they would look like their variances."""
        return self.rng.uniform(0.45, 0.7, shape).round(3)

    def matrix(self, rows: int, columns: int) -> Any:
        signs = self.rng.choice([-1.0, 1.0], (rows, columns))
        return (signs * self.rng.uniform(0.2, 1.0, (rows, columns))).round(3)

    def cov(self, dim: int) -> Any:
        root = self.matrix(dim, dim)
        return (root @ root.T / dim + 0.3 * np.eye(dim)).round(6)

"""The regression that score matching comes to, as antithetic pairs."""

from typing import NamedTuple

import numpy as np


class Pairs(NamedTuple):
    """Points u and targets t, whose mean given u and x is the score less its baseline.

    The two members of a pair are m + e and m - e. Their targets' large parts, of size 1/|e|, are
    opposite, and so cancel in any sum over both.
    """

    u: np.ndarray  # (2, n, d)
    t: np.ndarray  # (2, n, d)
    x: np.ndarray  # (n, k)

    def unfold(self, rows: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Both members of the chosen pairs, as points, contexts and targets."""
        d, x = self.u.shape[2], self.x[rows]
        u, t = self.u[:, rows].reshape(-1, d), self.t[:, rows].reshape(-1, d)
        return u, np.concatenate([x, x]), t

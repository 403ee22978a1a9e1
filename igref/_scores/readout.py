"""The last layer of a score network, solved by ridge regression.

The residual of a least-squares fit is orthogonal to every feature. The gradient's bias is the
product of that residual with the part of D_ηY that the features miss: of second order. The
paper's Stein calibration is the case of a single feature.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .network import Weights, hidden_layers
from .whiten import Whitening

ROWS = 1024  # at once, so that the features stay in the cache


class Pairs(NamedTuple):
    """Antithetic regression data: given x, the score at m ± e averages the target ±t."""

    m: np.ndarray
    e: np.ndarray
    t: np.ndarray
    x: np.ndarray

    def unfold(self, rows: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Both members of the chosen pairs, as points u, contexts x and targets."""
        m, e, t, x = (part[rows] for part in self)
        return np.vstack([m + e, m - e]), np.vstack([x, x]), np.vstack([t, -t])


def squash(*columns: np.ndarray) -> np.ndarray:
    """A network's input: nearly unchanged in the bulk, logarithmic in the tails."""
    return 4 * np.arcsinh(np.hstack(columns).astype(np.float32) / 4)


def features(weights: Weights, u: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.hstack([np.ones((len(u), 1)), u, x, *hidden_layers(weights, squash(u, x))])


@dataclass(frozen=True)
class NetworkScore:
    """s(u|x) = -u + features(u, x) @ head: the Gaussian score and a learned departure from it."""

    whitening: Whitening
    weights: Weights
    head: np.ndarray

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        u, x = self.whitening(y, c)
        blocks = (slice(i, i + ROWS) for i in range(0, len(u), ROWS))
        departure = np.vstack([features(self.weights, u[b], x[b]) @ self.head for b in blocks])
        return self.whitening.pull_back(departure - u, y)


def solve_head(weights: Weights, pairs: Pairs) -> np.ndarray:
    """Regress the departure t + u on the features.

    The hidden layers saw only the first half of the pairs, so the second half can judge the ridge.
    """
    n, d = pairs.m.shape
    gram1, moment1 = _normal_equations(weights, pairs, 0, n // 2)
    gram2, moment2 = _normal_equations(weights, pairs, n // 2, n)
    penalty = np.eye(len(gram1))
    penalty[: 1 + d] *= 1e-12  # the Gaussian part goes free

    def held_out_loss(ridge: float) -> float:
        head = np.linalg.solve(gram1 + ridge * penalty, moment1)
        return np.sum(head * (gram2 @ head - 2 * moment2))

    ridges = np.geomspace(1e-8, 1e4, 13)
    if np.abs(pairs.e).mean() < 0.08:  # on narrow pairs, a head that is wild in the tails may win
        ridges = ridges[ridges > 0.1 / n]
    # Less than the best ridge: shrinking spoils the orthogonality, while noise averages out.
    ridge = min(ridges, key=held_out_loss) / 10
    return np.linalg.solve(gram1 + gram2 + ridge * penalty, moment1 + moment2)


def _normal_equations(
    weights: Weights, pairs: Pairs, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    gram = moment = np.zeros(())
    for i in range(start, stop, ROWS // 2):
        u, x, t = pairs.unfold(slice(i, min(i + ROWS // 2, stop)))
        phi = features(weights, u, x)
        gram, moment = gram + phi.T @ phi, moment + phi.T @ (t + u)
    return gram / (2 * (stop - start)), moment / (2 * (stop - start))

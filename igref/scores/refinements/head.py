"""The last layer of a score network, solved by ridge regression.

The residual of a least-squares fit is orthogonal to every feature. The gradient's bias is the
product of that residual with the part of D_ηY that the features miss: of second order. The
paper's Stein calibration is the case of a single feature.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..network import Weights, hidden_layers
from ..pairs import Pairs, squash
from .whitening import Whitening

# All empirical.
ROWS = 1024  # at once, so that the features stay in the cache
RIDGES = np.geomspace(1e-8, 1e4, 13)
UNDERSMOOTHING = 10  # less than the best ridge: shrinking spoils the orthogonality, noise does not
NARROW = 0.08  # the mean half-width of a pair, below which the ridge has a floor
FLOOR = 0.1  # that floor, times the number of pairs
FREE = 1e-12  # the share of the ridge on the Gaussian part


def features(weights: Weights, u: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.hstack([np.ones((len(u), 1)), u, x, *hidden_layers(weights, squash(u, x))])


@dataclass(frozen=True)
class NetworkScore:
    """s(u|x) = -u + features(u, x) @ head: the Gaussian score and a learned departure from it."""

    whitening: Whitening
    weights: Weights
    head: np.ndarray
    method: ClassVar[str] = "network"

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
    penalty[: 1 + d] *= FREE

    def held_out_loss(ridge: float) -> float:
        head = np.linalg.solve(gram1 + ridge * penalty, moment1)
        return np.sum(head * (gram2 @ head - 2 * moment2))

    ridges = RIDGES
    if np.abs(pairs.e).mean() < NARROW:  # there a head that is wild in the tails may win by luck
        ridges = RIDGES[FLOOR / n < RIDGES]
    ridge = min(ridges, key=held_out_loss) / UNDERSMOOTHING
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

"""The last layer of a score network, solved by ridge regression.

The residual of a least-squares fit is orthogonal to every feature. The gradient's bias is the
product of that residual with the part of D_ηY that the features miss: of second order. The
paper's Stein calibration is the case of a single feature.
"""

from dataclasses import dataclass

import numpy as np

from ...common.precision import ROUNDING
from ...method.network import CACHED_ROWS, Weights, hidden_layers
from ..training import squash
from .baseline import Baseline
from .pairs import Pairs

RIDGES = np.geomspace(1e-8, 1e4, 13)  # empirical


def features(weights: Weights, u: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.hstack([np.ones((len(u), 1)), u, x, *hidden_layers(weights, squash(u, x))])


@dataclass(frozen=True)
class NetworkScore:
    """s(u|x) = the baseline's score + features(u, x) @ head."""

    baseline: Baseline
    weights: Weights
    head: np.ndarray

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        return self.with_draws(y, c)[0]

    def with_draws(self, y: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The score, and the estimates of the draws that an inversion finds on the way."""
        u, x = self.baseline.whitening(y, c)
        inversion = self.baseline.inversion
        rough, draws = inversion(y, c) if inversion else (-u, {})
        blocks = (slice(i, i + CACHED_ROWS) for i in range(0, len(u), CACHED_ROWS))
        departure = np.vstack([features(self.weights, u[b], x[b]) @ self.head for b in blocks])
        return self.baseline.whitening.pull_back(rough + departure, y), draws


def solve_head(weights: Weights, pairs: Pairs) -> np.ndarray:
    """Regress the targets on the features.

    The hidden layers saw only the first half of the pairs, so the second half can judge the ridge.
    """
    _, n, d = pairs.u.shape
    gram1, moment1 = _normal_equations(weights, pairs, 0, n // 2)
    gram2, moment2 = _normal_equations(weights, pairs, n // 2, n)
    penalty = np.eye(len(gram1))
    penalty[: 1 + d] *= ROUNDING  # the Gaussian part is free

    def held_out_loss(ridge: float) -> float:
        head = np.linalg.solve(gram1 + ridge * penalty, moment1)
        return np.sum(head * (gram2 @ head - 2 * moment2))

    ridge = min(RIDGES, key=held_out_loss)
    return np.linalg.solve(gram1 + gram2 + ridge * penalty, moment1 + moment2)


def _normal_equations(
    weights: Weights, pairs: Pairs, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray]:
    gram = moment = np.zeros(())
    for i in range(start, stop, CACHED_ROWS):
        u, x, t = pairs.unfold(slice(i, min(i + CACHED_ROWS, stop)))
        phi = features(weights, u, x)
        gram, moment = gram + phi.T @ phi, moment + phi.T @ t
    return gram / (2 * (stop - start)), moment / (2 * (stop - start))

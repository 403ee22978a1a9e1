"""Take out what a Gaussian fit explains, so that units and offsets stop mattering."""

from dataclasses import dataclass

import numpy as np

from ..common.precision import ACCUMULATED, ROUNDING
from ..method.learner import Guess, Samples, Transform
from ..model.objective import spell

# All empirical.
FINEST = 1e-13  # a spread below this fraction of the size is rounding error
TAIL = 4.0  # standard deviations, beyond which a value must not count in full
PILOT = 2**14  # rows that a rough fit needs
BULK = (0.02, 0.98)  # rows within this range, widened by its length each way: 6σ for a Gaussian


@dataclass(frozen=True)
class Whitening:
    """u = (w(y) - mean - x @ coefficients) @ matrix; x is c and the guess at y, standardised.

    If w(y) given c is Gaussian, u is N(0, I) and has the score -u. Mostly w(y) = y.
    """

    transform: Transform
    guess: Guess | None
    centre: np.ndarray
    scale: np.ndarray
    mean: np.ndarray
    coefficients: np.ndarray
    matrix: np.ndarray

    def __call__(self, y: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = (_with_guess(c, self.guess, self.transform) - self.centre) / self.scale
        residual = self.transform(y)[0] - self.mean
        if x.size:
            residual -= x @ self.coefficients
        return residual @ self.matrix, x

    def alone(self, y: np.ndarray) -> np.ndarray:
        """u, where nothing is given."""
        return self(y, y[:, :0])[0]

    def pull_back(self, score: np.ndarray, y: np.ndarray) -> np.ndarray:
        """s(y|c) from s(u|x), by the chain rule."""
        return score @ self.matrix.T * self.transform(y)[1]


def whiten(samples: Samples, y: np.ndarray, c: np.ndarray) -> Whitening:
    """Fit the whitening to the bulk of the rows, so that heavy tails cannot set the scale."""
    y, x = samples.warp(y)[0], _with_guess(c, samples.guess, samples.warp)
    bulk = _bulk(np.hstack([y, x]))
    y, x = y[bulk], x[bulk]
    mean, centre, scale = _mean(y), _mean(x), (x - x[0]).std(axis=0)
    scale[scale <= FINEST * np.abs(centre)] = np.inf  # a constant column becomes zero
    x = (x - centre) / scale
    coefficients = np.linalg.lstsq(x, y - mean, rcond=ROUNDING)[0]
    residual = y - mean - x @ coefficients
    residual = residual[_bulk(residual)]
    root = np.linalg.qr(residual / np.sqrt(len(residual)), mode="r")  # the covariance's root
    size = np.maximum(np.abs(y).max(axis=0), np.finfo(float).tiny)
    if np.linalg.svd(root / size, compute_uv=False)[-1] < FINEST:
        raise ValueError(
            f"{spell(samples.key)} does not exist: "
            f"{', '.join(map(repr, samples.target))} has no noise in some direction, so the "
            "information may be infinite; add noise to every coordinate"
        )
    # The symmetric inverse square root changes smoothly with η, which keeps warm starts valid.
    std = np.linalg.norm(root, axis=0)
    _, singular, vt = np.linalg.svd(root / std)
    matrix = (vt.T / singular) @ vt / std[:, None]
    return Whitening(samples.warp, samples.guess, centre, scale, mean, coefficients, matrix)


def _with_guess(c: np.ndarray, guess: Guess | None, transform: Transform) -> np.ndarray:
    return c if guess is None else np.hstack([c, transform(guess(c))[0]])


def _mean(columns: np.ndarray) -> np.ndarray:
    return columns[0] + (columns - columns[0]).mean(axis=0)  # exact under a large offset


def _bulk(columns: np.ndarray) -> np.ndarray:
    """The rows without a far outlier."""
    low, high = np.quantile(columns[: PILOT // 4], BULK, axis=0)
    varies = high - low > ACCUMULATED * np.abs(high)
    reach = np.where(varies, high - low, np.inf)
    return ((columns >= low - reach) & (columns <= high + reach)).all(axis=1)

"""A guard against the networks' blind spot: many narrow modes.

A network can miss the comb of a dense constellation at every effort, so comparing fits does not
show it. But if y = m + Gaussian noise and m takes few values, the score is a finite mixture's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from .._runtime import warn
from .._samples import Batch, Samples, Score, spell
from .network import Weights
from .readout import ROWS, NetworkScore

MOST_MODES = 1024
LEARNABLE = 16  # modes along one axis
MISSED = 0.005  # squared error of a score, in units of the noise's own


@dataclass(frozen=True)
class MixtureScore:
    network: NetworkScore
    inverse: np.ndarray  # of the noise factor
    modes: np.ndarray  # in the coordinates of `_joint`
    log_shares: np.ndarray

    @property
    def weights(self) -> Weights:  # for a warm start
        return self.network.weights

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        points, d = _joint(self.network, self.inverse, y, c), y.shape[1]
        score, unseen = np.empty_like(y), np.empty(len(y), bool)
        for rows in (slice(i, i + ROWS) for i in range(0, len(y), ROWS)):
            squares = cdist(points[rows], self.modes, "sqeuclidean")
            nearest = squares.min(axis=1, keepdims=True)
            beyond = np.minimum(squares - nearest, 200)  # underflow is slow
            mean = softmax(self.log_shares - beyond / 2, axis=1) @ self.modes[:, :d]
            score[rows] = (mean - points[rows, :d]) @ self.inverse.T
            unseen[rows] = nearest[:, 0] > 30 + 3 * d  # from a mode too rare to be listed
        return np.where(unseen[:, None], self.network(y, c), score) if unseen.any() else score


def guarded(network: NetworkScore, samples: Samples, batch: Batch) -> Score:
    """The network, unless it misses modes that the samples show exactly."""
    if samples.noise is not None and has_few_values(batch, samples.noise):
        y, c, z, _ = (part[: 2**16] for part in batch)
        inverse = np.linalg.inv(samples.noise)
        points = _joint(network, inverse, y - z @ samples.noise, c)
        _, first, counts = np.unique(points.round(4), return_index=True, return_counts=True, axis=0)
        mixture = MixtureScore(network, inverse, points[first], np.log(counts))
        miss = (network(y[:ROWS], c[:ROWS]) - mixture(y[:ROWS], c[:ROWS])) @ samples.noise.T
        return mixture if np.mean(miss**2) > MISSED else network
    if samples.modes > LEARNABLE**samples.dim:
        warn(
            f"{spell((samples.target, samples.given))} has up to {samples.modes} modes. If the "
            "noise leaves them apart, a network misses them, and the result is wrong beyond its "
            "error; use fewer points, exact scores, or Gaussian noise on the output alone"
        )
    return network


def has_few_values(batch: Batch, noise: np.ndarray) -> bool:
    """Whether c and the signal m in y = m + z @ noise repeat, as a constellation's do."""
    y, c, z, _ = (part[: 4 * MOST_MODES] for part in batch)
    signal = ((y - y[0]) @ np.linalg.inv(noise) - z).round(6)
    return len(np.unique(np.hstack([signal, c]), axis=0)) <= len(y) / 4


def _joint(network: NetworkScore, inverse: np.ndarray, y: np.ndarray, c: np.ndarray) -> np.ndarray:
    """y in units of the noise, beside c on a scale that keeps its values far apart."""
    white = network.whitening
    return np.hstack([(y - white.mean) @ inverse, 1e4 * white(y, c)[1][:, : c.shape[1]]])

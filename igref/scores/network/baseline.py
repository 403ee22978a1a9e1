"""A rough score that needs no training. A network learns only the departure from it."""

from dataclasses import dataclass

import numpy as np

from ...method.learner import Batch, Samples
from ...model.draws import CHUNK
from ..whitening import PILOT, Whitening, whiten
from .inversion import Inversion, inversion_of

# The least of the noise in any direction, for it to serve in pairs; empirical.
ROUNDNESS, QUIETEST = 0.1, 1e-3  # relative to the largest, and in whitened units


@dataclass(frozen=True)
class Baseline:
    """A score in whitened units: the inversion's if there is one, else the Gaussian fit's, -u."""

    whitening: Whitening
    noise: np.ndarray | None = None  # L, if y's own noise can serve for denoising
    inversion: Inversion | None = None

    def on_pairs(self, points: np.ndarray, batch: Batch) -> np.ndarray:
        """The score at the batch's rows and their antithetic partners, which whiten to `points`."""
        if self.inversion is None:
            return -points
        scores = np.empty_like(points)
        for rows in (slice(i, i + CHUNK) for i in range(0, len(batch.y), CHUNK)):
            y, c, z, _ = (part[rows] for part in batch)
            scores[0, rows] = self.inversion(y, c)[0]
            scores[1, rows] = self.inversion(y - 2 * z @ self.noise, c)[0]
        return scores


def baseline_of(samples: Samples, batch: Batch) -> Baseline:
    y, c = batch.y[:PILOT], batch.c[:PILOT]
    whitening = whiten(samples, y, c)
    if not _usable_noise(samples, whitening):
        return Baseline(whitening)
    return Baseline(whitening, samples.noise, inversion_of(samples, whitening, y))


def _usable_noise(samples: Samples, whitening: Whitening) -> bool:
    """Whether the noise is about as large in every direction, so that a pair cancels its 1/σ."""
    if samples.noise is None:
        return False
    sizes = np.linalg.svd(samples.noise @ whitening.matrix, compute_uv=False)
    return sizes[-1] > max(ROUNDNESS * sizes[0], QUIETEST)

"""SciPy's distributions as laws, through their quantiles."""

from typing import Any

import numpy as np
from scipy import special, stats

from .laws import Law, Normal
from .params import Array, Params

FAR = 1e-9  # the quantile that stands for the end of a law's range; empirical
EDGE = 1e-2  # a density above this share of the median's, at that quantile, is an edge; empirical
BULK = 0.999  # the share of a discrete law whose values are counted; empirical


def as_law(distribution: Any, name: str) -> Law:
    """A user's distribution as a law. SciPy's Gaussians become Normals."""
    if isinstance(distribution, Law):
        return distribution
    if isinstance(distribution, type(stats.multivariate_normal())):
        return ShiftedNormal(distribution.mean, cov=distribution.cov)
    family = getattr(distribution, "dist", None)
    if isinstance(family, type(stats.norm)):
        return ShiftedNormal(distribution.mean(), std=distribution.std())
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return Frozen(distribution)
    raise TypeError(
        f"node {name!r}: {distribution!r:.60} is not a distribution that igref can draw from; use "
        "Normal(std=...), Choice(points) or a frozen one-dimensional law such as scipy.stats.t(5)"
    )


class ShiftedNormal(Normal):
    """A Gaussian with a mean."""

    def __init__(self, mean: Any, **level: Any) -> None:
        self._mean = np.asarray(mean, dtype=float)
        super().__init__(**level)

    def _transform(self, params: Params, z: np.ndarray) -> Array:
        return self._mean + super()._transform(params, z)

    def _factor(self, params: Params, dim: int) -> np.ndarray:
        return super()._transform(params, np.eye(dim))

    def _dims(self, params: Params) -> set[int]:
        return super()._dims(params) | ({self._mean.size} - {1})


class Frozen(Law):
    """A one-dimensional law, independent across coordinates."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        self.discrete = isinstance(frozen.dist, stats.rv_discrete)
        if not self.discrete:
            ends = [frozen.pdf(frozen.ppf(q)) for q in (FAR, 1 - FAR)]
            self.edges = bool(np.max(ends / frozen.pdf(frozen.median())) > EDGE)

    def _transform(self, params: Params, z: np.ndarray) -> Array:
        return self.frozen.ppf(special.ndtr(z))

    def _dims(self, params: Params) -> set[int]:
        return {np.size(self.frozen.median())} - {1}

    def _count(self, params: Params) -> int:
        return int(np.ptp(self.frozen.interval(BULK), axis=0).max()) + 1 if self.discrete else 1

    def _entropy(self, params: Params, dim: int) -> float:
        return np.nan if self.discrete else np.broadcast_to(self.frozen.entropy(), dim).sum()

"""The laws of sources and noises.

Each law is a function of standard normal draws z and of the parameters. So all randomness stays
outside the graph (the reparameterisation trick), and -z is always a valid antithetic draw.
"""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from scipy import special, stats

from ._params import Array, Params, real_array


class Law:
    """What the graph needs from a distribution."""

    discrete = False
    gaussian = False
    edges = False  # the density stops at an edge, as the uniform one does

    def _dim(self, params: Params) -> int | None:
        """The dimension that the law insists on, if any."""
        raise NotImplementedError

    def _width(self, dim: int) -> int:
        """How many standard normals one sample takes."""
        return dim

    def _count(self, params: Params) -> int:
        """How many values a discrete law takes, but for its far tails; 1 for any other."""
        return 1

    def _transform(self, params: Params, z: np.ndarray) -> Array:
        raise NotImplementedError


class Normal(Law):
    """Gaussian with mean zero. Give one of `std`, `var` (numbers or vectors) or `cov` (a matrix).

    A string names a parameter, which makes the level tunable.
    """

    gaussian = True

    def __init__(self, *, std: Any = None, var: Any = None, cov: Any = None) -> None:
        given = {k: v for k, v in dict(std=std, var=var, cov=cov).items() if v is not None}
        if len(given) != 1:
            raise ValueError("Normal takes exactly one of std=, var= and cov=")
        ((self._kind, level),) = given.items()
        self._level = level if isinstance(level, str) else real_array(level, f"{self._kind}=")
        if not isinstance(level, str):
            self._dim({})

    def __repr__(self) -> str:
        return f"Normal({self._kind}={np.asarray(self._level).tolist()!r})"

    def _value(self, params: Params) -> Array:
        return params[self._level] if isinstance(self._level, str) else self._level

    def _dim(self, params: Params) -> int | None:
        level = np.asarray(getval(self._value(params)))
        what = f"parameter {self._level!r}" if isinstance(self._level, str) else f"{self._kind}="
        if self._kind == "cov":
            _check_covariance(level, what)
        elif level.ndim > 1 or (level < 0).any():
            raise ValueError(f"{what} must be a number or a vector, and not negative")
        return len(level) if level.size > 1 or level.ndim == 2 else None

    def _transform(self, params: Params, z: np.ndarray) -> Array:
        level = self._value(params)
        if self._kind != "cov":
            return z * (level if self._kind == "std" else anp.sqrt(level))
        try:
            return anp.dot(z, anp.linalg.cholesky((level + level.T) / 2).T)
        except np.linalg.LinAlgError:
            if isinstance(self._level, str):
                raise ValueError(f"parameter {self._level!r} must be positive definite") from None
            values, vectors = np.linalg.eigh(level)  # singular: a constant or repeated coordinate
            return z @ (vectors * np.sqrt(values * (values > 1e-14 * values[-1]))).T


def _check_covariance(cov: np.ndarray, what: str) -> None:
    if cov.ndim != 2 or cov.shape[0] != cov.shape[1]:
        raise ValueError(f"{what} must be a square covariance matrix; for a diagonal use var=")
    scale = np.sqrt(np.abs(np.diag(cov)))
    scale[scale == 0] = 1.0
    correlation = cov / np.outer(scale, scale)
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] < -1e-10:
        raise ValueError(f"{what} is no covariance: make it symmetric and positive semidefinite")


class Choice(Law):
    """A discrete source: row i of `points` with probability `probs[i]` (equal by default).

    `points` may name a parameter, which makes a constellation tunable.
    """

    discrete = True

    def __init__(self, points: Any, probs: Any = None) -> None:
        self._points = points if isinstance(points, str) else real_array(points, "points")
        self._probs = None if probs is None else real_array(probs, "probs")
        if self._probs is not None and (
            self._probs.ndim != 1 or (self._probs < 0).any() or abs(self._probs.sum() - 1) > 1e-6
        ):
            raise ValueError("probs must be a vector that is not negative and sums to 1")
        if not isinstance(points, str):
            self._dim({})

    def _rows(self, params: Params) -> Array:
        points = params[self._points] if isinstance(self._points, str) else self._points
        if points.ndim not in (1, 2) or not points.size:
            raise ValueError(f"points must be a matrix with a row a point, not {points.shape}")
        return anp.reshape(points, (len(points), -1))

    def _dim(self, params: Params) -> int:
        count, dim = self._rows(params).shape
        if self._probs is not None and len(self._probs) != count:
            raise ValueError(f"probs has {len(self._probs)} entries; give one for each of {count}")
        return dim

    def _width(self, dim: int) -> int:
        return 1

    def _count(self, params: Params) -> int:
        return len(self._rows(params))

    def _transform(self, params: Params, z: np.ndarray) -> Array:
        rows = self._rows(params)
        probs = np.full(len(rows), 1 / len(rows)) if self._probs is None else self._probs
        return rows[np.searchsorted(np.cumsum(probs)[:-1], special.ndtr(z[:, 0]))]


class Frozen(Law):
    """A frozen scipy.stats distribution, independent across coordinates, through its quantiles."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        self.discrete = isinstance(frozen.dist, stats.rv_discrete)
        if not self.discrete:  # an edge: the density is still high at the far quantiles
            ends = [
                frozen.pdf(frozen.ppf(q)) / frozen.pdf(frozen.median()) for q in (1e-9, 1 - 1e-9)
            ]
            self.edges = bool(np.max(ends) > 1e-2)

    def _dim(self, params: Params) -> int | None:
        return np.size(median) if np.size(median := self.frozen.median()) > 1 else None

    def _count(self, params: Params) -> int:
        return int(np.ptp(self.frozen.interval(0.999), axis=0).max()) + 1 if self.discrete else 1

    def _transform(self, params: Params, z: np.ndarray) -> Array:
        return self.frozen.ppf(special.ndtr(z))


def as_law(distribution: Any, name: str) -> tuple[Law, Any]:
    """A user's distribution as a law and a constant to add. SciPy's Gaussians become Normals."""
    if isinstance(distribution, Law):
        return distribution, 0.0
    if isinstance(distribution, type(stats.multivariate_normal())):
        return Normal(cov=distribution.cov), distribution.mean
    family = getattr(distribution, "dist", None)
    if isinstance(family, type(stats.norm)):
        return Normal(std=distribution.std()), distribution.mean()
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return Frozen(distribution), 0.0
    raise TypeError(
        f"node {name!r}: {distribution!r:.60} is not a distribution that igref can draw from; use "
        "Normal(std=...), Choice(points) or a frozen one-dimensional law such as scipy.stats.t(5)"
    )

"""The laws of sources and noises.

Each law is a function of standard normal draws z and of the parameters. So all randomness stays
outside the graph (the reparameterisation trick), and -z is always a valid antithetic draw.
"""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from scipy import special

from ..common.arguments import real_array
from .params import Array, Params

EIGENVALUE_ROUNDING = 1e-14  # of the largest eigenvalue: about 50 times float64's precision
SEMIDEFINITE = -1e-10  # the least eigenvalue of a correlation matrix that is rounding; empirical
SUM_TOLERANCE = 1e-6  # of probabilities, which people type with six digits


class OutOfDomain(ValueError):
    """At these parameters a node's value or derivative is undefined or infinite."""


class Law:
    """What the graph needs from a distribution."""

    discrete = False
    gaussian = False
    edges = False  # the density stops at an edge, as the uniform one does

    def _transform(self, params: Params, z: np.ndarray) -> Array:
        """A sample for each row of standard normals."""
        raise NotImplementedError

    def _dims(self, params: Params) -> set[int]:
        """The dimension that the law insists on, if any. It checks the law's parameters too."""
        raise NotImplementedError

    def _width(self, dim: int) -> int:
        """How many standard normals one sample takes."""
        return dim

    def _count(self, params: Params) -> int:
        """How many values a discrete law takes, but for its far tails; 1 for any other."""
        return 1

    def _entropy(self, params: Params, dim: int) -> float:
        """The differential entropy in nats; not finite if there is no density."""
        return np.nan

    def _levels(self) -> list[str]:
        """The parameters that must stay positive, or positive definite, for the law to be one."""
        return []


class Normal(Law):
    """A Gaussian with mean zero. Give exactly one of the three levels.

    Parameters
    ----------
    std, var : float, vector or str
        The standard deviation or the variance, of all coordinates or of each.
    cov : matrix or str
        The covariance. In each case, a string names a parameter and makes the level tunable.

    Examples
    --------
    >>> from igref import Normal
    >>> Normal(std=[0.5, 1.0]), Normal(var="noise power")
    (Normal(std=[0.5, 1.0]), Normal(var='noise power'))
    """

    gaussian = True

    def __init__(self, *, std: Any = None, var: Any = None, cov: Any = None) -> None:
        given = {k: v for k, v in dict(std=std, var=var, cov=cov).items() if v is not None}
        if len(given) != 1:
            raise ValueError(f"{type(self).__name__} takes exactly one of std=, var= and cov=")
        ((self._kind, self._level),) = given.items()
        if not isinstance(self._level, str):
            self._level = real_array(self._level, f"{self._kind}=")
            self._dims({})

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._kind}={np.asarray(self._level).tolist()!r})"

    def _transform(self, params: Params, z: np.ndarray) -> Array:
        level = _resolve(self._level, params)
        if self._kind == "std":
            return z * level
        if self._kind == "cov":
            return anp.dot(z, self._root(level).T)
        if np.any(getval(level) < 0):
            raise OutOfDomain(f"the variance {self._level!r} must not be negative")
        return z * anp.sqrt(level)

    def _root(self, cov: Array) -> Array:
        """A matrix R with cov = R Rᵀ."""
        try:
            return anp.linalg.cholesky((cov + cov.T) / 2)
        except np.linalg.LinAlgError:
            if isinstance(self._level, str):
                raise OutOfDomain(f"parameter {self._level!r} must be positive definite") from None
        values, vectors = np.linalg.eigh(cov)  # singular: a constant or repeated coordinate
        values[values < EIGENVALUE_ROUNDING * values[-1]] = 0
        return vectors * np.sqrt(values)

    def _factor(self, params: Params, dim: int) -> np.ndarray:
        """The matrix L for which the noise, less its mean, is z @ L."""
        return self._transform(params, np.eye(dim))

    def _dims(self, params: Params) -> set[int]:
        level = np.asarray(getval(_resolve(self._level, params)))
        what = f"parameter {self._level!r}" if isinstance(self._level, str) else f"{self._kind}="
        if self._kind == "cov":
            _check_covariance(level, what)
        elif level.ndim > 1 or (level < 0).any():
            raise ValueError(f"{what} must be a number or a vector, and not negative")
        return {len(level)} if level.size > 1 or level.ndim == 2 else set()

    def _entropy(self, params: Params, dim: int) -> float:
        return dim * np.log(2 * np.pi * np.e) / 2 + np.linalg.slogdet(self._factor(params, dim))[1]

    def _levels(self) -> list[str]:
        return [self._level] if isinstance(self._level, str) else []


class Choice(Law):
    """A discrete source, such as a constellation.

    Parameters
    ----------
    points : matrix, vector or str
        One row for each point. A string names a parameter, and makes the points tunable.
    probs : vector, optional
        The points' probabilities, equal by default.

    Examples
    --------
    >>> import igref
    >>> dag = igref.DAG()
    >>> dag.source("X", igref.Choice([-1, 1], probs=[0.25, 0.75]))
    >>> print(dag.sample({}, 10_000, rng=0)["X"].mean().round(1))
    0.5
    """

    discrete = True

    def __init__(self, points: Any, probs: Any = None) -> None:
        self._points = points if isinstance(points, str) else real_array(points, "points")
        self._probs = None if probs is None else real_array(probs, "probs")
        if self._probs is not None:
            sums_to_one = abs(self._probs.sum() - 1) <= SUM_TOLERANCE
            if self._probs.ndim != 1 or (self._probs < 0).any() or not sums_to_one:
                raise ValueError("probs must be a vector that is not negative and sums to 1")
        if not isinstance(points, str):
            self._dims({})

    def _transform(self, params: Params, z: np.ndarray) -> Array:
        rows = self._rows(params)
        probs = np.full(len(rows), 1 / len(rows)) if self._probs is None else self._probs
        return rows[np.searchsorted(np.cumsum(probs)[:-1], special.ndtr(z[:, 0]))]

    def _rows(self, params: Params) -> Array:
        points = _resolve(self._points, params)
        if points.ndim not in (1, 2) or not points.size:
            raise ValueError(f"points must be a matrix with a row a point, not {points.shape}")
        return anp.reshape(points, (len(points), -1))

    def _dims(self, params: Params) -> set[int]:
        count, dim = self._rows(params).shape
        if self._probs is not None and len(self._probs) != count:
            raise ValueError(f"probs has {len(self._probs)} entries; give one for each of {count}")
        return {dim}

    def _width(self, dim: int) -> int:
        return 1

    def _count(self, params: Params) -> int:
        return len(self._rows(params))


def _resolve(setting: Any, params: Params) -> Array:
    """A law's setting: an array, or the parameter that it names."""
    return params[setting] if isinstance(setting, str) else setting


def _check_covariance(cov: np.ndarray, what: str) -> None:
    if cov.ndim != 2 or cov.shape[0] != cov.shape[1]:
        raise ValueError(f"{what} must be a square covariance matrix; for a diagonal use var=")
    scale = np.sqrt(np.abs(np.diag(cov)))
    scale[scale == 0] = 1.0
    correlation = cov / np.outer(scale, scale)
    symmetric = np.allclose(correlation, correlation.T)
    if not symmetric or np.linalg.eigvalsh(correlation)[0] < SEMIDEFINITE:
        raise ValueError(f"{what} is no covariance: make it symmetric and positive semidefinite")

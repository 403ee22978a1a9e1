"""The laws of sources and noises, and the reparameterisation trick.

Each law writes its sample as a function of standard normal draws z and of the parameters:
see `Law.reparameterise`. So all randomness stays outside the graph, and -z is always a valid
antithetic draw.
"""

from copy import copy
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from scipy import special

from ..common.arguments import finite_array, real_array
from ..common.precision import ACCUMULATED, SINGLE
from .complex_values import to_columns
from .params import Array, Params
from .trees import lookup

EIGENVALUE_ROUNDING = 1e-14  # relative to the largest eigenvalue: 50 times float64's precision


class OutOfDomain(ValueError):
    """A node's value or derivative is undefined or infinite at these parameters."""


class NotFinite(OutOfDomain):
    """A node's value is NaN or infinite on some row of a batch."""


class Symbols(NamedTuple):
    """The values that a discrete law takes: a draw that gives each, and its probability."""

    z: np.ndarray
    probs: np.ndarray

    @classmethod
    def of(cls, probs: np.ndarray) -> "Symbols":
        """The symbols with these probabilities, which are in the order in which z picks them."""
        middles = np.minimum(np.cumsum(probs) - probs / 2, 1 - np.finfo(float).eps)
        return cls(special.ndtri(middles[probs > 0]), probs[probs > 0])

    def picked_by(self, z: np.ndarray) -> np.ndarray:
        """The number of the value that each draw gives."""
        return np.searchsorted(np.cumsum(self.probs)[:-1], special.ndtr(z))


class Law:
    """What the graph needs from a distribution."""

    discrete = False
    gaussian = False
    edges = False  # the density stops at an edge, as the uniform one does

    def reparameterise(self, params: Params, z: np.ndarray) -> Array:
        """The law's samples, as a function of standard normal draws and of the parameters.

        This is the reparameterisation trick. The law of z does not depend on the parameters, so
        with z held fixed, autograd can differentiate a sample like any other value. A Gaussian
        gives std·z, a SciPy law its quantile at Φ(z), and a Choice the point that Φ(z) picks.

        Parameters
        ----------
        params : dict
        z : array of shape (batch, width)
            Standard normal draws, as in `Draws`.

        Returns
        -------
        array
            One sample for each row of z. A complex one is the columns [Re, Im].

        Examples
        --------
        >>> import igref, numpy as np
        >>> igref.Normal(std="sigma").reparameterise({"sigma": 0.5}, np.array([[1.0, -3.0]]))
        array([[ 0.5, -1.5]])
        """
        raise NotImplementedError

    def _dims(self, params: Params) -> set[int]:
        """The dimension that the law insists on, if any. It checks the law's parameters too."""
        raise NotImplementedError

    def _is_complex(self, params: Params) -> bool:
        """Whether the samples are the columns [Re, Im]. Then `_dims` counts complex coordinates."""
        return False

    def _label(self) -> str:
        """The law's short name in a picture of the graph."""
        raise NotImplementedError

    def _for_node(self, params: Params, dim: int) -> "Law":
        """The law of a node with `dim` coordinates, real or complex."""
        return self

    def _width(self, dim: int) -> int:
        """How many standard normals one sample takes."""
        return dim

    def _count(self, params: Params) -> int:
        """How many values one draw of a discrete law gives, but for far tails; 1 for any other."""
        return 1

    def _listed(self, params: Params) -> Symbols | None:
        """A discrete law's values for one draw, unless they are too many to list."""
        return None

    def _entropy(self, params: Params, dim: int) -> float:
        """The differential entropy in nats, if SciPy gives it. The mixture has a Gaussian's."""
        return np.nan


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
    _symbol = "N"

    def __init__(self, *, std: Any = None, var: Any = None, cov: Any = None) -> None:
        given = {k: v for k, v in dict(std=std, var=var, cov=cov).items() if v is not None}
        if len(given) != 1:
            raise ValueError(f"{type(self).__name__} takes exactly one of std=, var= and cov=")
        ((self._kind, self._level),) = given.items()
        if not isinstance(self._level, str):
            self._level = finite_array(self._level, f"{self._kind}=")
            self._dims({})

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._kind}={np.asarray(self._level).tolist()!r})"

    def reparameterise(self, params: Params, z: np.ndarray) -> Array:
        level = self._real_level(params)
        if self._kind == "std":
            return z * level
        if self._kind == "cov":
            return anp.dot(z, self._root(level).T)
        if np.any(getval(level) < 0):
            raise OutOfDomain(f"the variance {self._level!r} must not be negative")
        return z * anp.sqrt(level)

    def _real_level(self, params: Params) -> Array:
        """The std, var or cov of the real columns."""
        return _resolve(self._level, params)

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
        return self.reparameterise(params, np.eye(dim))

    def _dims(self, params: Params) -> set[int]:
        level = np.asarray(getval(_resolve(self._level, params)))
        what = f"parameter {self._level!r}" if isinstance(self._level, str) else f"{self._kind}="
        if np.iscomplexobj(level) and not (self._kind == "cov" and self._is_complex(params)):
            raise ValueError(f"{what} is complex, as only the cov= of a ComplexNormal may be")
        if self._kind == "cov":
            _check_covariance(level, what)
        elif level.ndim > 1 or (level < 0).any():
            raise ValueError(f"{what} must be a number or a vector, and not negative")
        return {len(level)} if level.size > 1 or level.ndim == 2 else set()

    def _label(self) -> str:
        return f"{self._symbol}({self._kind}={_brief(self._level)})"


class ComplexNormal(Normal):
    """A circular complex Gaussian with mean zero. Give exactly one of the three levels.

    Parameters
    ----------
    std, var : float, vector or str
        For all coordinates or for each. `var` is E|z|², so each part has half of it.
    cov : Hermitian matrix or str
        E[z zᴴ]. In each case, a string names a parameter and makes the level tunable.

    Examples
    --------
    >>> import igref
    >>> dag = igref.DAG()
    >>> dag.source("X", igref.ComplexNormal(var=1.0))
    >>> dag.node("Y", lambda p, x: p["h"] * x, ["X"], igref.ComplexNormal(var=1.0))
    >>> g = igref.information_gradient(dag, {"h": 1j}, igref.MI("X", "Y"), rng=0)
    >>> round(g.value["h"].imag, 6)  # 2h / (1 + |h|²)
    1.0
    """

    _symbol = "CN"

    def _real_level(self, params: Params) -> Array:
        level = _resolve(self._level, params)
        if self._kind == "cov":
            rows = [to_columns(anp.conj(level)), to_columns(1j * anp.conj(level))]
            return anp.concatenate(rows) / 2  # [[Re, -Im], [Im, Re]]
        if level.size > 1:
            level = anp.concatenate([level, level])
        return level / (2 if self._kind == "var" else np.sqrt(2))

    def _is_complex(self, params: Params) -> bool:
        return True


class Choice(Law):
    """A discrete source, such as a constellation.

    Parameters
    ----------
    points : matrix, vector or str
        One row for each point, real or complex. A string names a parameter, and makes the points
        tunable. With scalar points, each coordinate of a node is an independent symbol.
    probs : vector or str, optional
        The points' probabilities, equal by default. A string names a parameter that holds
        weights p, and the probabilities are then p / Σp.

    Examples
    --------
    >>> import igref
    >>> dag = igref.DAG()
    >>> dag.source("X", igref.Choice([-1, 1], probs=[0.25, 0.75]))
    >>> print(dag.sample({}, 10_000, rng=0)["X"].mean().round(1))
    0.5
    >>> dag.source("bits", igref.Choice([0, 1]), dim=16)
    >>> dag.sample({}, 10, rng=0)["bits"].shape
    (10, 16)
    """

    discrete = True
    _length = 1  # the independent symbols in one sample, each picked by a draw of its own

    def __init__(self, points: Any, probs: Any = None) -> None:
        self._points = points if isinstance(points, str) else finite_array(points, "points")
        self._probs = probs
        if probs is not None and not isinstance(probs, str):
            self._probs = real_array(probs, "probs")
            sums_to_one = abs(self._probs.sum() - 1) <= SINGLE * self._probs.size  # each rounded
            if self._probs.ndim != 1 or (self._probs < 0).any() or not sums_to_one:
                raise ValueError("probs must be a vector that is not negative and sums to 1")
        if not isinstance(points, str) and not isinstance(probs, str):
            self._dims({})

    def reparameterise(self, params: Params, z: np.ndarray) -> Array:
        rows = self._rows(params)
        picked = (to_columns(rows) if self._is_complex(params) else rows)[self._symbols(params, z)]
        # From (batch, symbol, column), so that all real parts come before the imaginary ones.
        return anp.reshape(anp.swapaxes(picked, 1, 2), (len(z), picked.shape[1] * picked.shape[2]))

    def _symbols(self, params: Params, z: np.ndarray) -> np.ndarray:
        """The point that each draw picks, in the shape of `z`."""
        return np.searchsorted(np.cumsum(self._probabilities(params))[:-1], special.ndtr(z))

    def _probabilities(self, params: Params) -> np.ndarray:
        if self._probs is None:
            return np.full(self._count(params), 1 / self._count(params))
        weights = getval(_resolve(self._probs, params))
        if np.iscomplexobj(weights) or np.any(weights < 0) or not np.any(weights):
            raise OutOfDomain(f"the weights {self._probs!r} must be real, from 0 up, and not all 0")
        return weights / np.sum(weights)

    def _with(self, probs: np.ndarray) -> "Choice":
        other = copy(self)
        other._probs = probs
        return other

    def _rows(self, params: Params) -> Array:
        points = _resolve(self._points, params)
        if points.ndim not in (1, 2) or not points.size:
            raise ValueError(f"points must be a matrix with a row a point, not {points.shape}")
        return anp.reshape(points, (len(points), -1))

    def _dims(self, params: Params) -> set[int]:
        (count, dim), shape = self._rows(params).shape, np.shape(self._probabilities(params))
        if shape != (count,):
            raise ValueError(f"probs has shape {shape}; give one entry for each of {count} points")
        return {dim} - {1}

    def _for_node(self, params: Params, dim: int) -> "Choice":
        other = copy(self)
        other._length = dim // self._rows(params).shape[1]
        return other

    def _is_complex(self, params: Params) -> bool:
        return np.iscomplexobj(getval(_resolve(self._points, params)))

    def _label(self) -> str:
        points = self._points if isinstance(self._points, str) else f"{len(self._points)} points"
        if isinstance(self._probs, str):
            return f"Choice({points}, {self._probs})"
        return f"Choice({points})"

    def _width(self, dim: int) -> int:
        return self._length

    def _count(self, params: Params) -> int:
        return len(self._rows(params))

    def _listed(self, params: Params) -> Symbols:
        return Symbols.of(self._probabilities(params))


def _brief(setting: Any) -> str:
    if isinstance(setting, str):
        return setting
    return f"{setting.item():.3g}" if setting.size == 1 else "…"


def _resolve(setting: Any, params: Params) -> Array:
    """A law's setting: an array, or the parameter that it names."""
    return lookup(params, setting) if isinstance(setting, str) else setting


def _check_covariance(cov: np.ndarray, what: str) -> None:
    if cov.ndim != 2 or cov.shape[0] != cov.shape[1]:
        raise ValueError(f"{what} must be a square covariance matrix; for a diagonal use var=")
    scale = np.sqrt(np.abs(np.diag(cov)))
    scale[scale == 0] = 1.0
    correlation = cov / np.outer(scale, scale)
    symmetric = np.allclose(correlation, correlation.conj().T)
    if not symmetric or np.linalg.eigvalsh(correlation)[0] < -ACCUMULATED:
        raise ValueError(
            f"{what} is no covariance: make it symmetric (Hermitian) and positive semidefinite"
        )

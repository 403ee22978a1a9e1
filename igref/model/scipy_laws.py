"""SciPy's distributions as laws, through their quantiles: the classic ones and the newer ones."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import interpolate, special, stats
from scipy.stats.sampling import NumericalInversePolynomial, UNURANError

from ..common.precision import SINGLE
from .draws import REACH
from .laws import Law, Normal, Symbols
from .params import Array, Params

# All empirical.
LANDMARKS = np.array([-6, -0.67, 0, 0.67, 6])  # as standard normals: the ends and the quartiles
EDGE = 1e-2  # a density above this fraction of the quartiles', at an end, is an edge
BULK = (0.0005, 0.9995)  # the quantiles between which a discrete law's values are counted
LISTED = np.linspace(-REACH, REACH, 2**13 + 1)  # standard normals that find a discrete law's values
TESTED = np.linspace(-4, 4, 34)  # and that test an inversion
KNOTS = np.linspace(-REACH, REACH, 2**9 + 1)  # and those of a spline through the quantiles
SPLINE_ERROR = 1e-7  # in z, so that a tail's probability is right to six digits

FARTHEST = 8.0  # the largest draw: from 8.3 on Φ(z) rounds to 1, whose quantile is infinite

Function = Callable[[Any], Any]


def as_law(distribution: Any, name: str) -> Law:
    """A user's distribution as a law. SciPy's Gaussians become Normals."""
    if isinstance(distribution, Law):
        return distribution
    if isinstance(distribution, type(stats.multivariate_normal())):
        return ShiftedNormal(distribution.mean, cov=distribution.cov)
    if isinstance(distribution, stats.Normal):
        return ShiftedNormal(distribution.mean(), std=distribution.standard_deviation())
    if _needs_no_parameters(distribution):
        distribution = distribution.freeze()
    family = getattr(distribution, "dist", None)
    if isinstance(family, type(stats.norm)):
        return ShiftedNormal(distribution.mean(), std=distribution.std())
    if isinstance(family, stats.rv_discrete):
        return ByQuantiles(distribution, distribution.ppf, discrete=True)
    if isinstance(family, stats.rv_continuous):
        has_formula = type(family)._ppf is not stats.rv_continuous._ppf
        return _continuous(distribution, distribution.ppf, has_formula)
    if hasattr(distribution, "icdf") and not isinstance(distribution, type):
        # SciPy does not export the base class of its discrete laws.
        if any(base.__name__ == "DiscreteDistribution" for base in type(distribution).__mro__):
            return ByQuantiles(distribution, distribution.icdf, discrete=True)
        return _continuous(distribution, distribution.icdf, _has_formula(distribution))
    raise TypeError(
        f"node {name!r}: {distribution!r:.60} is not a distribution that igref can draw from; use "
        "Normal(std=...), Choice(points) or a one-dimensional SciPy law with its parameters "
        "given, such as scipy.stats.t(5) or scipy.stats.Uniform(a=0, b=1)"
    )


def _needs_no_parameters(distribution: Any) -> bool:
    """Whether a law is complete, as a histogram is. A named family needs a place and a scale."""
    if not isinstance(distribution, stats.rv_continuous | stats.rv_discrete):
        return False
    return not distribution.numargs and getattr(stats, distribution.name, None) is not distribution


class ShiftedNormal(Normal):
    """A Gaussian with a mean."""

    def __init__(self, mean: Any, **level: Any) -> None:
        self._mean = np.asarray(mean, dtype=float)
        super().__init__(**level)

    def reparameterise(self, params: Params, z: np.ndarray) -> Array:
        return self._mean + super().reparameterise(params, z)

    def _factor(self, params: Params, dim: int) -> np.ndarray:
        return super().reparameterise(params, np.eye(dim))

    def _dims(self, params: Params) -> set[int]:
        return super()._dims(params) | ({self._mean.size} - {1})


@dataclass(frozen=True, eq=False)
class QuantileSpline:
    """A cubic spline for z ↦ F⁻¹(Φ(z)), since many of SciPy's quantiles take a root search each."""

    spline: interpolate.CubicSpline
    accurate: np.ndarray  # for each interval between the KNOTS, and for the two tails beyond them

    @classmethod
    def through(cls, quantile: Function) -> "QuantileSpline | None":
        """The spline, tested in the middle of each interval: a kink or a gap spoils a few."""
        middles = (KNOTS[:-1] + KNOTS[1:]) / 2
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            at_knots, at_middles = quantile(special.ndtr(KNOTS)), quantile(special.ndtr(middles))
        if not np.isfinite(at_knots).all():
            return None
        spline = interpolate.CubicSpline(KNOTS, at_knots)
        tolerance = SPLINE_ERROR * np.diff(at_knots) / np.diff(KNOTS)
        return cls(spline, np.pad(np.abs(spline(middles) - at_middles) < tolerance, 1))

    def covers(self, z: np.ndarray) -> np.ndarray:
        return self.accurate[np.searchsorted(KNOTS, z)]


@dataclass(frozen=True, eq=False)
class ByQuantiles(Law):
    """A one-dimensional law, independent across coordinates."""

    distribution: Any
    quantile: Function
    discrete: bool = False
    edges: bool = False
    fast: QuantileSpline | None = None

    def reparameterise(self, params: Params, z: np.ndarray) -> Array:
        z = np.clip(z, -FARTHEST, FARTHEST)
        if self.fast is None:
            return self.quantile(special.ndtr(z))
        values, rest = self.fast.spline(z), ~self.fast.covers(z)
        if rest.any():
            values[rest] = self.quantile(special.ndtr(z[rest]))
        return values

    def _dims(self, params: Params) -> set[int]:
        return {np.size(self.distribution.support()[0])} - {1}

    def _label(self) -> str:
        family = getattr(self.distribution, "dist", None)
        return family.name if family else str(self.distribution).partition("(")[0].strip()

    def _count(self, params: Params) -> int:
        if not self.discrete:
            return 1
        listed = getattr(getattr(self.distribution, "dist", None), "pk", None)
        if listed is not None:  # the probabilities of values that may lie any distance apart
            return int(np.count_nonzero(listed))
        return int(np.max(self.quantile(BULK[1]) - self.quantile(BULK[0]))) + 1

    def _listed(self, params: Params) -> Symbols | None:
        return self._symbols

    @cached_property
    def _symbols(self) -> Symbols | None:
        if self._dims({}):  # each coordinate has a law of its own
            return None
        values = np.unique(self.quantile(special.ndtr(LISTED)))
        if self.distribution.pmf(values).sum() < 1 - SINGLE:
            return None
        return Symbols.of(np.diff(self.distribution.cdf(values), prepend=0))

    def _entropy(self, params: Params, dim: int) -> float:
        return np.nan if self.discrete else np.broadcast_to(self.distribution.entropy(), dim).sum()


def _continuous(distribution: Any, quantile: Function, has_formula: bool) -> ByQuantiles:
    law = ByQuantiles(distribution, quantile)
    if has_formula and not law._dims({}):
        law = replace(law, fast=QuantileSpline.through(quantile))
    elif not law._dims({}):
        law = replace(law, quantile=_inverted(distribution, quantile))
    with np.errstate(all="ignore"):
        heights = distribution.pdf(law.reparameterise({}, LANDMARKS[:, None]))
    edges = heights[[0, -1]] > EDGE * heights[1:-1].max(axis=0)
    has_steps = isinstance(getattr(distribution, "dist", None), stats.rv_histogram)
    return replace(law, edges=has_steps or bool(edges.any()))


def _has_formula(distribution: Any) -> bool:
    try:
        distribution.icdf(0.5, method="formula")
    except NotImplementedError:
        return False
    return True


def _inverted(distribution: Any, quantile: Function) -> Function:
    """SciPy's fast numerical inversion, in place of a root search for each value.

    If that fails a test by the CDF, the law's own `quantile` serves: the same values, but slowly.
    """
    family = type(getattr(distribution, "dist", None))
    if getattr(family, "_cdf", None) is stats.rv_continuous._cdf:
        ends = distribution.support()  # each step of a search would be an integral
    else:
        ends = quantile(special.ndtr([-REACH, REACH]))  # a periodic law misstates its support
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fast = NumericalInversePolynomial(
                distribution, center=quantile(0.5), domain=tuple(ends)
            )
        except (UNURANError, ValueError):
            return quantile
    levels = special.ndtr(TESTED)
    miss = np.abs(distribution.cdf(fast.ppf(levels)) - levels).max()
    return fast.ppf if miss < SINGLE else quantile

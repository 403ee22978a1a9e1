"""A number with its error, and the tolerance that it is judged by."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from ..common.precision import ROUNDING, SINGLE
from ..common.runtime import warn
from ..scores.fit import Caveat
from .result import Estimate

# Both empirical.
ZERO = 4  # errors, within which a value cannot be told from zero
LEAST_ERROR = 10 * ROUNDING  # the least error that is ever claimed, relative to the value

Efforts = dict[str, float]  # for each part of the work, such as a score or the draws


class Error(NamedTuple):
    """The two kinds of error, each in the shape of the value."""

    sampling: Any  # from the draws, which the spread of replicates shows
    fitting: Any  # from the fits, which only a second fit shows

    @property
    def total(self) -> Any:
        return np.hypot(self.sampling, self.fitting)


def standard_error(replicates: Any) -> Any:
    """The standard error of the mean of independent replicates, one to a row."""
    return np.std(replicates, axis=0, ddof=1) / np.sqrt(len(replicates))


@dataclass(frozen=True)
class Measurement:
    """A value or a flat gradient, with the error of each part of the work."""

    value: Any
    errors: Mapping[str, Error] = field(default_factory=dict)
    methods: dict[str, str] = field(default_factory=dict)
    caveats: tuple[Caveat, ...] = ()
    efforts: Efforts = field(default_factory=dict)
    converged: bool = False

    @cached_property
    def error(self) -> Error:
        """The parts' errors together. They are independent, so they add in squares."""
        sampling = sum(np.square(error.sampling) for error in self.errors.values())
        fitting = sum(np.square(error.fitting) for error in self.errors.values())
        rounding = np.square(LEAST_ERROR * self.value)
        return Error(np.sqrt(sampling + rounding), np.sqrt(fitting + 0 * rounding))

    def distrusted(self) -> "Measurement":
        """The measurement with an error as large as its value."""
        errors = {**self.errors, "futile": Error(0.0, np.abs(self.value))}
        return replace(self, errors=errors, converged=False)

    def __add__(self, other: "Measurement") -> "Measurement":
        """The sum of two measurements whose parts have different names."""
        return Measurement(
            self.value + other.value,
            {**self.errors, **other.errors},
            self.methods | other.methods,
            self.caveats + other.caveats,
        )


@dataclass(frozen=True)
class Tolerance:
    """The error to aim for, and the error at which to warn. Each is relative or absolute."""

    rtol: float = 0.0
    atol: float = 0.0
    poor_rtol: float = 0.0
    poor_atol: float = 0.0
    poor_ratio: float = 2.0  # to the sampling error, which also blurs the gap between two fits
    scale: Callable[[], float] = float  # the size of one draw's term, to judge a value of zero by
    asked: str = ""  # the tolerance that the caller gave, whose miss is a warning; as "rtol=0.01"

    def is_met(self, found: Measurement) -> bool:
        length, error = norm(found.value), norm(found.error.total)
        if error <= max(self.rtol * length, self.atol):
            return True
        if length <= ZERO * error:
            return bool(error <= 2 * self.rtol * self.scale())
        return bool(length <= SINGLE * self.scale())  # all that is left is rounding

    def is_poor(self, found: Measurement) -> bool:
        """Whether the work ended short of the tolerance, and the fits are much to blame."""
        tolerable = max(
            self.poor_rtol * norm(found.value),
            self.poor_atol,
            self.poor_ratio * norm(found.error.sampling),
        )
        return not found.converged and bool(norm(found.error.fitting) > tolerable)


def report(
    found: Measurement, tolerance: Tolerance, advice: str, shape: Callable = float
) -> Estimate:
    """The measurement in the `shape` that the user expects, and a warning if it falls short."""
    error, length = norm(found.error.total), norm(found.value)
    details = f"the error is {error:.2g}, for a value of size {length:.2g}. {advice}"
    for warning in dict.fromkeys(caveat.warning for caveat in found.caveats if caveat.warning):
        warn(warning)
    is_explained = any(caveat.warning and caveat.bias for caveat in found.caveats)
    if tolerance.is_poor(found) and not is_explained:
        warn(f"the scores fit too badly to trust: {details}")
    elif tolerance.asked and not found.converged:
        warn(f"{tolerance.asked} was not met: {details}")
    value, error = shape(found.value), shape(found.error.total)
    return Estimate(value, error, found.converged, found.methods, found.efforts)

"""The user's function and its sources. All checks on them are made here."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .._answer import like_params
from .._errors import ModelError
from .._files import SINGLE_ROUNDING, Array, numbers
from .._parse import known, table

Draws = dict[str, NDArray[Any]]  # For each source, one row for each draw.


@dataclass(frozen=True)
class Source:
    """`dim` standard normal coordinates, or else one of the equally likely `symbols`."""

    dim: int = 0
    symbols: NDArray[Any] | None = None

    @property
    def uniforms(self) -> int:
        """How many uniform numbers make one draw."""
        return self.dim or 1

    def quantile(self, uniforms: Array) -> NDArray[Any]:
        if self.symbols is None:
            return ndtri(uniforms)
        return self.symbols[(uniforms[:, 0] * len(self.symbols)).astype(int)]


@dataclass(frozen=True)
class Normal:
    """The law of the output at each draw, or a cotangent of it: two arrays of shape (n, d)."""

    mean: Array
    std: Array


@dataclass(frozen=True)
class System:
    """Y = f(params, **sources) + std * N(0, I). A nuisance is a source in neither a nor given."""

    f: Callable[..., Any]
    std: Callable[..., Any] | Array
    params: dict[str, Array]
    sources: dict[str, Source]
    a: tuple[str, ...]
    given: tuple[str, ...]

    @property
    def nuisances(self) -> tuple[str, ...]:
        return tuple(name for name in self.sources if name not in self.a + self.given)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        return {
            name: source.quantile(rng.random((count, source.uniforms)))
            for name, source in self.sources.items()
        }

    def moved(self, name: str, change: Array) -> "System":
        return replace(self, params=self.params | {name: self.params[name] + change})

    def output(self, draws: Draws) -> Normal:
        """The law of Y at each draw."""
        mean = self._call(self.f, "f", draws)
        std = self._call(self.std, "std", draws) if callable(self.std) else self.std
        if std.shape[-1:] not in [(), (1,), mean.shape[1:]]:
            raise ModelError(
                f"std has {std.shape[-1]} entries, and f has {mean.shape[1]} columns; "
                "give one std, or one for each column"
            )
        if not np.all(std > 0):
            raise ModelError("std must be above zero everywhere; add a floor of noise")
        return Normal(mean, np.broadcast_to(std, mean.shape))

    def _call(self, function: Callable[..., Any], label: str, draws: Draws) -> Array:
        """The function gets copies, so it may write to its arguments."""
        params = like_params({name: value.copy() for name, value in self.params.items()})
        result = np.asarray(function(params, **{name: x.copy() for name, x in draws.items()}))
        count = len(draws[self.a[0]])
        if label == "std" and (result.ndim == 0 or (result.ndim == 1 and len(result) != count)):
            result = np.broadcast_to(result, (count, result.size))  # It ignores the sources.
        if result.dtype.kind not in "biuf":
            raise ModelError(
                f"{label} must return real numbers, not {result.dtype}; "
                "stack a complex z as [Re z, Im z]"
            )
        if result.ndim not in (1, 2) or len(result) != count or not result.size:
            shapes = ", ".join(f"{name} of shape {x.shape}" for name, x in draws.items())
            raise ModelError(
                f"{label} returned shape {result.shape} for {shapes}; expected ({count}, d)"
            )
        if not np.isfinite(result).all():
            raise ModelError(f"{label} returned NaN or infinity; it must be finite at every draw")
        return result.reshape(count, -1).astype(float, copy=False)


def as_system(f: Any, params: Any, sources: Any, a: Any, given: Any, std: Any) -> System:
    """The arguments of `solve_function`, checked."""
    if not callable(f):
        raise ModelError(f"f must be a function f(params, **sources), not a {type(f).__name__}")
    params = {
        name: numbers(value, f"parameter {name!r}")
        for name, value in table(params, "params").items()
    }
    sources = {name: _source(name, value) for name, value in table(sources, "sources").items()}
    a, given = _names(a, sources, "a"), _names(given, sources, "given")
    if not a:
        raise ModelError("a is empty; name at least one source")
    if repeated := [name for name in sources if (a + given).count(name) > 1]:
        raise ModelError(f"source {repeated[0]!r} is named twice in a and given; name it once")
    if not callable(std):
        std = numbers(std, "std")
        if std.ndim > 1:
            raise ModelError("std must be a number, a vector or a function; whiten f's output")
    return System(f, std, params, sources, a, given)


def check_rows(system: System, draws: Draws) -> None:
    """Each row of the output must follow from the same row of the sources, and nothing else."""
    whole = system.output(draws)
    # An odd part, so that a vector of stds cannot have as many entries as rows in both calls.
    rows = np.arange(len(whole.mean))[:0:-2]
    part = system.output(select(draws, rows))
    for label, one, other in [("f", whole.mean, part.mean), ("std", whole.std, part.std)]:
        rounding = SINGLE_ROUNDING * abs(one).max(axis=0)
        if one.shape[1] != other.shape[1] or np.any(abs(one[rows] - other) > rounding):
            raise ModelError(
                f"a row of {label} changes with the other rows, or from call to call; make each "
                "random number a source, and normalise by the parameters, not by a mean over rows"
            )


def select(draws: Draws, rows: Any) -> Draws:
    return {name: values.take(rows, axis=0) for name, values in draws.items()}


def _source(name: str, value: Any) -> Source:
    wrong = ModelError(
        f"source {name!r} must be a whole number of Gaussian coordinates, at least 1, "
        "or an array of finite numbers with one row for each symbol"
    )
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0:
        return Source(dim=int(value))
    try:
        symbols = np.array(value)
    except ValueError:
        raise wrong from None
    if symbols.dtype.kind not in "biufc" or not symbols.ndim or not symbols.size:
        raise wrong
    if not np.isfinite(symbols).all():
        raise wrong
    return Source(symbols=symbols[:, None] if symbols.ndim == 1 else symbols)


def _names(names: Any, sources: Mapping[str, Source], where: str) -> tuple[str, ...]:
    listed = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    return tuple(known(name, sources, "source", where) for name in listed)

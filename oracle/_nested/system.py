"""The user's function and its sources. All checks on them are made here."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .._answer import like_params
from .._model.errors import ModelError
from .._model.files import Array, numbers, parameters
from .._model.parse import known, table

Draws = dict[str, NDArray[Any]]  # For each source, one row for each draw.

# For the check that rows are independent. Empirical.
FEW_ROWS = [5, 3, 1]  # Alone and in this order, they must give what they give among all the others,
SAME_ROW = 1e-5  # to this fraction of the largest output, which leaves room for float32.
UNEVEN = 0.01  # The fraction by which each parameter's entries are moved for a second check.


@dataclass(frozen=True)
class Source:
    """`dim` standard normal coordinates, or else one of the equally likely `symbols`.

    With `copies`, that many independent symbols stand side by side.
    """

    dim: int = 0
    symbols: NDArray[Any] | None = None
    copies: int = 1

    @property
    def uniforms(self) -> int:
        """How many uniform numbers make one draw."""
        return self.dim or self.copies

    @property
    def width(self) -> int:
        """How many numbers one draw holds."""
        return self.dim if self.symbols is None else self.symbols[0].size * self.copies

    @cached_property
    def distinct(self) -> float:
        """How many different values a draw can have."""
        if self.symbols is None:
            return math.inf
        return len(np.unique(self.symbols, axis=0)) ** self.copies

    def quantile(self, uniforms: Array) -> NDArray[Any]:
        if self.symbols is None:
            return ndtri(uniforms)
        return self.at((uniforms * len(self.symbols)).astype(int))

    def at(self, indices: NDArray[Any]) -> NDArray[Any]:
        """The draws that have these symbols: `indices` has a column for each copy."""
        assert self.symbols is not None
        return self.symbols[indices].reshape(len(indices), -1, *self.symbols.shape[2:])

    def draw(self, count: int, rng: np.random.Generator) -> NDArray[Any]:
        if self.symbols is None:
            return rng.standard_normal((count, self.dim))
        return self.quantile(rng.random((count, self.copies)))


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

    @property
    def width(self) -> int:
        """How many numbers one draw of all sources holds."""
        return sum(source.width for source in self.sources.values())

    @property
    def entries(self) -> int:
        """How many numbers the parameters hold."""
        return sum(value.size for value in self.params.values())

    def combinations(self, names: Sequence[str]) -> float:
        """How many different values these sources can have together."""
        return math.prod(float(min(self.sources[name].distinct, 1e300)) for name in names)

    def draw(self, count: int, rng: np.random.Generator, names: Sequence[str] = ()) -> Draws:
        """Random draws of the named sources, or of all."""
        return {name: self.sources[name].draw(count, rng) for name in names or self.sources}

    def quantiles(self, names: Sequence[str], uniforms: Array) -> Draws:
        """Draws of the named sources, each from the next columns of `uniforms`."""
        ends = np.cumsum([self.sources[name].uniforms for name in names], dtype=int)
        blocks = zip(names, np.split(uniforms, ends, axis=1), strict=False)
        return {name: self.sources[name].quantile(block) for name, block in blocks}

    def moved(self, name: str, shift: Array) -> "System":
        """The system with `shift` added to one parameter."""
        return self.at({name: np.asarray(self.params[name] + shift)})

    def at(self, params: dict[str, Array]) -> "System":
        """The system with other values for some parameters."""
        return replace(self, params=self.params | params)

    def output(self, draws: Draws) -> Normal:
        """The law of Y at each draw."""
        mean = _as_rows(self._call(self.f, draws), "f", draws)
        std = self._std(draws, *mean.shape)
        if std.shape[-1:] not in [(), (1,), mean.shape[1:]]:
            raise ModelError(
                f"std has {std.shape[-1]} entries, and f has {mean.shape[1]} columns; "
                "give one std, or one for each column"
            )
        if not np.all(std > 0):
            raise ModelError("std must be above zero everywhere; add a floor of noise")
        return Normal(mean, np.broadcast_to(std, mean.shape))

    def _std(self, draws: Draws, count: int, dim: int) -> Array:
        if not callable(self.std):
            return self.std
        if count == dim:  # A vector could then be of either; one more row tells them apart.
            return self._std(select(draws, [*range(count), 0]), count + 1, dim)[:count]
        std = self._call(self.std, draws)
        if std.shape in [(), (dim,)]:  # It ignores the sources.
            std = np.broadcast_to(std, (count, dim))
        return _as_rows(std, "std", draws)

    def _call(self, function: Callable[..., Any], draws: Draws) -> NDArray[Any]:
        """The function gets copies, so it may write to its arguments."""
        params = like_params({name: value.copy() for name, value in self.params.items()})
        return np.asarray(function(params, **{name: x.copy() for name, x in draws.items()}))


def as_system(f: Any, params: Any, sources: Any, a: Any, given: Any, std: Any) -> System:
    """The arguments of `solve_function`, checked. None for `a` is all that is not given."""
    if not callable(f):
        raise ModelError(f"f must be a function f(params, **sources), not a {type(f).__name__}")
    params = parameters(table(params, "params"))
    sources = {name: _source(name, value) for name, value in table(sources, "sources").items()}
    if not sources:
        raise ModelError("sources is empty; give at least one")
    given = _names(given, sources, "given")
    if a is None:
        a = tuple(name for name in sources if name not in given)
    elif not (a := _names(a, sources, "a")):
        raise ModelError("a is empty; name at least one source")
    if repeated := [name for name in sources if (a + given).count(name) > 1]:
        raise ModelError(f"source {repeated[0]!r} is named twice in a and given; name it once")
    if not callable(std):
        std = numbers(std, "std")
        if std.ndim > 1:
            raise ModelError("std must be a number, a vector or a function; whiten f's output")
    return System(f, std, params, sources, a, given)


def check_rows(system: System, draws: Draws, rng: np.random.Generator) -> None:
    """Each row of the output must follow from the same row of the sources, and nothing else."""
    # Symmetry can hide a mean over rows, as when all points of a constellation have one power.
    uneven = {
        name: value * (1 + UNEVEN * rng.uniform(-1, 1, value.shape))
        for name, value in system.params.items()
    }
    _compare_rows(system, draws)
    try:
        with np.errstate(all="ignore"):
            system.at(uneven).output(draws)
    except ValueError:  # Those parameters lie outside f's domain.
        return
    _compare_rows(system.at(uneven), draws)


def select(draws: Draws, rows: Any) -> Draws:
    return {name: values.take(rows, axis=0) for name, values in draws.items()}


def change(law: Normal, centre: Normal) -> Array:
    """The change of the mean and of the std, side by side, in units of the noise."""
    return np.hstack([(law.mean - centre.mean) / centre.std, law.std / centre.std - 1])


def _compare_rows(system: System, draws: Draws) -> None:
    whole, part = system.output(draws), system.output(select(draws, FEW_ROWS))
    for label, one, other in [("f", whole.mean, part.mean), ("std", whole.std, part.std)]:
        rounding = SAME_ROW * abs(one).max(axis=0)
        if one.shape[1] != other.shape[1] or np.any(abs(one[FEW_ROWS] - other) > rounding):
            raise ModelError(
                f"a row of {label} changes with the other rows, or from call to call; make each "
                "random number a source, and normalise by the parameters, not by a mean over rows"
            )


def _as_rows(result: NDArray[Any], label: str, draws: Draws) -> Array:
    """What the function `label` returned for these draws, checked."""
    count = len(next(iter(draws.values())))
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
        raise ModelError(f"{label} returned NaN or infinity; keep it finite, in the tails too")
    return result.reshape(count, -1).astype(float, copy=False)


def _source(name: str, value: Any) -> Source:
    wrong = ModelError(
        f"source {name!r} must be a whole number of Gaussian coordinates, at least 1, "
        "an array of finite numbers with one row for each symbol, or a pair (symbols, how many)"
    )
    if _is_count(value):
        return Source(dim=int(value))
    pair = isinstance(value, tuple) and len(value) == 2
    if pair and isinstance(value[0], Iterable) and _is_count(value[1]):
        return replace(_source(name, list(value[0])), copies=int(value[1]))
    try:
        symbols = np.array(value)
    except ValueError:
        raise wrong from None
    if symbols.dtype.kind not in "biufc" or not symbols.ndim or not symbols.size:
        raise wrong
    if not np.isfinite(symbols).all():
        raise wrong
    return Source(symbols=symbols[:, None] if symbols.ndim == 1 else symbols)


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0


def _names(names: Any, sources: Mapping[str, Source], where: str) -> tuple[str, ...]:
    listed = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    return tuple(known(name, sources, "source", where) for name in listed)

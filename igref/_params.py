"""Parameters: a dict for the user, one flat vector η for autograd and the optimisers."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from autograd.tracer import getval

Array = Any  # a NumPy array, or autograd's traced stand-in for one
Params = Mapping[str, Any]


def real_array(value: Any, what: str) -> np.ndarray:
    """A finite float64 copy of `value`, or an error that names `what`."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "USMm" or value is None:
            raise TypeError(f"got {value!r:.40}")
        if array.dtype.kind != "c":
            array = np.array(array, dtype=float)
    except (TypeError, ValueError) as cause:
        raise ValueError(f"{what} must be a number or an array of numbers ({cause})") from None
    if array.dtype.kind == "c":
        raise ValueError(
            f"{what} is complex; stack its real and imaginary parts as real columns, "
            "as in np.concatenate([z.real, z.imag], axis=-1)"
        )
    if not np.isfinite(array).all():
        row = f", first in row {np.argwhere(~np.isfinite(array))[0, 0]}" if array.ndim else ""
        raise ValueError(f"{what} holds NaN or infinity{row}; drop or replace those values")
    return array


def positive(value: Any, what: str) -> float:
    """`value` as a number above zero, or an error that names `what`."""
    array = real_array(value, what)
    if array.ndim or array <= 0:
        raise ValueError(f"{what} must be a number above zero, not {value!r}")
    return float(array)


def whole(value: Any, what: str, least: int = 1) -> int:
    """`value` as a whole number from `least` up, or an error that names `what`."""
    array = real_array(value, what)
    if array.ndim or array < least or array % 1:
        raise ValueError(f"{what} must be a whole number from {least} up, not {value!r}")
    return int(array)


def as_names(names: str | Iterable[str], what: str) -> tuple[str, ...]:
    """One name or several as a tuple without repeats."""
    found = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    for i, name in enumerate(found):
        if not isinstance(name, str):
            raise TypeError(f"{what} must be a name or a list of names, not {name!r}")
        if name in found[:i]:
            raise ValueError(f"{what} lists {name!r} twice; list it once")
    return found


def bounded_names(bounds: Any) -> list[str]:
    if not isinstance(bounds, Mapping) or not bounds:
        raise ValueError("bounds must be a dict {name: (low, high)} with at least one entry")
    return list(bounds)


class Layout:
    """Where each named parameter sits in the flat vector η. `fixed` ones have no derivative."""

    def __init__(self, params: Params, fixed: str | Iterable[str] = ()) -> None:
        if not isinstance(params, Mapping):
            raise TypeError(f"params must be a dict of numbers and arrays, not {params!r:.40}")
        self.shapes = {k: real_array(v, f"parameter {k!r}").shape for k, v in params.items()}
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name, shape in self.shapes.items():
            start, self.size = self.size, self.size + int(np.prod(shape))
            self.slices[name] = slice(start, self.size)
        self.fixed = as_names(fixed, "fixed")
        self.tuned = ~np.isin(np.arange(self.size), self.indices(self.fixed))

    def flatten(self, params: Params) -> np.ndarray:
        for name in self.shapes.keys() ^ params.keys():
            raise ValueError(f"parameter {name!r} must be in both sets of parameters or in neither")
        eta = np.empty(self.size)
        for name, shape in self.shapes.items():
            value = real_array(params[name], f"parameter {name!r}")
            if value.shape != shape:
                raise ValueError(f"parameter {name!r} has shape {value.shape}; give it {shape}")
            eta[self.slices[name]] = value.ravel()
        return eta

    def view(self, eta: Array) -> dict[str, Array]:
        """The dict that node functions see. autograd traces through it."""
        params = {}
        for name, place in self.slices.items():
            source, shape = getval(eta) if name in self.fixed else eta, self.shapes[name]
            params[name] = source[place].reshape(shape) if shape else source[place.start]
        return params

    def unflatten(self, eta: np.ndarray) -> dict[str, Any]:
        """A fresh dict of floats and arrays, to hand to the user."""
        return {k: v.copy() if v.ndim else float(v) for k, v in self.view(eta).items()}

    def indices(self, names: Iterable[str]) -> np.ndarray:
        """The positions in η of the named parameters."""
        positions = [np.arange(0)]
        for name in names:
            if name not in self.slices:
                raise ValueError(f"unknown parameter {name!r}; params has {list(self.slices)}")
            positions.append(np.arange(self.size)[self.slices[name]])
        return np.concatenate(positions)

    def limits(self, bounds: Mapping[str, tuple[Any, Any]]) -> tuple[np.ndarray, np.ndarray]:
        """The lows and the highs of {name: (low, high)}, in the order of `indices(bounds)`."""
        self.indices(bounded_names(bounds))
        limits = []
        for name, pair in bounds.items():
            try:
                low, high = (np.broadcast_to(np.array(b, float), self.shapes[name]) for b in pair)
            except (TypeError, ValueError):
                raise ValueError(
                    f"the bounds of {name!r} must be (low, high), each a number or an array of "
                    f"shape {self.shapes[name]}"
                ) from None
            if not (low <= high).all():
                raise ValueError(f"the bounds of {name!r} are reversed or NaN; give (low, high)")
            limits.append([low.ravel(), high.ravel()])
        low, high = np.hstack(limits)
        return low, high

    def labels(self) -> list[str]:
        """A label such as 'W[0, 1]' for each entry of η."""
        return [
            f"{name}{list(index) if index else ''}"
            for name, shape in self.shapes.items()
            for index in np.ndindex(shape)
        ]

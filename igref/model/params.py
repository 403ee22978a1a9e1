"""Parameters: a dict for the user, one flat vector η for autograd and the optimisers."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from autograd.tracer import getval, isbox

from ..common.arguments import as_names, real_array
from ..common.display import table

Array = Any  # a NumPy array, or autograd's traced stand-in for one
Params = Mapping[str, Any]


def read_only(value: Array) -> Array:
    """A view of an array that the user's code cannot write to."""
    if not isbox(value):
        value = value.view()
        value.flags.writeable = False
    return value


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
        self.positions = {
            name: np.arange(self.size)[place].reshape(self.shapes[name])
            for name, place in self.slices.items()
        }
        self.owners = np.repeat(
            np.arange(len(self.positions)), [p.size for p in self.positions.values()]
        )
        self.fixed = as_names(fixed, "fixed")
        self.tuned = ~np.isin(np.arange(self.size), self.indices(self.fixed))

    def flatten(self, params: Params) -> np.ndarray:
        unmatched = sorted(self.shapes.keys() ^ params.keys())
        if unmatched:
            raise ValueError(f"parameter {unmatched[0]!r} must be in both sets or in neither")
        eta = np.empty(self.size)
        for name, shape in self.shapes.items():
            value = real_array(params[name], f"parameter {name!r}")
            if value.shape != shape:
                raise ValueError(f"parameter {name!r} has shape {value.shape}; give it {shape}")
            eta[self.slices[name]] = value.ravel()
        return eta

    def view(self, eta: Array) -> dict[str, Array]:
        """The dict that node functions see. autograd traces through it."""
        eta, params = read_only(eta), {}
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

    def name_of(self, position: int) -> str:
        """The parameter that an entry of η belongs to."""
        return next(name for name, place in self.slices.items() if position < place.stop)

    def labels(self) -> list[str]:
        """A label such as 'W[0, 1]' for each entry of η."""
        return [
            f"{name}{list(index) if index else ''}"
            for name, shape in self.shapes.items()
            for index in np.ndindex(shape)
        ]


def parameter_table(**columns: Params) -> str:
    """A row for each entry of the parameters, and a column for each keyword."""
    layout = Layout(next(iter(columns.values())))
    cells = [layout.labels()]
    for title, column in columns.items():
        digits = 2 if title == "error" else 6
        entries = np.concatenate([np.empty(0), *(np.ravel(column[k]) for k in layout.shapes)])
        cells.append([f"{entry:.{digits}g}" for entry in entries])
    return table(["parameter", *columns], list(zip(*cells, strict=True)))

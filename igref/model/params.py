"""Parameters: a tree for the user, one flat real vector η for autograd and the optimisers.

A complex entry takes two places in η, so its gradient comes back as ∂/∂Re + i·∂/∂Im.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from ..common.arguments import as_names, finite_array
from ..common.display import MOST_ROWS, summary, table
from .trees import Path, find, follow, keys_of, leaves, map_tree, spell_path, untraced

Array = Any  # a NumPy array, or autograd's traced stand-in for one
Params = Any  # mostly a dict, but any tree of dicts, lists and tuples


@dataclass(frozen=True, eq=False)
class Slot:
    """Where one array sits in η."""

    name: str
    start: int
    shape: tuple[int, ...]
    is_complex: bool

    @property
    def stop(self) -> int:
        return self.start + math.prod(self.shape) * (1 + self.is_complex)

    @property
    def positions(self) -> np.ndarray:
        """The entries' positions in η, in the array's shape; a last axis holds Re and Im."""
        return np.arange(self.start, self.stop).reshape(self.shape + (2,) * self.is_complex)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, row: int) -> "Slot":
        start = self.start + row * (self.stop - self.start) // len(self)
        return Slot(f"{self.name}[{row}]", start, self.shape[1:], self.is_complex)

    def read(self, eta: Array) -> Array:
        entries = eta[self.start : self.stop]
        if self.is_complex:
            entries = entries[0::2] + 1j * entries[1::2]
        return entries.reshape(self.shape) if self.shape else entries[0]

    def entries(self, array: np.ndarray) -> np.ndarray:
        """The inverse of `read`."""
        return np.stack([array.real, array.imag], -1).ravel() if self.is_complex else array.ravel()


class Layout:
    """Where each parameter sits in η. The `fixed` ones have no derivative."""

    def __init__(self, params: Params, fixed: str | Iterable[str] = ()) -> None:
        if not isinstance(params, Mapping | list | tuple):
            raise TypeError(f"params must be a dict of numbers and arrays, not {params!r:.40}")
        self.slots: dict[Path, Slot] = {}
        self.size = 0
        for path, leaf in leaves(params):
            array = finite_array(leaf, f"parameter {spell_path(path)!r}")
            self.slots[path] = Slot(
                spell_path(path), self.size, array.shape, np.iscomplexobj(array)
            )
            self.size = self.slots[path].stop
        self.tree = map_tree(lambda path, _: self.slots[path], params)
        sizes = [slot.stop - slot.start for slot in self.slots.values()]
        self.owners = np.repeat(np.arange(len(sizes)), sizes)  # for each entry, its slot's number
        self.fixed = as_names(fixed, "fixed")
        self.tuned = ~np.isin(np.arange(self.size), self.indices(self.fixed))

    def flatten(self, params: Params) -> np.ndarray:
        _check_same_branches(self.tree, params, ())
        eta = np.empty(self.size)
        for path, slot in self.slots.items():
            value = finite_array(follow(params, path), f"parameter {slot.name!r}")
            if value.shape != slot.shape:
                raise ValueError(
                    f"parameter {slot.name!r} has shape {value.shape}; give it {slot.shape}"
                )
            if np.iscomplexobj(value) and not slot.is_complex:
                raise ValueError(f"parameter {slot.name!r} was real; make it complex throughout")
            eta[slot.start : slot.stop] = slot.entries(value)
        return eta

    def flatten_traced(self, params: Params) -> Array:
        """`flatten`, for parameters that autograd may be tracing."""
        self.flatten(untraced(params))  # which names a parameter of the wrong form
        pieces = [np.empty(0)]
        for path, slot in self.slots.items():
            array = _stacked(follow(params, path))
            if slot.is_complex:
                array = anp.stack([anp.real(array), anp.imag(array)], axis=-1)
            pieces.append(anp.ravel(array))
        return anp.concatenate(pieces)

    def view(self, eta: Array) -> Params:
        """The tree that node functions see. autograd traces through it."""
        plain = read_only(getval(eta))

        def read(path: Path, slot: Slot) -> Array:
            tuned = self.tuned[slot.start : slot.stop]
            if not isbox(eta) or not tuned.any():
                return slot.read(plain)
            return slot.read(eta if tuned.all() else eta * self.tuned + plain * ~self.tuned)

        return map_tree(read, self.tree)

    def unflatten(self, eta: np.ndarray) -> Params:
        """A fresh tree of numbers and arrays, to hand to the user."""

        def read(path: Path, slot: Slot) -> Any:
            return slot.read(eta).copy() if slot.shape else slot.read(eta).item()

        return map_tree(read, self.tree)

    def named(self, name: str) -> Any:
        """The slot, or the tree of slots, that a name stands for."""
        try:
            return follow(self.tree, find(self.tree, name))
        except KeyError:
            known = [slot.name for slot in self.slots.values()][:20]
            raise ValueError(f"unknown parameter {name!r}; params has {known}") from None

    def indices(self, names: Iterable[str]) -> np.ndarray:
        """The positions in η of the named parameters."""
        slots = [slot for name in names for _, slot in leaves(self.named(name))]
        found = np.concatenate([np.arange(0), *(slot.positions.ravel() for slot in slots)])
        repeated = np.flatnonzero(np.bincount(found) > 1)
        if repeated.size:
            raise ValueError(
                f"parameter {self.name_of(repeated[0])!r} is named twice; name it once"
            )
        return found

    def limits(self, bounds: Mapping[str, tuple[Any, Any]]) -> tuple[np.ndarray, np.ndarray]:
        """The lows and the highs of {name: (low, high)}, in the order of `indices(bounds)`."""
        limits = []
        for name in bounded_names(bounds):
            for path, slot in leaves(self.named(name)):
                try:
                    low, high = (_bound(side, path, slot) for side in bounds[name])
                except (TypeError, ValueError, LookupError):
                    raise ValueError(
                        f"the bounds of {slot.name!r} must be (low, high), each a number or an "
                        f"array of shape {slot.shape}"
                    ) from None
                if not (low <= high).all():
                    raise ValueError(
                        f"the bounds of {name!r} are reversed or NaN; give (low, high)"
                    )
                limits.append([low, high])
        low, high = np.hstack(limits)
        return low, high

    def name_of(self, position: int) -> str:
        """The parameter that an entry of η belongs to."""
        return list(self.slots.values())[self.owners[position]].name

    def labels(self) -> list[str]:
        """A label such as 'W[0, 1]' for each entry of η."""
        return [
            f"{slot.name}{list(index) if index else ''}{part}"
            for slot in self.slots.values()
            for index in np.ndindex(slot.shape)
            for part in ((".real", ".imag") if slot.is_complex else ("",))
        ]


def _stacked(leaf: Any) -> Array:
    """A leaf as one array, even if it is a traced list."""
    if isinstance(getval(leaf), list | tuple):
        return anp.stack([_stacked(entry) for entry in leaf])
    return leaf


def _check_same_branches(tree: Any, params: Params, path: Path) -> None:
    if isinstance(tree, Slot):
        return
    others = keys_of(params) if isinstance(params, Mapping | list | tuple) else []
    for key in [*keys_of(tree), *others]:
        if key not in others or key not in keys_of(tree):
            name = spell_path((*path, key))
            raise ValueError(f"parameter {name!r} must be in both sets of parameters or in neither")
    for key in others:
        _check_same_branches(tree[key], params[key], (*path, key))


def _bound(side: Any, path: Path, slot: Slot) -> np.ndarray:
    """One slot's part of a subtree's bound. A real one holds for both parts of a complex entry."""
    for key in path:
        if isinstance(side, Mapping | list | tuple):
            side = side[key]
    if slot.is_complex and np.iscomplexobj(side):
        return slot.entries(np.broadcast_to(side, slot.shape))
    if np.iscomplexobj(side):
        raise TypeError("a complex bound on a real parameter")
    return np.repeat(np.broadcast_to(np.array(side, float), slot.shape), 1 + slot.is_complex)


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


def complex_where(start: Params, end: Params) -> Params:
    """A copy of `start`, with each parameter complex that is complex in `end`."""
    layout = Layout(start)
    _check_same_branches(layout.tree, end, ())
    return map_tree(
        lambda path, value: value + 0j if np.iscomplexobj(follow(end, path)) else value,
        layout.unflatten(layout.flatten(start)),
    )


def parameter_table(**columns: Params) -> str:
    """A row for each entry of the parameters, and a column for each keyword.

    While the rows are too many, the largest array that is left gets one row that summarises it.
    """
    layout = Layout(next(iter(columns.values())))
    etas = [layout.flatten(column) for column in columns.values()]
    digits = [2 if title == "error" else 6 for title in columns]
    labels, count, summarised = layout.labels(), layout.size, set()
    for slot in sorted(layout.slots.values(), key=lambda slot: slot.start - slot.stop):
        if count > MOST_ROWS and math.prod(slot.shape) > 1:
            summarised.add(slot)
            count -= slot.stop - slot.start - 1
    rows = []
    for slot in layout.slots.values():
        if slot in summarised:
            name = f"{slot.name} ({'×'.join(map(str, slot.shape))})"
            rows.append([name, *(summary(slot.read(eta)) for eta in etas)])
            continue
        for i in range(slot.start, slot.stop):
            cells = (f"{eta[i]:.{n}g}" for eta, n in zip(etas, digits, strict=True))
            rows.append([labels[i], *cells])
    return table(["parameter", *columns], rows)

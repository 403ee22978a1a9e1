"""Checks on the arguments of public functions. Each error names the argument."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from .runtime import warn


def finite_array(value: Any, what: str) -> np.ndarray:
    """A finite copy of `value`, as float64 or complex128, or an error that names `what`."""
    check_unmasked(value, what)
    try:
        array = np.asarray(value)
        if array.dtype.kind in "USMm" or value is None:
            raise TypeError(f"got {value!r:.40}")
        array = np.array(array, dtype=complex if array.dtype.kind == "c" else float)
    except (TypeError, ValueError) as cause:
        raise ValueError(f"{what} must be a number or an array of numbers ({cause})") from None
    if not np.isfinite(array).all():
        row = f", first in row {np.argwhere(~np.isfinite(array))[0, 0]}" if array.ndim else ""
        raise ValueError(f"{what} holds NaN or infinity{row}; drop or replace those values")
    return array


def check_unmasked(value: Any, what: str) -> None:
    """NumPy's conversions drop a mask, so the fill values under it would count as data."""
    parts = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(part, np.ma.MaskedArray) and np.ma.is_masked(part) for part in parts):
        mask = np.ma.getmaskarray(np.ma.asarray(value))
        row = f", first in row {np.argwhere(mask)[0, 0]}" if mask.ndim else ""
        raise ValueError(f"{what} has masked values{row}; drop those, or fill them in")


def pandas_indexes(values: Mapping[str, Any]) -> dict[str, Any]:
    """The row labels of those `values` that are frames or series."""
    return {what: value.index for what, value in values.items() if hasattr(value, "iloc")}


def warn_if_reordered(labels: Mapping[str, Any], advice: str) -> None:
    """Warn of equal labels in another order: a user of pandas expects pairs by label.

    Here they go by position. Labels that differ, as those of a series and its lag do, are taken
    as meant.
    """
    for a, b in combinations(labels, 2):
        first, second = list(labels[a]), list(labels[b])
        if first != second and Counter(first) == Counter(second):
            warn(
                f"{a} and {b} have the same labels in another order, but are paired by position. "
                f"To pair them by label, {advice}; to pair them as they are, use .to_numpy()"
            )
            return


def real_array(value: Any, what: str) -> np.ndarray:
    array = finite_array(value, what)
    if array.dtype.kind == "c":
        raise ValueError(f"{what} is complex, and must be real; take its real part or its modulus")
    return array


def positive(value: Any, what: str) -> float:
    """The value as a number above zero, or an error that names `what`."""
    array = real_array(value, what)
    if array.ndim or array <= 0:
        raise ValueError(f"{what} must be a number above zero, not {value!r}")
    return float(array)


def whole(value: Any, what: str, least: int = 1) -> int:
    """The value as a whole number from `least` up, or an error that names `what`."""
    array = real_array(value, what)
    if array.ndim or array < least or array % 1:
        raise ValueError(f"{what} must be a whole number from {least} up, not {value!r}")
    return int(array)


def as_names(names: str | Iterable[str], what: str) -> tuple[str, ...]:
    """One name or several as a tuple without repeats."""
    if isinstance(names, str) or not isinstance(names, Iterable):
        names = [names]
    found = tuple(names)
    for i, name in enumerate(found):
        if not isinstance(name, str):
            raise TypeError(f"{what} must be a name or a list of names, not {name!r}")
        if name in found[:i]:
            raise ValueError(f"{what} lists {name!r} twice; list it once")
    return found

"""Checks on the arguments of public functions. Each error names the argument."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def finite_array(value: Any, what: str) -> np.ndarray:
    """A finite copy of `value`, as float64 or complex128, or an error that names `what`."""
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


def real_array(value: Any, what: str) -> np.ndarray:
    array = finite_array(value, what)
    if array.dtype.kind == "c":
        raise ValueError(f"{what} is complex, and must be real; take its real part or its modulus")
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
    if isinstance(names, str) or not isinstance(names, Iterable):
        names = [names]
    found = tuple(names)
    for i, name in enumerate(found):
        if not isinstance(name, str):
            raise TypeError(f"{what} must be a name or a list of names, not {name!r}")
        if name in found[:i]:
            raise ValueError(f"{what} lists {name!r} twice; list it once")
    return found

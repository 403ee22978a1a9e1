"""Dates, times and durations as numbers, whether NumPy's, pandas' or Python's."""

from datetime import date, datetime, time, timedelta, timezone
from typing import Any

import numpy as np

TICK = timedelta(microseconds=1)


def holds_times(values: np.ndarray) -> bool:
    """Whether all that is not missing is on one axis of time. A mixture of kinds is labels."""
    if values.dtype.kind != "O":
        return values.dtype.kind in "Mm"
    kinds = {_kind(value) for value in values if not is_missing(value)}
    return len(kinds) == 1 and None not in kinds


def elapsed(values: np.ndarray, name: str) -> np.ndarray:
    """The time since the first row. The difference comes first, so that floats lose no digits."""
    missing = [row for row, value in enumerate(values) if is_missing(value)]
    if missing:
        raise ValueError(f"{name} has a missing time, first in row {missing[0]}; drop those rows")
    times = np.array([*map(_subtractable, values)]) if values.dtype.kind == "O" else values
    if times.dtype.kind == "O":
        return np.array([(each - times[0]) / TICK for each in times])
    return (times - times[0]).astype(np.int64)


def _kind(value: Any) -> tuple[type, bool] | None:
    """The type of a time, and whether it has a zone. Two must agree in both to be subtracted."""
    for kind in (datetime, date, time, timedelta, np.datetime64, np.timedelta64):
        if isinstance(value, kind):
            return kind, getattr(value, "tzinfo", None) is not None
    return (type(value), False) if hasattr(value, "start_time") else None  # a Period of pandas


def _subtractable(value: Any) -> Any:
    """A time as a datetime in UTC, if it has a zone: Python subtracts clocks within one zone."""
    if isinstance(value, time):
        value = datetime.combine(date(2000, 1, 1), value)
    value = getattr(value, "start_time", value)
    return value.astimezone(timezone.utc) if getattr(value, "tzinfo", None) else value


def is_missing(value: Any) -> bool:
    """Whether a value is None, NaN, NaT or NA. The last three are not equal to themselves."""
    return value is None or not isinstance(value == value, bool | np.bool_) or value != value

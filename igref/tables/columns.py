"""Read a table as columns of labels or of numbers."""

from collections.abc import Hashable
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from ..common.arguments import check_unmasked, real_array
from ..scores.from_data import as_columns
from .times import elapsed, holds_times, is_missing

# All empirical.
MOST_CODES = 16  # a numeric column with no more values than this holds labels
FREQUENT = 5  # rows that must share a label or a number, for it to be learned as a value of its own
FEW = 0.05  # a fraction of the rows so small that rare labels or repeats on them do no harm
MOST_LABELS, MOST_VALUES = 1000, 200  # indicators for one column of labels, and of numbers


class Column(NamedTuple):
    name: str
    values: np.ndarray  # numbers, or else labels as `codes`
    is_label: bool


Side = list[Column]


def read(data: Any, what: str) -> Side:
    """The columns of a list, an array, or a data frame, series or categorical of pandas."""
    check_unmasked(data, what)
    if not hasattr(data, "isna"):  # as objects, a list's numbers stay numbers beside its text
        data = np.asarray(data, dtype=object if isinstance(data, list | tuple) else None)
    as_columns(np.zeros(data.shape), what)  # checks the shape; each column's values come below
    if data.ndim == 1:
        return _columns(data, what)
    if hasattr(data, "iloc"):  # a frame's columns keep their own types
        parts = [(f"{j} ({key!r})", part) for j, (key, part) in enumerate(data.items())]
    else:
        parts = [(str(j), part) for j, part in enumerate(data.T)]
    return [column for key, part in parts for column in _columns(part, f"column {key} of {what}")]


def _columns(data: Any, name: str) -> Side:
    """The data as one column, or as the two parts of a complex one."""
    values, is_category = np.asarray(data), str(data.dtype) == "category"
    if holds_times(values) and not is_category:
        values = elapsed(values, name)
    if values.dtype.kind == "O" and all(isinstance(value, Number) for value in values):
        values = np.array(values.tolist())
    if values.dtype.kind == "c":
        return _columns(values.real, f"Re {name}") + _columns(values.imag, f"Im {name}")
    if is_category or not _holds_numbers(values):
        _check_labels(values, name)
        return [Column(name, codes(values), is_label=True)]
    numbers, labels = real_array(values, name), codes(values)
    is_label = labels.max() < MOST_CODES
    return [Column(name, labels if is_label else numbers, is_label)]


def _holds_numbers(values: np.ndarray) -> bool:
    if values.dtype.kind != "O":
        return values.dtype.kind in "biuf"
    present = (value for value in values if value is not None)
    return all(hasattr(v, "__float__") and not isinstance(v, str | bytes) for v in present)


def _check_labels(labels: np.ndarray, name: str) -> None:
    for row, label in enumerate(labels.tolist()):
        if not isinstance(label, Hashable):
            raise ValueError(
                f"{name} holds {label!r:.40} in row {row}, which is neither a number nor a label; "
                "give each number a column of its own, or convert it to text"
            )
        if is_missing(label):
            raise ValueError(
                f"{name} has a missing label, first in row {row}; "
                "drop those rows, or give them a label of their own"
            )


def codes(values: np.ndarray) -> np.ndarray:
    """The labels as 0, 1, ... in order of first appearance, so that their spelling is lost."""
    seen: dict[Any, int] = {}
    return np.array([seen.setdefault(value, len(seen)) for value in values.tolist()])


def stack(side: Side) -> np.ndarray:
    return np.column_stack([column.values for column in side])


def take(side: Side, rows: np.ndarray) -> Side:
    return [column._replace(values=column.values[rows]) for column in side]


def counts(side: Side) -> np.ndarray:
    """The number of rows that are equal to each row."""
    _, cells, sizes = np.unique(stack(side), axis=0, return_inverse=True, return_counts=True)
    return sizes[cells.ravel()]


def is_discrete(column: Column) -> bool:
    """Whether a column holds labels, whole numbers, or a few values that are mostly frequent."""
    values, sizes = np.unique(column.values, return_counts=True)
    is_whole = not np.any(values % 1)
    return is_whole or bool(len(values) <= MOST_VALUES and np.median(sizes) >= FREQUENT)


def indicators(column: Column) -> np.ndarray:
    """A 0/1 column for each label or value that is common enough to learn."""
    most = MOST_LABELS if column.is_label else MOST_VALUES
    values, sizes = np.unique(column.values, return_counts=True)
    return column.values[:, None] == values[sizes >= max(FREQUENT, len(column.values) / most)]


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Each column's ranks as Gaussian quantiles, which have no units and no heavy tails."""
    return special.ndtri((stats.rankdata(values, axis=0) - 0.5) / len(values))


def standardised(values: np.ndarray) -> np.ndarray:
    scaled = (values - values[0]) / np.ptp(values, axis=0)  # so that no square overflows
    return (scaled - scaled.mean(axis=0)) / scaled.std(axis=0)

"""Drop the rows and columns that repeat others. They add nothing, but a fit would count them."""

import numpy as np
from scipy import stats

from ..common.runtime import warn
from .columns import FEW, Column, Side, codes, counts, is_discrete, stack, standardised, take

# All empirical.
ROUNDING = 1e-11  # a residual below this fraction of a column's spread is rounding error
ATOM = 10  # a row with this many times the usual copies is a point mass, such as all zeros
MANY = 100  # distinct rows, whose counts share no factor by chance
MOSTLY = 0.8  # the fraction of a continuous column's values that belong to one distinct row each


def without_copied_columns(x: Side, y: Side, given: Side) -> tuple[Side, Side, Side]:
    """The sides without any column that its own side, or the given one, plainly determines."""
    given = _new_columns(given, [])
    x, y = _new_columns(x, given), _new_columns(y, given)
    of_x = {_signature(column): i for i, column in enumerate(x)}
    for j, column in enumerate(y):
        i = of_x.get(_signature(column))
        if i is not None and (is_discrete(x[i]) or is_discrete(column)):
            x[i], y[j] = (Column(c.name, codes(c.values), is_label=True) for c in (x[i], column))
    kept = {column.name for column in _new_columns(y, given + x)}
    for column in y:
        if column.name not in kept and not is_discrete(column):
            raise ValueError(
                f"{column.name} is identical to a column of x, or a monotone or linear function "
                "of x, so the information is infinite; drop it, or pass labels as text"
            )
    return x, y, given


def _new_columns(side: Side, known: Side) -> Side:
    """The columns that are not constant, nor a monotone or a linear function of earlier ones."""
    seen, kept = set(), []
    basis: list[np.ndarray] = []  # orthogonal and standardised, spanning the numbers so far
    rows = len(np.unique(stack(known + side), axis=0)) if side else 0  # repeats add no dimension
    for i, column in enumerate(known + side):
        signature = _signature(column)
        if signature in seen or column.values.min() == column.values.max():
            continue
        seen.add(signature)
        if not column.is_label and len(basis) < rows / 2:  # more would fit anything
            residual = standardised(column.values)
            for axis in basis:
                residual -= axis * np.mean(axis * residual)
            if residual.std() < ROUNDING:
                continue
            basis.append(standardised(residual))
        if i >= len(known):
            kept.append(column)
    return kept


def _signature(column: Column) -> bytes:
    """A key that is the same for a column and for any monotone function of it."""
    return min(stats.rankdata(sign * column.values).tobytes() for sign in (1, -1))


def distinct_rows(table: Side) -> np.ndarray:
    """Each recorded row's number once, if rows repeat more often than chance allows."""
    _, first, copies = np.unique(stack(table), axis=0, return_index=True, return_counts=True)
    distinct = take(table, first)
    is_atom = copies > ATOM * np.median(copies)
    times = copies[~is_atom].mean()
    factor = np.gcd.reduce(copies)
    if times - 1 > max(FEW, min(map(_chance_copies, distinct))):
        kept = np.where(is_atom, np.round(copies / times), 1)  # a point mass keeps its probability
    elif factor > 1 and len(first) >= MANY and all(counts([c]).max() > 1 for c in distinct):
        kept = copies / factor  # the whole table is repeated; balanced classes do not look so
    else:
        return np.arange(copies.sum())
    rows = np.repeat(first, kept.astype(int))
    warn(
        f"rows are repeated, so only {len(rows)} of the {copies.sum()} count. Drop the repeats; "
        "or, if a column of numbers holds labels, pass it as text"
    )
    return np.sort(rows)


def _chance_copies(column: Column) -> float:
    """A generous limit on the copies of a row that rounding explains, from the distinct rows.

    Values that lie g steps of their last digit apart tie about 1/(3g) times each by chance.
    """
    values, sizes = np.unique(column.values, return_counts=True)
    if column.is_label or np.mean(sizes == 1) < MOSTLY:
        return np.inf
    gaps = np.diff(values)
    steps = np.median(gaps) / gaps.min()
    return 2 / steps if round(steps) > 1 else np.inf  # a full grid of values may hold codes

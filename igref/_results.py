"""Estimates, and how results print."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ._params import Layout, Params

MOST_ROWS = 16


@dataclass(frozen=True, repr=False)
class Estimate:
    """A `value` with its `error`, which reads like a standard error and covers the score fit too.

    Both are numbers for an information in nats, and dicts shaped like `params` for a gradient.
    """

    value: Any
    error: Any

    def __repr__(self) -> str:
        if isinstance(self.value, dict):
            return parameter_table(gradient=self.value, error=self.error)
        return f"{self.value:.6g} ± {self.error:.2g} nats"


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Aligned columns, cut short if there are many rows."""
    cells = [
        [cell if isinstance(cell, str) else f"{cell:.6g}" for cell in row]
        for row in [header, *rows[:MOST_ROWS]]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return "\n".join(lines + [f"... and {len(rows) - MOST_ROWS} more"] * (len(rows) > MOST_ROWS))


def parameter_table(**columns: Params) -> str:
    """A row for each entry of the parameters, and a column for each keyword."""
    first = next(iter(columns.values()))
    entries = [
        [f"{v:.2g}" if title == "error" else v for name in first for v in _entries(column[name])]
        for title, column in columns.items()
    ]
    return table(["parameter", *columns], list(zip(Layout(first).labels(), *entries, strict=True)))


def _entries(value: Any) -> list[float]:
    return [value] if isinstance(value, float) else value.ravel().tolist()


def axes(ax: Any) -> Any:
    """`ax`, or new axes if it is None. This is the only place that needs pyplot."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    return ax

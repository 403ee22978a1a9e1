"""How results print and plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np

MOST_ROWS = 16  # the longest printed table, so that it fits a screen


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Aligned columns, cut short if there are many rows."""
    cells = [
        [cell if isinstance(cell, str) else f"{cell:.6g}" for cell in row]
        for row in [header, *rows[:MOST_ROWS]]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    if len(rows) > MOST_ROWS:
        lines.append(f"... and {len(rows) - MOST_ROWS} more")
    return "\n".join(lines)


def summary(array: np.ndarray) -> str:
    """An array's range and root mean square, for one cell of a table."""
    prefix, values = ("modulus ", np.abs(array)) if np.iscomplexobj(array) else ("", array)
    rms = np.sqrt(np.mean(values**2))
    return f"{prefix}{values.min():.3g} to {values.max():.3g}, rms {rms:.3g}"


def axes(ax: Any) -> Any:
    """The axes `ax`, or new ones for None. This is the only place that needs pyplot."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    return ax

"""The picture of a score, over samples of its target."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..method.learner import Score
from ..model.objective import Key, spell

ROWS, SHOWN = 2**14, 2**10  # the samples drawn, and the nearest of them that stand for one c
POINTS, BINS, ARROWS = 400, 50, 80
RANGE = (0.001, 0.999)  # the quantiles that a curve spans
STYLES = ({"color": "C0"}, {"color": "C1", "linestyle": "--"})  # the score's, and the truth's


def draw_score(
    ax: Any, key: Key, scores: Mapping[str, Score], y: np.ndarray, c: np.ndarray, columns: Any
) -> Any:
    """Draw the labelled `scores` along one or two `columns`, through a typical row of (y, c)."""
    dim = y.shape[1]
    columns = list(range(min(dim, 2))) if columns is None else np.ravel(columns).tolist()
    if not 1 <= len(columns) == len(set(columns)) <= 2 or not set(columns) <= set(range(dim)):
        raise ValueError(f"columns must be one or two of 0 to {dim - 1}, not {columns}")
    title = spell(key) + (", a slice" if dim > len(columns) else "")
    held = c[_nearest(c, np.median(c, axis=0))[0]]
    if c.size:
        y = y[_nearest(c, held)[:SHOWN]]
        title += f", given {np.array2string(held, precision=2, threshold=4, edgeitems=1)}"
    typical = y[_nearest(y, np.median(y, axis=0))[0]]

    shown = y[:, columns]
    is_curve = len(columns) == 1
    places = shown[:ARROWS]
    if is_curve:
        low, high = np.quantile(shown, RANGE)
        places = np.linspace(low, high, POINTS)[:, None]
    points = np.tile(typical, (len(places), 1))
    points[:, columns] = places
    conditions = np.tile(held, (len(places), 1))
    values = {label: score(points, conditions)[:, columns] for label, score in scores.items()}
    (_curves if is_curve else _arrows)(ax, shown, places, values)

    target = ", ".join(key[0])
    names = [target if dim == 1 else f"{target}[{column}]" for column in columns]
    ax.set(title=title, xlabel=names[0], ylabel="score" if is_curve else names[1])
    ax.legend()
    return ax


def _nearest(rows: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The rows' numbers, from the nearest to `point` on, in units of each column's spread."""
    spread = rows.std(axis=0)
    return np.argsort(np.sum(((rows - point) / np.where(spread, spread, 1)) ** 2, axis=1))


def _curves(ax: Any, samples: np.ndarray, places: np.ndarray, values: Mapping[str, Any]) -> None:
    counts, edges = np.histogram(samples, BINS, range=(places.min(), places.max()))
    heights = counts / counts.max() / 4  # the tallest bar fills a quarter of the axes
    ax.bar(
        edges[:-1],
        heights,
        np.diff(edges),
        align="edge",
        color="0.85",
        label="samples",
        transform=ax.get_xaxis_transform(),
    )
    for (label, value), style in zip(values.items(), STYLES, strict=False):
        ax.plot(places[:, 0], value[:, 0], label=label, **style)


def _arrows(ax: Any, samples: np.ndarray, places: np.ndarray, values: Mapping[str, Any]) -> None:
    ax.scatter(*samples[:SHOWN].T, s=4, color="0.75", label="samples")
    longest = max(np.quantile(np.hypot(*value.T), 0.9) for value in values.values()) or 1.0
    for i, (label, value) in enumerate(values.items()):
        thickness = 0.006 / (1 + i)  # a thinner arrow on top leaves both in view
        ax.quiver(
            *places.T, *value.T, color=f"C{i}", label=label, scale=12 * longest, width=thickness
        )

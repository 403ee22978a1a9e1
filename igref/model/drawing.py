"""The graph as a picture: left to right, with each node's noise under its name."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .system import Node

# All empirical.
SWEEPS = 8  # passes that order each column by its neighbours' heights
COLUMN, ROW = 1.7, 0.95  # inches, for new axes
LARGEST = (22.0, 14.0)  # inches
FONT, SMALLEST_FONT = 9, 4  # points
SOURCE_COLOUR, NOISY_COLOUR = "#d6e6f5", "#fbe6cc"

Place = Hashable  # a node's name, or a waypoint of an edge that skips columns


def draw(nodes: Sequence[Node], ax: Any, resize: bool) -> None:
    """Draw `nodes`, which are in topological order. If `resize`, the figure is made to fit."""
    from matplotlib.patches import FancyArrowPatch

    columns, routes = _columns(nodes)
    spots = _spots(columns, routes)
    rows = max(map(len, columns), default=1)
    if resize:
        ax.figure.set_size_inches(np.minimum([COLUMN * len(columns), ROW * rows + 0.3], LARGEST))
    width, height = ax.figure.get_size_inches() * ax.get_position().size
    room = min(width / (COLUMN * max(len(columns), 1)), height / (ROW * rows))
    font = np.clip(1.1 * FONT * room, SMALLEST_FONT, FONT)

    boxes: dict[Place, Any] = {}
    for node in nodes:
        colour = "white" if node.noise is None else NOISY_COLOUR if node.parents else SOURCE_COLOUR
        box = {"boxstyle": "round,pad=0.4", "facecolor": colour, "edgecolor": "0.2"}
        lines = [node.name]
        if node.noise is not None:
            lines.append(f"{'+' if node.parents else '~'} {node.noise._label()}")
        text = ax.text(*spots[node.name], "\n".join(lines), ha="center", va="center", size=font)
        text.set_bbox(box)
        boxes[node.name] = text.get_bbox_patch()
    for route in routes:
        for tail, head in pairwise(route):
            style = "-|>" if head in boxes else "-"
            ends: dict[str, Any] = {
                "patchA": boxes.get(tail),
                "patchB": boxes.get(head),
                "shrinkA": 0,
                "shrinkB": 0,
            }
            arrow = FancyArrowPatch(spots[tail], spots[head], arrowstyle=style, **ends)
            arrow.set(mutation_scale=font, color="0.35", zorder=4, capstyle="round")
            ax.add_patch(arrow)
    ax.set(xlim=(-0.5, len(columns) - 0.5), ylim=(-rows / 2, rows / 2))
    ax.set_axis_off()


def _columns(nodes: Sequence[Node]) -> tuple[list[list[Place]], list[list[Place]]]:
    """The places in each column, and each edge as a route with one place in every column."""
    depth: dict[Place, int] = {}
    for node in nodes:
        depth[node.name] = max((depth[parent] + 1 for parent in node.parents), default=0)
    for node in nodes:  # a source stands just before its first use
        uses = [depth[child.name] for child in nodes if node.name in child.parents]
        if uses and not node.parents:
            depth[node.name] = min(uses) - 1
    routes = []
    for node in nodes:
        for parent in node.parents:
            skipped = range(depth[parent] + 1, depth[node.name])
            waypoints: dict[Place, int] = {(parent, node.name, i): i for i in skipped}
            depth.update(waypoints)
            routes.append([parent, *waypoints, node.name])
    count = max(depth.values(), default=0) + 1
    return [[place for place in depth if depth[place] == i] for i in range(count)], routes


def _spots(columns: list[list[Place]], routes: list[list[Place]]) -> dict[Place, tuple[int, float]]:
    """Sugiyama's barycentre rule: sort each column by the mean height of its neighbours."""
    left, right = defaultdict(list), defaultdict(list)
    for route in routes:
        for tail, head in pairwise(route):
            left[head].append(tail)
            right[tail].append(head)
    heights = {p: (len(c) - 1) / 2 - i for c in columns for i, p in enumerate(c)}
    for sweep in range(SWEEPS + 1):
        neighbours, order = (right, columns[::-1]) if sweep % 2 else (left, columns)
        for column in order:
            pull = {p: np.mean([heights[q] for q in neighbours[p] or [p]]) for p in column}
            for i, place in enumerate(sorted(column, key=lambda p: (-pull[p], -heights[p]))):
                heights[place] = (len(column) - 1) / 2 - i
    return {place: (i, heights[place]) for i, column in enumerate(columns) for place in column}

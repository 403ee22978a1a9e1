"""The integral along a straight path in η: cut it into smooth pieces, and take a rule on each.

A quadrature rule knows the gradient only at its points, and a steep stretch between two of them
would go unnoticed. Forward passes are cheap, and such a stretch shows in them on a coarse grid.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from ...checks.jumps import FEW_ROWS
from ...checks.probe import probe, values_at
from ...common.precision import ACCUMULATED
from ...model.symbols import shaped_sources, with_held_probabilities
from ...model.system import Values
from ..problem import Problem

# All empirical.
MANY = 0.9  # the quantile over the rows: a step counts if a tenth of the samples make it at once
ORDER = 4  # differences of this order along the grid all but vanish where the signals are smooth
HARMLESS = 0.003  # too little to matter: in nats, or in spreads of a signal
STANDS_OUT = 8  # times the median difference
MOST_PIECES, MOST_POINTS = 32, 127  # pieces in a path, and points in a piece


class Integral(NamedTuple):
    value: float
    gap: float  # to the rule before the last
    settled: bool  # whether that gap is within the tolerance
    weights: dict[float, float]  # for each point of the last rule


def integrate(
    derivative: Callable[[float], float], atol: float, points: int = 1, guess: float = np.inf
) -> Integral:
    """The integral from 0 to 1, on ever more `points`, until within `atol` of the last `guess`.

    Each rule of 1, 3, 7, 15, ... points holds those of the one before, and none holds an end.
    """
    derivative = cache(derivative)
    while True:
        weights = _fejer(points)
        value = sum(weight * derivative(t) for t, weight in weights.items())
        gap = abs(value - guess)
        if gap <= atol or points >= MOST_POINTS:
            return Integral(value, gap, gap <= atol, weights)
        points, guess = 2 * points + 1, value


def _fejer(points: int) -> dict[float, float]:
    """Fejér's second rule on [0, 1]: exact for the polynomial through these Chebyshev points."""
    angles, odd = np.pi * np.arange(1, points + 1) / (points + 1), np.arange(1, points + 1, 2)
    weights = 2 * np.sin(angles) * (np.sin(np.outer(angles, odd)) @ (1 / odd)) / (points + 1)
    places = ((1 - np.cos(angles)) / 2).round(15)  # so that the next rule finds them in the cache
    return dict(zip(places, weights, strict=True))


def smooth_pieces(problem: Problem, end: np.ndarray, cells: int) -> list[tuple[float, float]]:
    """The stretches of the way from η to `end` on which a grid of `cells` shows nothing abrupt.

    With MOST_PIECES or more, the search was given up.
    """
    start, move = problem.system.eta, end - problem.system.eta
    held = with_held_probabilities(problem.system.at(start + move / 2))
    z = probe(held, FEW_ROWS)

    def cuts(low: float, high: float) -> list[float]:
        # Several steps on one grid hide one another, and stand out on a finer one.
        for count in (cells, STANDS_OUT * cells):
            grid = np.linspace(low, high, count + 1)
            etas = start + np.outer(grid, move)
            passes = [values_at(held, z, eta) for eta in etas]
            if not all(passes):  # the path leaves some node's domain, as the gradient will report
                return []
            signals = np.array([*map(partial(_signals, problem), etas, passes)])
            by_row = np.abs(np.diff(signals, ORDER, axis=0)).max(axis=2, initial=0)
            bends = np.quantile(by_row, MANY, axis=1)
            if bends.max() <= HARMLESS:
                return []
            if bends.max() > STANDS_OUT * np.median(bends):
                point = ORDER // 2 + bends.argmax()
                return [grid[point - 1], grid[point + 1]]
        return [(low + high) / 2]

    smooth: list[tuple[float, float]] = []
    unsure = [(0.0, 1.0)]
    while unsure and len(smooth + unsure) < MOST_PIECES:
        low, high = unsure.pop()
        if found := cuts(low, high):
            unsure += pairwise([low, *found, high])
        else:
            smooth.append((low, high))
    return sorted(smooth + unsure)


def _signals(problem: Problem, eta: np.ndarray, values: Values) -> np.ndarray:
    """Columns that change by about as much as the objective may.

    They are the targets in units of their spread, the logarithm of that spread, -p·log p for each
    tuned probability, and the Means.
    """
    system = problem.system
    y = system.stack(values, dict.fromkeys(name for target, _ in problem.plan for name in target))
    spread = y.std(axis=0) + ACCUMULATED * np.abs(y).max(axis=0) + np.finfo(float).tiny
    probs = [law._probabilities(system.layout.view(eta)) for law in shaped_sources(system).values()]
    common = np.tile(np.hstack([np.log(spread), *map(special.entr, probs)]), (len(y), 1))
    means = [weight * values[name] for name, weight in problem.means.items()]
    return np.hstack([(y - y.mean(axis=0)) / spread, common, *means])

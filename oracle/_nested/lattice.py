"""The values that a sum runs over: every symbol, times evenly spaced Gaussian coordinates.

A sum over such points is the trapezoid rule. Once they are closer than about twice the posterior's
standard deviation, its error falls faster than any power of their spacing.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
from scipy.special import log_softmax, softmax
from scipy.stats import chi

from .._model.errors import Unsupported
from .._model.files import Array
from .system import Draws, Source, System

MOST_AXES, MOST_SYMBOLS = 3, 4096

Axis = tuple[str, int]  # A Gaussian source, and one of its coordinates.


class TooManyPoints(Unsupported):
    """No lattice within the limits resolves the system. Sampled components still may."""


@dataclass(frozen=True)
class Points:
    """Values of some sources, with the logarithms of their probabilities."""

    draws: Draws
    log_weights: Array


@dataclass(frozen=True)
class Lattice:
    """A ball of points, which lie at (integer + shift) * spacing on each axis."""

    sources: Mapping[str, Source]
    radius: float
    spacings: Mapping[Axis, float]
    shifts: Mapping[Axis, float]

    def axes(self, names: Sequence[str]) -> list[Axis]:
        return [axis for axis in self.spacings if axis[0] in names]

    def shifted(self, rng: np.random.Generator) -> "Lattice":
        return replace(self, shifts={axis: rng.random() for axis in self.spacings})

    def size(self, names: Sequence[str]) -> float:
        """The rough number of points for these sources, found without listing them."""
        axes = self.axes(names)
        unit_ball = math.pi ** (len(axes) / 2) / math.gamma(len(axes) / 2 + 1)
        cells = math.prod(self.radius / self.spacings[axis] for axis in axes)
        return unit_ball * cells * _listed([self.sources[name] for name in names])

    def points(self, names: Sequence[str]) -> Points:
        """All combinations of these sources' values."""
        ball, symbols = self._ball(names), self._symbols(names)
        counts = [len(ball), *map(len, symbols.values())]
        in_ball, *in_symbols = np.indices(counts).reshape(len(counts), -1)
        coordinates = ball[in_ball]
        draws = self.by_source(coordinates, names)
        draws |= {name: symbols[name][rows] for name, rows in zip(symbols, in_symbols, strict=True)}
        return Points(draws, log_softmax(_log_prior(coordinates)))

    def draw(self, names: Sequence[str], uniforms: Draws, rng: np.random.Generator) -> Draws:
        """Draws from `points(names)`. Each axis takes its own uniform, which keeps them even."""
        axes = self.axes(names)
        coordinates = np.empty((len(uniforms[names[0]]), len(axes)))
        for column, (name, index) in enumerate(axes):
            line = self._line((name, index))
            edges = np.cumsum(softmax(_log_prior(line[:, None])))[:-1]
            coordinates[:, column] = line[np.searchsorted(edges, uniforms[name][:, index])]
        outside = np.linalg.norm(coordinates, axis=1) > self.radius
        if outside.any():
            ball = self._ball(names)
            coordinates[outside] = rng.choice(ball, outside.sum(), p=softmax(_log_prior(ball)))
        discrete = [name for name in names if not self.sources[name].dim]
        symbols = {name: self.sources[name].quantile(uniforms[name]) for name in discrete}
        return self.by_source(coordinates, names) | symbols

    def by_source(self, coordinates: Array, names: Sequence[str]) -> Draws:
        """The columns, one for each axis of these sources, handed to their sources."""
        owners = np.array([name for name, _ in self.axes(names)])
        return {name: coordinates[:, owners == name] for name in names if self.sources[name].dim}

    def _line(self, axis: Axis) -> Array:
        reach = math.ceil(self.radius / self.spacings[axis]) + 1
        return (np.arange(-reach, reach) + self.shifts[axis] % 1) * self.spacings[axis]

    def _ball(self, names: Sequence[str]) -> Array:
        """One row for each point, and one column for each axis."""
        lines = [self._line(axis) for axis in self.axes(names)]
        if not lines:
            return np.empty((1, 0))
        squared_norms = reduce(np.add.outer, [line**2 for line in lines])
        inside = np.nonzero(squared_norms <= self.radius**2)
        return np.column_stack([line[rows] for line, rows in zip(lines, inside, strict=True)])

    def _symbols(self, names: Sequence[str]) -> Draws:
        """All possible draws of each source of symbols."""
        listed = {}
        for name in names:
            source = self.sources[name]
            if source.symbols is not None:
                choices = product(range(len(source.symbols)), repeat=source.copies)
                listed[name] = source.at(np.array(list(choices)))
        return listed


def coarsest_lattice(system: System, tail: float) -> Lattice:
    """A spacing of 1 resolves the prior, and no more. `tail` is the probability left outside."""
    unknown = {name: system.sources[name] for name in system.a + system.nuisances}
    axes = [(name, index) for name, source in unknown.items() for index in range(source.dim)]
    if len(axes) > MOST_AXES or _listed(unknown.values()) > MOST_SYMBOLS:
        raise TooManyPoints(
            f"a grid takes {MOST_AXES} Gaussian coordinates and {MOST_SYMBOLS:,} combinations of "
            "symbols at most"
        )
    radius = float(chi.isf(tail, len(axes))) if axes else 0.0
    return Lattice(unknown, radius, dict.fromkeys(axes, 1.0), dict.fromkeys(axes, 0.0))


def _listed(sources: Iterable[Source]) -> int:
    """How many combinations of symbols these sources have."""
    return math.prod(len(x.symbols) ** x.copies for x in sources if x.symbols is not None)


def _log_prior(coordinates: Array) -> Array:
    return -np.einsum("ij,ij->i", coordinates, coordinates) / 2

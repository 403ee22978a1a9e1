"""Entropies of scalar random variables on a grid: the one mechanism behind all quadrature.

Each variable gets evenly spaced points, and p(variable | parents) becomes a table. Summing out
variables is then the trapezoid rule, which converges faster than any power of the spacing on
smooth densities. Gauss-Hermite does not: it puts too few points where a steep channel turns.
"""

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import entr

from .._model.errors import Unsupported
from .._model.files import Array
from .._model.graph import ancestry

Key = Hashable
Table = tuple[tuple[Key, ...], Array]  # The variable on each axis, and the entries.

REACH = 8.0  # Gaussian noise is followed this many standard deviations out,
TAIL = 1e-15  # and other noise until this much probability is left.
OFFSET = 0.381966  # The points' offset in steps. Symmetric grids could agree by accident.
MAX_CELLS = 3e7
LEVELS = np.linspace(0, 1, 258)[1:-1]  # Quantiles that serve for draws: some laws are slow to draw.
PRODUCTS_PER_CELL = 200  # A matrix product does about this many steps in the time of one exp.


@dataclass(frozen=True)
class Variable:
    """mean(*parents) + noise, where `noise` is a Gaussian's std or a frozen SciPy law.

    With `probs` it is instead a root that takes the values 0, 1, ... with these probabilities.
    """

    parents: tuple[Key, ...] = ()
    mean: Callable[..., Any] = lambda: 0.0
    noise: Any = 1.0
    probs: Array | None = None

    @property
    def gaussian(self) -> bool:
        return self.probs is None and isinstance(self.noise, float)

    @property
    def scale(self) -> float:
        """The width of the noise: a Gaussian's std, or else half the interquartile range."""
        return self.noise if self.gaussian else (self.noise.ppf(0.75) - self.noise.ppf(0.25)) / 2

    def draw(self, count: int, values: Mapping[Key, Array], rng: np.random.Generator) -> Array:
        """Random draws, from the `values` of the parents."""
        if self.probs is not None:
            return rng.choice(len(self.probs), count, p=self.probs).astype(float)
        mean = self.mean(*(values[parent] for parent in self.parents))
        if self.gaussian:
            return mean + self.noise * rng.standard_normal(count)
        return mean + np.interp(rng.random(count), LEVELS, self.noise.ppf(LEVELS))

    def own_entropy(self) -> float:
        """h(variable | parents)."""
        if self.probs is not None:
            return float(entr(self.probs).sum())
        if self.gaussian:
            return math.log(self.noise * math.sqrt(2 * math.pi * math.e))
        return float(self.noise.entropy())


class Grid:
    """`variables`, parents first, each with points `steps[key]` noise widths apart."""

    def __init__(
        self,
        variables: Mapping[Any, Variable],
        steps: Mapping[Any, float],
        most_cells: float = math.inf,
    ) -> None:
        self.variables, self.steps, self.most_cells = variables, steps, min(most_cells, MAX_CELLS)
        self.points: dict[Key, Array] = {}
        self.widths: dict[Key, Any] = {}
        self.means: dict[Key, Array] = {}
        self.cells = 0.0  # The size of the largest table so far: a measure of the cost.

    def entropy(self, keys: Collection[Key]) -> float:
        """The joint entropy, differential in the continuous variables."""
        kept, total = [key for key in self.variables if key in keys], 0.0
        for key in reversed(kept.copy()):
            # The chain rule peels off a variable that only adds its noise to the others.
            rest = [other for other in kept if other != key]
            variable = self.variables[key]
            if set(variable.parents) <= set(rest) and key not in ancestry(self.variables, rest):
                kept, total = rest, total + variable.own_entropy()
        if not kept:
            return total
        mass = self.marginal(kept)
        mass /= mass.sum()
        for axis, key in enumerate(kept):
            margin = mass.sum(axis=tuple(set(range(mass.ndim)) - {axis}))
            total += np.sum(margin * np.log(self.widths[key]))
        return float(total + entr(mass).sum())

    def marginal(self, keys: list[Any], evidence: Sequence[Table] = ()) -> Array:
        """The probability of each cell, times the `evidence`, with one axis for each key."""
        involved = self._placed([*keys, *_axes(list(evidence))])
        if len(keys) == 1 and self.variables[keys[0]].gaussian:
            return self._spread(keys[0])
        tables = [*map(self._conditional, involved), *evidence]
        hidden = [key for key in involved if key not in keys]
        while hidden:  # Sum out first the variable that leaves the smallest table.
            beside = {key: _axes([t for t in tables if key in t[0]], but=key) for key in hidden}
            key = min(hidden, key=lambda key: self._size(beside[key]))
            merged = self._product([table for table in tables if key in table[0]], beside[key])
            tables = [table for table in tables if key not in table[0]] + [merged]
            hidden.remove(key)
        return self._product(tables, tuple(keys))[1].copy()

    def mean_table(self, variable: Variable, axes: tuple[Key, ...]) -> Array:
        """A variable's mean at its parents' points. Any other of the `axes` has length one."""
        self._placed(axes)
        self._afford(self._size(axes))
        mesh = np.meshgrid(*(self.points[p] for p in variable.parents), indexing="ij")
        shape = [len(self.points[key]) if key in variable.parents else 1 for key in axes]
        return np.reshape(variable.mean(*mesh) * np.ones(mesh[0].shape if mesh else ()), shape)

    def _placed(self, keys: Sequence[Key]) -> list[Key]:
        """The keys and their ancestors, each of which then has its points."""
        involved = ancestry(self.variables, keys)
        for key in involved:
            if key not in self.points:
                self._place(key)
        return involved

    def _place(self, key: Key) -> None:
        """Choose a variable's points: wherever its noise can reach from any of its means."""
        variable, step = self.variables[key], self.steps.get(key, 1.0)
        if variable.probs is not None:
            self.points[key], self.widths[key] = np.arange(len(variable.probs), dtype=float), 1.0
            return
        self._afford(self._size(variable.parents) * len(_band(step)))
        mean = self.means[key] = self.mean_table(variable, variable.parents)
        if not variable.gaussian:
            self.points[key], self.widths[key] = self._stretched(mean, variable, step)
            return
        width = self.widths[key] = step * variable.noise
        if not np.all(abs(mean) < 1e12 * width):
            raise Unsupported("the noise is too small beside the signal for a grid to resolve")
        nearest, band = np.unique(np.round(mean / width)), _band(step)
        # Each centre adds only those of its neighbours that the next centre does not reach.
        counts = np.minimum(np.diff(nearest, append=np.inf), len(band)).astype(int)
        self._afford(counts.sum())
        starts = np.repeat(nearest + band[0] - (np.cumsum(counts) - counts), counts)
        self.points[key] = (starts + np.arange(counts.sum()) + OFFSET) * width

    def _stretched(self, mean: Array, variable: Variable, step: float) -> tuple[Array, Array]:
        """Points and widths that are even among the means and grow exponentially in the tails."""
        law, scale = variable.noise, variable.scale
        low, high = mean.min() + law.ppf(0.05), mean.max() + law.ppf(0.95)
        knee = 4 * scale
        beyond = knee * math.log(3 + (law.isf(TAIL) - law.ppf(TAIL)) / knee) + 2 * knee
        self._afford((high - low + 2 * beyond) / (step * scale))
        even = np.arange(low - beyond + OFFSET * step * scale, high + beyond, step * scale)
        above, below = np.exp((even - high) / knee), np.exp((low - even) / knee)
        return even + knee * (above - below), step * scale * (1 + above + below)

    def _conditional(self, key: Key) -> Table:
        """P(variable's cell | parents), with the variable on the last axis."""
        variable = self.variables[key]
        axes = (*variable.parents, key)
        if variable.probs is not None:
            return axes, variable.probs
        self._afford(self._size(axes))
        noise = self.points[key] - self.means[key][..., None]
        if variable.gaussian:
            return axes, _bell(noise / variable.noise) * self.steps[key]
        with np.errstate(over="ignore", under="ignore"):
            return axes, variable.noise.pdf(noise) * self.widths[key]

    def _spread(self, key: Key) -> Array:
        """One variable's marginal. Each mean feeds only its neighbours, so high SNR stays cheap."""
        variable, points, width = self.variables[key], self.points[key], self.widths[key]
        mass = self.marginal(list(variable.parents)).ravel() if variable.parents else 1.0
        mean, band = self.means[key].ravel(), _band(self.steps[key])
        self._afford(mean.size * len(band))
        nearest = np.searchsorted(points, np.round(mean / width) * width)
        cells = nearest + np.array(band)[:, None]
        masses = mass * _bell((points[cells] - mean) / variable.noise) * self.steps[key]
        return np.bincount(cells.ravel(), masses.ravel(), len(points)).astype(float)

    def _product(self, tables: list[Table], axes: tuple[Key, ...]) -> Table:
        """Multiply tables, smallest first, and sum over the variables that are not in `axes`."""
        tables = sorted(tables, key=lambda table: table[1].size)
        result: Table = ((), np.ones(()))
        for count, table in enumerate(tables, start=1):
            both = _axes([result, table])
            out = axes if count == len(tables) else both
            self._afford(max(self._size(out), self._size(both) / PRODUCTS_PER_CELL))
            left, right, kept = ([both.index(k) for k in t] for t in (result[0], table[0], out))
            operands: list[Any] = [result[1], left, table[1], right, kept]
            result = out, np.einsum(*operands, optimize=len(out) < len(both))
        return result

    def _size(self, keys: Collection[Key]) -> int:
        return math.prod(len(self.points[key]) for key in keys)

    def _afford(self, cells: float) -> None:
        self.cells = max(self.cells, cells)
        if not cells <= self.most_cells:
            raise Unsupported(
                f"quadrature would need a table of more than {self.most_cells:.0e} cells: too many "
                "noisy coordinates interact, or a function is too steep or rough for its noise"
            )


def _axes(tables: list[Table], but: Key = None) -> tuple[Key, ...]:
    return tuple(dict.fromkeys(key for axes, _ in tables for key in axes if key != but))


def _band(step: float) -> range:
    return range(-math.ceil(REACH / step), math.ceil(REACH / step) + 1)


def _bell(z: Array) -> Array:
    """The standard normal density, floored far out, where subnormal numbers would be slow."""
    return np.exp(-np.minimum(z * z, 120.0) / 2) / math.sqrt(2 * math.pi)

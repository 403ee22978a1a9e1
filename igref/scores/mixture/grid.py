"""The mixture's grid, and the one rule by which a network takes over.

The grid is refined until moving it by half a step hardly changes log p(y|c). If one row then takes
more work than a network would, or the components more memory, the mixture stands down.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ...method.learner import Batch
from ...model.draws import CHUNK_NUMBERS, REACH
from ...model.objective import Key
from ...model.structure import only_own_noise
from ...model.system import System
from ..fit import Fit
from .formula import Formula, formula_of
from .sums import ByRow, Nodes, Shared

TAILS = (-5, -4, -3, 3, 4, 5)  # as far as some million draws go
STRETCH = 3.0  # the grid is even in u, where z = STRETCH·sinh(u / STRETCH); empirical
RIPPLE = 0.02  # the rms change of log p allowed. The entropy is then off by its square over 8
WORK, MOST_WORK = 2**13, 2**16  # for each dimension of y, and in all: as slow as a network
CHEAP = 512  # below this work a finer grid costs little, so less ripple is allowed; empirical
FULLEST = 2  # times CHUNK_NUMBERS, that a higher effort may put in the components
END = STRETCH * np.arcsinh(REACH / STRETCH)  # of u


@dataclass(frozen=True, eq=False)
class Mixture:
    """The score s(y|c), and log p(y|c), on one set of nodes."""

    formula: Formula
    nodes: Nodes

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        return self._joint(*self.formula.points(y, c)).score[:, -y.shape[1] :]

    def log_density(self, batch: Batch) -> np.ndarray:
        points, context = self.formula.points(batch.y, batch.c)
        log_p = self._joint(points, context).log_p
        if self.formula.observed:  # p(y | observed) = p(observed, y) / p(observed)
            log_p = log_p - self._observed(points[:, : -batch.y.shape[1]], context).log_p
        return log_p

    @cached_property
    def work(self) -> float:
        return self._joint.work(*self.formula.points(*self.formula.example[:2]))

    @cached_property
    def _joint(self) -> ByRow | Shared:
        return self._sum(self.formula.free.dim(self.formula.outputs))

    @cached_property
    def _observed(self) -> ByRow | Shared:
        return self._sum(self.formula.known.dim(self.formula.observed))

    def _sum(self, dim: int) -> ByRow | Shared:
        return (ByRow if self.formula.inputs else Shared)(self.formula, self.nodes, dim)


@dataclass(frozen=True)
class Grid:
    """A formula, with a step along each gridded draw that resolves the noise."""

    formula: Formula
    steps: np.ndarray
    only_own_noise: bool

    def fit(self, effort: float, rng: np.random.Generator) -> Fit:
        """With `effort` times the grid's points. A grid of twice as many again shows its bias."""
        formula, axes = self.formula, len(self.steps)
        effort = max(min(effort, FULLEST / self._fullness), 1)

        own, check = self.finer(effort)._mixture(rng.random(axes)), None
        if axes:
            finer = self.finer(2 * effort)._mixture(rng.random(axes))
            check = Fit("mixture", finer, finer.log_density)
        fit = Fit("mixture", own, own.log_density, exact=not axes, check=check, work=own.work)
        if axes or formula.listed or formula.factor is None:
            return fit
        widths = np.abs(np.diag(formula.roots(formula.factor)))[-formula.example.y.shape[1] :]
        entropy = np.sum(np.log(widths * np.sqrt(2 * np.pi * np.e)))
        method = "own noise" if self.only_own_noise else "Gaussian fit"
        return replace(fit, method=method, entropy=entropy)

    def finer(self, factor: float) -> "Grid":
        """With `factor` times the points."""
        return replace(self, steps=self.steps / factor ** (1 / max(len(self.steps), 1)))

    def _mixture(self, offsets: np.ndarray) -> Mixture:
        """On the grid that is shifted by these shares of a step."""
        axes = [(symbols.z, np.log(symbols.probs)) for symbols in self.formula.listed.values()]
        for step, offset in zip(self.steps, offsets, strict=True):
            u = np.arange(-END + offset * step, END, step)
            z = STRETCH * np.sinh(u / STRETCH)
            axes.append((z, np.log(np.cosh(u / STRETCH)) - z**2 / 2))  # the trapezoid rule in u
        nodes = Nodes(np.empty((1, 0)), np.zeros(1))
        for z, log_weights in axes:
            both = np.c_[np.repeat(nodes.z, len(z), axis=0), np.tile(z, len(nodes.z))]
            near = np.sum(both[:, len(self.formula.listed) :] ** 2, axis=1) <= REACH**2
            nodes = Nodes(both[near], np.add.outer(nodes.log_weights, log_weights).ravel()[near])
        total = np.logaddexp.reduce(nodes.log_weights)
        return Mixture(self.formula, Nodes(nodes.z, nodes.log_weights - total))

    @property
    def _fullness(self) -> float:
        """The numbers in the components, as a share of what may be in memory at once."""
        formula, free = self.formula, self.formula.free
        count = math.prod(float(len(symbols.z)) for symbols in formula.listed.values())
        each = formula.known.dim(formula.inputs) + free.dim(free.nodes)
        if formula.factor is None:
            each += len(formula.linear) * free.dim(formula.outputs)
        return count * np.prod(2 * END / self.steps) * each / CHUNK_NUMBERS

    def _ripples(self, base: Mixture, test: "Rows") -> np.ndarray:
        """For each axis, the rms change of log p(y|c) as the grid moves by half a step."""
        moved = map(self._mixture, np.eye(len(self.steps)) / 2)
        own, *others = (each._joint(test.points, test.context).log_p for each in (base, *moved))
        return np.sqrt((np.array(others) - own) ** 2 @ test.weights)


class Rows(NamedTuple):
    """The rows on which a grid is judged."""

    points: np.ndarray
    context: np.ndarray
    weights: np.ndarray


def _test_rows(formula: Formula) -> Rows:
    """Ordinary rows, and rows far out on each axis, where a heavy tail outruns any grid."""
    y, c, z = formula.example
    points, context = formula.points(y, c)
    columns, far = np.repeat(formula.gridded, len(TAILS)), np.tile(TAILS, len(formula.gridded))
    z, held = z[: len(far)].copy(), context[: len(far)]
    z[np.arange(len(far)), columns] = far
    tails = formula.forward(held, z)
    valid = np.isfinite(tails).all(axis=1)
    weights = np.r_[np.full(len(y), 1 / len(y)), special.ndtr(-np.abs(far[valid]))]
    return Rows(np.vstack([points, tails[valid]]), np.vstack([context, held[valid]]), weights)


def grid_of(system: System, key: Key) -> Grid | None:
    """The coarsest grid that resolves the noise, if there is a formula and the work is allowed."""
    formula = formula_of(system, key)
    if formula is None:
        return None
    grid = Grid(formula, np.ones(len(formula.gridded)), only_own_noise(system, key))
    if not formula.gridded and not formula.listed:
        return grid
    # A network can miss the narrow modes of symbols altogether, so those are worth the most work.
    allowed = MOST_WORK if formula.listed else min(WORK * system.dim(key[0]), MOST_WORK)
    test = _test_rows(formula) if formula.gridded else None
    while grid._fullness <= 1:
        mixture = grid._mixture(np.zeros(len(grid.steps)))
        if mixture.work > allowed:
            return None
        if test is None:
            return grid
        ripples = grid._ripples(mixture, test)
        excess = ripples.max() / (RIPPLE * min(mixture.work / CHEAP, 1) ** 2)
        if excess <= 1:
            return grid
        if not np.isfinite(ripples).all():
            return None
        # The ripple falls about like the sixth power of the step, and then faster.
        steps = grid.steps.copy()
        steps[ripples.argmax()] /= max(excess ** (1 / 6), 2**0.25)
        grid = replace(grid, steps=steps)
    return None

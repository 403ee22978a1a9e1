"""The first choice of nodes: every symbol, times a grid on the draws that y bends.

The grid is refined until moving it by half a step hardly changes log p(y|c). It converges far
faster than sampled nodes, but its size grows exponentially with its coordinates.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...method.learner import Batch
from ...model.draws import CHUNK_NUMBERS, REACH
from ...model.objective import Key
from ...model.structure import only_own_noise
from ...model.system import System, Values
from ..fit import Density, Fit
from .formula import Formula, formula_of
from .gaussians import Gaussians, log_peak
from .own_draw import with_excess
from .sums import ByRow, Shared

TAILS = (-5, -4, -3, 3, 4, 5)  # as far as some million draws go
STRETCH = 3.0  # the grid is even in u, where z = STRETCH·sinh(u / STRETCH); empirical
ALIASING = 0.02  # the rms change of log p allowed. The entropy is then off by its square over 8
WORK, MOST_WORK = 2**13, 2**16  # for each dimension of y, and in all: as slow as a network
CHEAP = 512  # below this work a finer grid costs little, so less aliasing is allowed; empirical
FULLEST = 2  # times CHUNK_NUMBERS, that a higher effort may put in the components
END = STRETCH * np.arcsinh(REACH / STRETCH)  # the largest u


@dataclass(frozen=True, eq=False)
class Mixture:
    """The score s(y|c), and log p(y|c), on one set of nodes."""

    formula: Formula
    steps: np.ndarray  # along each gridded draw, in u
    nodes: np.ndarray  # a row for each k: the listed draws, and then the gridded ones
    log_weights: np.ndarray

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        return self.joint(*self.formula.points(y, c)).score[:, -y.shape[1] :]

    def log_density(self, batch: Batch) -> np.ndarray:
        points, context = self.formula.points(batch.y, batch.c)
        log_p = self.joint(points, context).log_p
        if self.formula.observed:  # p(y | observed) = p(observed, y) / p(observed)
            log_p = log_p - self._observed(points[:, : -batch.y.shape[1]], context).log_p
        return log_p

    def uncovered(self, y: np.ndarray, c: np.ndarray, z: Values) -> np.ndarray:
        """The nats by which each row's own component raises its log density."""
        points, context = self.formula.points(y, c)
        own, offsets = self._own(points, context, z)
        total = self._total(self.joint, points, context, own)
        return with_excess(total, own.density(offsets)).log_p - total.log_p

    def at_draws(self, y: np.ndarray, c: np.ndarray, z: Values, mend: bool = True) -> Density:
        """The sum at rows that came from the draws `z`, which `mend` it where it missed them."""
        points, context = self.formula.points(y, c)
        own, offsets = self._own(points, context, z)

        def density(sum_: ByRow | Shared, dim: int) -> tuple[Density, Density]:
            """The density of the first `dim` outputs, and each row's own term of it."""
            first = own.marginal(dim)
            total = self._total(sum_, points[:, :dim], context, first)
            term = first.density(offsets[:, :dim])
            return with_excess(total, term) if mend else total, term

        (log_p, score), term = density(self.joint, points.shape[1])
        observed, log_term = points.shape[1] - y.shape[1], term.log_p - own.log_heights
        if observed:
            total, term = density(self._observed, observed)
            log_p = log_p - total.log_p
            log_term -= term.log_p - own.marginal(observed).log_heights
        if len(self.nodes) == 1:  # a control variate, χ²/2 less its mean, leaves the exact entropy
            log_p = log_p - np.nan_to_num(log_term + y.shape[1] / 2)
        return Density(log_p, score[:, observed:])

    @cached_property
    def work(self) -> float:
        """A forward pass costs about two evaluations for each number that it handles; empirical."""
        formula, free = self.formula, self.formula.free
        points, context = formula.points(*formula.example[:2])
        if isinstance(self.joint, Shared):
            return self.joint.work(points)
        numbers = context.shape[1] + free.dim(free.nodes) + sum(free.widths.values())
        passes = 1 if formula.factor is not None else 1 + len(formula.linear) + points.shape[1]
        return 2.0 * numbers * passes * len(self.nodes)

    @cached_property
    def joint(self) -> ByRow | Shared:
        return self._sum(self.formula.free.dim(self.formula.outputs))

    @cached_property
    def _observed(self) -> ByRow | Shared:
        return self._sum(self.formula.known.dim(self.formula.observed))

    def _sum(self, dim: int) -> ByRow | Shared:
        if self.formula.inputs:
            return ByRow(partial(self._components, dim), len(self.nodes))
        return Shared(self._components(dim, np.empty((1, 0))))

    def _components(self, dim: int, context: np.ndarray) -> Gaussians:
        """The components of the first `dim` outputs: every k, for each row of c in turn."""
        formula, count = self.formula, len(context) * len(self.nodes)
        z = np.zeros((count, formula.example.z.shape[1]), order="F")
        z[:, [*formula.listed, *formula.gridded]] = np.tile(self.nodes, (len(context), 1))
        if not formula.additive:  # any draws will do for the test of J
            trial = formula.example.z[:, formula.linear]
            z[:, formula.linear] = np.resize(trial, (count, trial.shape[1]))
        log_weights = np.tile(self.log_weights, len(context))
        built, _ = formula.components(np.repeat(context, len(self.nodes), axis=0), z, log_weights)
        return built.marginal(dim)

    def _own(self, points: np.ndarray, context: np.ndarray, z: Values) -> tuple[Gaussians, Any]:
        """Each row's own component, and the offset from it that the row's linear draws give."""
        draws = self.formula.draws(z)
        return self.formula.components(context, draws, self._own_weights(draws), points)

    def _total(
        self, sum_: ByRow | Shared, points: np.ndarray, context: np.ndarray, own: Gaussians
    ) -> Density:
        """The sum at these rows. With a single node, each row's `own` component is all of it."""
        return own.density(points - own.means) if len(self.nodes) == 1 else sum_(points, context)

    def _own_weights(self, draws: np.ndarray) -> np.ndarray:
        """The log weight that each row's node would have, on a grid that passed through it."""
        z = draws[:, self.formula.gridded]
        cells = self.steps * np.sqrt((1 + (z / STRETCH) ** 2) / (2 * np.pi))
        log_weights = np.sum(np.log(cells) - z**2 / 2, axis=1)
        for column, symbols in self.formula.listed.items():
            log_weights += np.log(symbols.probs)[symbols.picked_by(draws[:, column])]
        return log_weights


@dataclass(frozen=True)
class Grid:
    """A formula, with a step along each gridded draw that resolves the noise."""

    formula: Formula
    steps: np.ndarray
    only_own_noise: bool

    def fit(self, effort: float, rng: np.random.Generator) -> Fit:
        """The mixture on `effort` times the grid's points.

        Its check has twice as many again, and does without the rows' own draws. So the gap between
        the two shows the grid's bias, and whatever those draws found.
        """
        formula, axes = self.formula, len(self.steps)
        effort = max(min(effort, FULLEST / self._fullness), 1)
        own = self.finer(effort).mixture(rng.random(axes))
        fit = Fit(self._method, own, own.log_density, work=own.work)
        if self.is_sure:
            if formula.listed or formula.factor is None:
                return replace(fit, exact=True)
            log_height = log_peak(np.linalg.inv(formula.roots(formula.factor)))
            return replace(fit, exact=True, entropy=len(formula.linear) / 2 - float(log_height))
        finer = self.finer(2 * effort).mixture(rng.random(axes)) if axes else own
        unmended = partial(own.at_draws, mend=False) if len(own.nodes) == 1 else None
        check = Fit("mixture", finer, finer.log_density, at_draws=unmended)
        return replace(fit, at_draws=own.at_draws, check=check)

    def finer(self, factor: float) -> "Grid":
        """The grid with `factor` times the points."""
        return replace(self, steps=self.steps / factor ** (1 / max(len(self.steps), 1)))

    def mixture(self, offsets: np.ndarray) -> Mixture:
        """The mixture on the grid that is shifted by these fractions of a step."""
        axes = [(symbols.z, np.log(symbols.probs)) for symbols in self.formula.listed.values()]
        for step, offset in zip(self.steps, offsets, strict=True):
            u = np.arange(-END + offset * step, END, step)
            z = STRETCH * np.sinh(u / STRETCH)
            axes.append((z, np.log(np.cosh(u / STRETCH)) - z**2 / 2))  # the trapezoid rule in u
        nodes, log_weights = np.empty((1, 0)), np.zeros(1)
        for z, along_axis in axes:
            both = np.c_[np.repeat(nodes, len(z), axis=0), np.tile(z, len(nodes))]
            near = np.sum(both[:, len(self.formula.listed) :] ** 2, axis=1) <= REACH**2
            nodes, log_weights = both[near], np.add.outer(log_weights, along_axis).ravel()[near]
        return Mixture(
            self.formula.widened(nodes), self.steps, nodes, special.log_softmax(log_weights)
        )

    @property
    def is_sure(self) -> bool:
        """Whether the sum is exact by the graph's structure alone, and rests on no probe."""
        return self.formula.additive and not self.formula.gridded

    @cached_property
    def centred(self) -> Mixture:
        return self.mixture(np.zeros(len(self.steps)))

    @property
    def _method(self) -> str:
        if self.formula.gridded or self.formula.listed or self.formula.factor is None:
            return "mixture"
        return "own noise" if self.only_own_noise else "Gaussian fit"

    @property
    def _fullness(self) -> float:
        """The numbers in the components, as a fraction of what may be in memory at once."""
        formula, free = self.formula, self.formula.free
        count = math.prod(float(len(symbols.z)) for symbols in formula.listed.values())
        each = formula.known.dim(formula.inputs) + free.dim(free.nodes)
        if formula.factor is None:
            each += len(formula.linear) * free.dim(formula.outputs)
        return count * np.prod(2 * END / self.steps) * each / CHUNK_NUMBERS

    def _aliasing(self, test: "Rows") -> np.ndarray:
        """For each axis, the rms change of log p(y|c) as the grid moves by half a step."""
        mixtures = [self.centred, *map(self.mixture, np.eye(len(self.steps)) / 2)]
        own, *others = (each.joint(test.points, test.context).log_p for each in mixtures)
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
    start = first_grid(system, key)
    return start and refined(start)


def first_grid(system: System, key: Key) -> Grid | None:
    """The grid from which the search starts, if there is a formula."""
    formula = formula_of(system, key)
    if formula is None:
        return None
    return Grid(formula, np.ones(len(formula.gridded)), only_own_noise(system, key))


def refined(grid: Grid, most_work: float = MOST_WORK) -> Grid | None:
    """The grid with steps that resolve the noise, unless a row would then take too much work."""
    formula = grid.formula
    if not formula.gridded and not formula.listed:
        return grid
    # A network can miss the narrow modes of symbols altogether, so those are worth the most work.
    network = MOST_WORK if formula.listed else WORK * formula.example.y.shape[1]
    test = _test_rows(formula) if formula.gridded else None
    while grid._fullness <= 1 and grid.centred.work <= min(most_work, network, MOST_WORK):
        if test is None:
            return grid
        aliasing = grid._aliasing(test)
        excess = aliasing.max() / (ALIASING * min(grid.centred.work / CHEAP, 1) ** 2)
        if excess <= 1:
            return grid
        if not np.isfinite(aliasing).all():
            return None
        # The aliasing falls about like the sixth power of the step, and then faster.
        steps = grid.steps.copy()
        steps[aliasing.argmax()] /= max(excess ** (1 / 6), 2**0.25)
        grid = replace(grid, steps=steps)
    return None

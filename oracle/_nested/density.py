"""log p(y | known sources), as a sum over points of the other sources, and its gradient.

The density is the mixture sum_k w_k N(y; mean_k, std_k). The derivative of its logarithm is the
posterior mean, over k, of that of log N(y; mean_k, std_k), where y moves with the parameters too.
A few points picked from that posterior stand for it, so f is differentiated only at those.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._errors import Unsupported
from .._files import Array
from .lattice import Points
from .slopes import Step, pullback
from .system import Draws, Normal, System, select

PICKS = 8  # From each output's posterior. Empirical.
NEGLIGIBLE = 20.0  # A term this many nats below the largest is left out: 2e-9 of it.
BLOCK_TERMS = 2**18  # Taken at once, so that they stay in the processor's cache,
BLOCK_POINTS = 2**14  # and the points that f gets at once, if groups are smaller than that.
FEWEST_ROWS = 16  # In a block. With fewer, its matrix product is slow.
MOST_SIGNAL = 1e6  # In noise stds. Double precision then rounds a term by 1e-4 nats.


@dataclass(frozen=True)
class Outputs:
    """Draws of all sources, the law of Y at each, and the standard noise that made y."""

    draws: Draws
    law: Normal
    noise: Array

    @property
    def y(self) -> Array:
        return self.law.mean + self.law.std * self.noise


@dataclass(frozen=True)
class Mixture:
    """The law of y given the sources that are not among `points`.

    The outputs come in groups of `group` consecutive rows, in which those sources are the same.
    """

    system: System
    points: Points
    group: int

    def log_density(self, outputs: Outputs, rng: np.random.Generator) -> tuple[Array, NDArray]:
        """For each output: log p up to a constant, and the indices of PICKS posterior points."""
        count, y = len(self.points.log_weights), outputs.y
        grouped = y.reshape(-1, self.group, y.shape[1])
        groups_at_once = max(min(BLOCK_POINTS, BLOCK_TERMS // self.group) // count, 1)
        rows_at_once = self.group if groups_at_once > 1 else max(BLOCK_TERMS // count, FEWEST_ROWS)
        blocks = []
        for first in range(0, len(grouped), groups_at_once):
            block = grouped[first : first + groups_at_once]
            law = self._law(outputs, np.arange(first, first + len(block)))
            powers, coefficients = _as_product(block, law, self.points.log_weights)
            for row in range(0, self.group, rows_at_once):
                log_terms = powers[:, row : row + rows_at_once] @ coefficients
                blocks.append(_sum_and_pick(log_terms.reshape(-1, count), rng))
        log_sums, picks = zip(*blocks, strict=True)
        return np.concatenate(log_sums), np.concatenate(picks)

    def gradient(self, outputs: Outputs, picks: NDArray, steps: list[Step]) -> Array:
        """Of the mean log density. Outputs of a group that pick the same point share its slopes."""
        count, rows = len(self.points.log_weights), len(picks)
        groups = np.arange(rows)[:, None] // self.group
        keys, where = np.unique((groups * count + picks).ravel(), return_inverse=True)
        where = where.reshape(picks.shape)
        picked = self._known(outputs, keys // count) | select(self.points.draws, keys % count)
        law = self.system.output(picked)

        std = law.std[where]  # The axes are (output, pick, coordinate).
        residual = (outputs.y[:, None] - law.mean[where]) / std
        at_picked = Normal(np.zeros(law.mean.shape), np.zeros(law.mean.shape))
        np.add.at(at_picked.mean, where, residual / std)
        np.add.at(at_picked.std, where, (residual**2 - 1) / std)
        at_y = -np.sum(residual / std, axis=1)

        draws = {name: np.concatenate([outputs.draws[name], picked[name]]) for name in picked}
        cotangent = Normal(
            mean=np.vstack([at_y, at_picked.mean]),
            std=np.vstack([at_y * outputs.noise, at_picked.std]),
        )
        return pullback(self.system, steps, draws, cotangent) / picks.size

    def _known(self, outputs: Outputs, groups: NDArray) -> Draws:
        known = {name: x for name, x in outputs.draws.items() if name not in self.points.draws}
        return select(known, groups * self.group)

    def _law(self, outputs: Outputs, groups: NDArray) -> Normal:
        """With axes (group, coordinate, point)."""
        count = len(self.points.log_weights)
        known = {n: np.repeat(x, count, axis=0) for n, x in self._known(outputs, groups).items()}
        free = {n: np.concatenate([x] * len(groups)) for n, x in self.points.draws.items()}
        law = self.system.output(known | free)
        mean, std = (x.reshape(len(groups), count, -1).swapaxes(1, 2) for x in (law.mean, law.std))
        return Normal(mean.copy(), std.copy() if callable(self.system.std) else std[:, :, :1])


def _as_product(y: Array, law: Normal, log_weights: Array) -> tuple[Array, Array]:
    """Each log term is a quadratic in y: the product of (y^2, y, 1) and its coefficients."""
    centre = np.median(y, axis=1, keepdims=True)
    y, mean = y - centre, law.mean - centre.swapaxes(1, 2)
    if np.any(abs(y).max(axis=1) > MOST_SIGNAL * law.std.max(axis=2)):
        raise Unsupported(f"the signal is over {MOST_SIGNAL:.0e} times std, which rounding hides")
    precision = np.broadcast_to(law.std**-2.0, mean.shape)
    linear = precision * mean
    constant = log_weights - np.log(law.std).sum(axis=1) - np.sum(linear * mean, axis=1) / 2
    powers = np.concatenate([-(y**2) / 2, y, np.ones((*y.shape[:2], 1))], axis=2)
    return powers, np.concatenate([precision, linear, constant[:, None]], axis=1)


def _sum_and_pick(log_terms: Array, rng: np.random.Generator) -> tuple[Array, NDArray]:
    """Each row's log sum, and columns picked in proportion to the terms, at evenly spaced levels."""
    rows, count = log_terms.shape
    largest = log_terms.max(axis=1)
    kept = np.flatnonzero(log_terms > (largest - NEGLIGIBLE)[:, None])
    bounds = np.searchsorted(kept, np.arange(rows + 1) * count)  # Of each row, among the kept.
    terms = np.exp(log_terms.ravel()[kept] - np.repeat(largest, np.diff(bounds)))
    running = np.concatenate([[0.0], np.cumsum(terms)])
    sums = np.diff(running[bounds])
    shares = (np.arange(PICKS) + rng.random((rows, 1))) / PICKS
    found = np.searchsorted(running, running[bounds[:-1], None] + shares * sums[:, None]) - 1
    found = np.clip(found, bounds[:-1, None], bounds[1:, None] - 1)  # Against rounding.
    return largest + np.log(sums), kept[found] % count

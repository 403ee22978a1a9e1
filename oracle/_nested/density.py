"""log p(y | known sources), as a sum over points of the other sources, and its gradient.

The density is the mixture sum_k w_k N(y; mean_k, std_k). The derivative of its logarithm is the
posterior mean, over k, of that of log N(y; mean_k, std_k), where y moves with the parameters too.
Points resampled from that posterior stand for it, so f is differentiated only at those.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, vstack
from scipy.special import gammaln

from .._model.errors import Unsupported
from .._model.files import Array
from .derivatives import Jacobian
from .lattice import Points
from .system import Draws, Normal, System, select

RESAMPLED = 64  # The points resampled from each output's posterior. Empirical.
NEGLIGIBLE = 20.0  # A term this many nats below the largest is left out: 2e-9 of it.
BLOCK_TERMS = 2**18  # Taken at once, so that they stay in the processor's cache,
BLOCK_POINTS = 2**14  # and the points that f gets at once, if groups are smaller than that.
FEWEST_ROWS = 16  # With fewer rows in a block, its matrix product is slow.
MOST_SIGNAL = 1e6  # At this signal, in noise stds, double precision rounds a term by 1e-4 nats,
SINGLE_SIGNAL = 50.0  # and up to this signal, so does single precision, which is twice as fast.
SINGLE_RANGE = 1e15  # The product of two numbers below this is within its range.
FLOOR = -60.0  # Log terms stop this far below the largest, as subnormal numbers are slow.
MOST_ENTRIES = 2**23  # Points, times the numbers kept for each. It holds memory under 1 GiB.
STUDENT_DEGREES = 3  # The fewest that leave a variance.

Rows = NDArray[np.intp]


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
class Sum:
    """The logarithm of a sum of densities at each row of y, and its gradient in y.

    Here, as everywhere in this folder, densities are multiplied by (2 pi)^(d/2).
    """

    log_total: Array
    score: Array

    @staticmethod
    def empty(shape: tuple[int, ...]) -> "Sum":
        return Sum(np.full(shape[0], -np.inf), np.zeros(shape))

    @staticmethod
    def of_one(y: Array, law: Normal) -> "Sum":
        """One Gaussian density for each row."""
        noise = (y - law.mean) / law.std
        return Sum(-np.sum(noise**2 / 2 + np.log(law.std), axis=1), -noise / law.std)

    @staticmethod
    def of_student(y: Array, centre: Array, scale: Array) -> "Sum":
        """The density of one multivariate t law, whose heavy tails reach any row."""
        nu, dim, offset = STUDENT_DEGREES, y.shape[1], (y - centre) / scale
        base = 1 + np.sum(offset**2, axis=1) / nu
        constant = gammaln((nu + dim) / 2) - gammaln(nu / 2) - dim / 2 * np.log(nu / 2)
        log_density = constant - np.log(scale).sum() - (nu + dim) / 2 * np.log(base)
        return Sum(log_density, -(nu + dim) / nu * offset / scale / base[:, None])

    def __add__(self, other: "Sum") -> "Sum":
        log_total = np.logaddexp(self.log_total, other.log_total)
        weight = np.exp(other.log_total - log_total)[:, None]
        return Sum(log_total, self.score + weight * (other.score - self.score))

    def over(self, count: Array) -> "Sum":
        return Sum(self.log_total - np.log(count), self.score)


def mixture_sum(y: Array, law: Normal) -> tuple[Sum, Array]:
    """The sum of the densities of `law` at each row of y, and that over its largest term.

    The second is an effective sample size: about how many of the terms matter.
    """
    count, dim = law.mean.shape
    columns = Normal(law.mean.T[None].copy(), law.std.T[None].copy())
    (powers,), (coefficients,) = _as_product(y[None], columns, np.zeros(count))
    near = abs(powers[:, dim:-1]).max(axis=0) < SINGLE_SIGNAL * columns.std[0].min(axis=1)
    if near.all() and max(abs(powers).max(), abs(coefficients).max()) < SINGLE_RANGE:
        powers, coefficients = powers.astype(np.float32), coefficients.astype(np.float32)
    largest, moments = np.empty(len(y)), np.empty(powers.shape)
    # The posterior means of the precision and of precision * mean, and the terms' plain sum.
    summands = np.vstack([coefficients[:-1], np.ones_like(coefficients[:1])]).T.copy()
    floor = np.full(count, FLOOR, powers.dtype)
    at_once = max(BLOCK_TERMS // 2 // count, FEWEST_ROWS)
    for start in range(0, len(y), at_once):
        rows = slice(start, start + at_once)
        terms = powers[rows] @ coefficients
        largest[rows] = top = terms.max(axis=1)
        terms -= top[:, None]
        moments[rows] = np.exp(np.maximum(terms, floor, out=terms), out=terms) @ summands
    precision, linear, total = np.split(moments, [dim, 2 * dim], axis=1)
    score = (linear - precision * powers[:, dim:-1]) / total
    return Sum(largest + np.log(total[:, 0]), score), total[:, 0]


def groups_alike(known: Draws, count: int) -> list[Rows]:
    """The rows, in groups within which the known sources have the same values."""
    columns = np.hstack([np.zeros((count, 1)), *(x.reshape(count, -1) for x in known.values())])
    _, group, sizes = np.unique(columns, axis=0, return_inverse=True, return_counts=True)
    return np.split(np.argsort(group.ravel(), kind="stable"), np.cumsum(sizes)[:-1])


@dataclass(frozen=True)
class Mixture:
    """The law of y given the sources that are not among `points`.

    The outputs come in groups of `group` consecutive rows, in which those sources are the same.
    """

    system: System
    points: Points
    group: int

    def blocks(self, y: Array, draws: Draws) -> Iterator[tuple[Array, Array]]:
        """Two arrays for each block of rows, whose product has the axes (group, row, point).

        It holds the logarithm of each term of the sum.
        """
        count = len(self.points.log_weights)
        grouped = y.reshape(-1, self.group, y.shape[1])
        groups_at_once = max(min(BLOCK_POINTS, BLOCK_TERMS // self.group) // count, 1)
        rows_at_once = self.group if groups_at_once > 1 else max(BLOCK_TERMS // count, FEWEST_ROWS)
        for first in range(0, len(grouped), groups_at_once):
            block = grouped[first : first + groups_at_once]
            law = self._law(draws, np.arange(first, first + len(block)) * self.group)
            powers, coefficients = _as_product(block, law, self.points.log_weights)
            for row in range(0, self.group, rows_at_once):
                yield powers[:, row : row + rows_at_once], coefficients

    def log_density(self, outputs: Outputs, rng: np.random.Generator) -> tuple[Array, coo_array]:
        """Each output's log p up to a constant, and the weights of its resampled points."""
        log_sums, resampled = [], []
        for powers, coefficients in self.blocks(outputs.y, outputs.draws):
            log_terms = powers @ coefficients
            log_sum, chosen = _sum_and_resample(log_terms.reshape(-1, log_terms.shape[2]), rng)
            log_sums.append(log_sum)
            resampled.append(chosen)
        return np.concatenate(log_sums), vstack(resampled, format="csr").tocoo()

    def gradient(
        self, outputs: Outputs, resampled: coo_array, jacobian: Jacobian, rng: np.random.Generator
    ) -> Array:
        """The gradient of the mean log density, from differences of f at each distinct point."""
        rows, count = resampled.shape
        keys = self._first_alike(outputs)[resampled.row] * count + resampled.col
        distinct, where = np.unique(keys, return_inverse=True)
        chosen = self._known(outputs.draws, distinct // count)
        chosen |= select(self.points.draws, distinct % count)
        law = self.system.output(chosen)

        std = law.std.take(where, axis=0)
        residual = (outputs.y.take(resampled.row, axis=0) - law.mean.take(where, axis=0)) / std
        each = np.arange(resampled.nnz)
        by_output = coo_array((resampled.data, (resampled.row, each)), shape=(rows, resampled.nnz))
        by_point = coo_array((resampled.data, (where, each)), shape=(len(distinct), resampled.nnz))
        at_y = -(by_output @ (residual / std))
        cotangent = Normal(
            mean=np.vstack([at_y, by_point @ (residual / std)])[None],
            std=np.vstack([at_y * outputs.noise, by_point @ ((residual**2 - 1) / std)])[None],
        )
        draws = {name: np.concatenate([outputs.draws[name], chosen[name]]) for name in chosen}
        return jacobian.vjp(draws, cotangent, rng)[0] / rows

    def _first_alike(self, outputs: Outputs) -> NDArray:
        """The first row in which the known sources have the same values, for each output."""
        leaders = np.arange(0, len(outputs.noise), self.group)
        known = [x.reshape(len(x), -1) for x in self._known(outputs.draws, leaders).values()]
        if known:
            _, first, kind = np.unique(
                np.hstack(known), axis=0, return_index=True, return_inverse=True
            )
            leaders = leaders[first[kind.ravel()]]
        return np.repeat(leaders, self.group)

    def _known(self, draws: Draws, rows: NDArray) -> Draws:
        known = {name: x for name, x in draws.items() if name not in self.points.draws}
        return select(known, rows)

    def _law(self, draws: Draws, rows: NDArray) -> Normal:
        """The law of Y for the groups that start at these rows: (group, coordinate, point)."""
        count = len(self.points.log_weights)
        known = {n: np.repeat(x, count, axis=0) for n, x in self._known(draws, rows).items()}
        free = {n: np.concatenate([x] * len(rows)) for n, x in self.points.draws.items()}
        law = self.system.output(known | free)
        mean, std = (x.reshape(len(rows), count, -1).swapaxes(1, 2) for x in (law.mean, law.std))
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


def _sum_and_resample(log_terms: Array, rng: np.random.Generator) -> tuple[Array, csr_array]:
    """Each row's log sum, and its terms' weights resampled to multiples of 1/RESAMPLED."""
    rows, count = log_terms.shape
    largest = log_terms.max(axis=1)
    kept = np.flatnonzero(log_terms > (largest - NEGLIGIBLE)[:, None])
    edges = np.arange(rows + 1) * count
    starts = np.searchsorted(kept, edges)
    lengths = np.diff(starts)
    terms = np.exp(log_terms.ravel()[kept] - np.repeat(largest, lengths))
    sums = np.add.reduceat(terms, starts[:-1])
    # Systematic resampling: a term is taken once for each whole number that its weight passes.
    running = np.cumsum(terms * np.repeat(RESAMPLED / sums, lengths))
    offsets = rng.random(rows)
    passed = np.diff(np.floor(running + np.repeat(offsets, lengths)), prepend=0.0)
    hit = np.flatnonzero(passed)
    layout = (passed[hit] / RESAMPLED, kept[hit] % count, np.searchsorted(kept[hit], edges))
    return largest + np.log(sums), csr_array(layout, shape=log_terms.shape)

"""The second choice of nodes: a Sobol sample of all the draws but y's own noise.

The components need only cover y at the width of that noise. So their number grows like the
exponential of the information that y holds about the draws, however many draws there are.

A sum over sampled nodes makes log p too low on average, and one with the row's own draw added makes
it too high by as much (Foster et al., "A Unified Stochastic Gradient Approach to Designing
Bayesian-Optimal Experiments"). So the own draw counts half. The check is the same mixture from half
of the nodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...common.precision import SINGLE
from ...method.learner import Batch, Guess
from ...model.draws import CHUNK
from ...model.objective import Key
from ...model.system import Values
from ..fit import Caveat, Density, Fit
from .cells import Cells
from .gaussians import Gaussians, squared_lengths
from .merging import merged
from .own_draw import with_term
from .pool import Pool
from .sums import Shared

# All empirical, at effort 1.
NODES, FEWEST_NODES = 2**16, 2**12
SMOOTHER = 4  # times those nodes, where they do not cover y
GROUPS, MOMENT = 2**10, 0.2  # at most so many merged components, or so few as leave this moment
# The bias that merging leaves from this moment on, and that the check hardly shows, since it falls
# slowly with the components. It is in nats.
MERGING_BIAS, ROUGH_MOMENT = 0.001, 2.0
FREE = 1 / 16  # the fraction of those components that costs no more than one does
CELL_POWER = 0.75  # a cell with a fraction f of the nodes gets f to this power of the components
MOST_DIMENSIONS = 48  # dimensions in y. A component's cost grows as their square
PILOT, PILOT_ROWS = 1 / 4, 2**10  # the effort and the rows by which the mixture is judged
GROWTH = 0.5  # the power of the effort that a row's work grows like, as far clusters drop out
CELL_WORK = 4  # Python's overhead for each cell and row


class Channel:
    """What the graph says of one score's y: its own noise z @ L, and a guess at it from c."""

    def __init__(self, key: Key, noise: np.ndarray, guess: Guess | None) -> None:
        """There is no `guess` if c says something of the draws that it leaves free."""
        self.key, self.noise, self.has_guess = key, noise, guess is not None
        self._guess, self._last = guess, (np.empty(0), np.empty(0))

    def guess(self, c: np.ndarray) -> np.ndarray:
        """The guess at y. The last is kept, as antithetic partners and checks repeat their c."""
        last_c, guessed = self._last
        if self._guess and not np.array_equal(c, last_c[: len(c)]):
            guessed = np.vstack(
                [self._guess(rows) for rows in np.array_split(c, 1 + len(c) // (2 * CHUNK))]
            )
            self._last = c.copy(), guessed
        return guessed[: len(c)]


class Cell(NamedTuple):
    """The law of y among some values of c: a linear regression, and a mixture for its residual."""

    centre: np.ndarray  # the regressors' mean
    coefficients: np.ndarray
    residual: Shared
    log_weight: float  # the log weight of a row's own draw
    moment: float  # that merging left


class Mixture:
    """The score s(y|c), and log p(y|c). Inside, y is in units in which its noise is N(0, I)."""

    def __init__(self, channel: Channel, nodes: Batch, effort: float) -> None:
        self.channel, self.whitener = channel, np.linalg.inv(channel.noise)
        self.partition = Cells(nodes.c, effort)
        signals, x = nodes.y @ self.whitener - nodes.z, self._regressors(nodes.c)
        self.cells = [
            _cell(signals[rows], x[rows], len(rows) / len(x), effort)
            for rows in self.partition.members(nodes.c)
        ]

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        return self.density(y, c).score

    def as_fit(self, with_own_draws: bool) -> Fit:
        def log_density(batch: Batch) -> np.ndarray:
            return self.density(batch.y, batch.c, batch.z if with_own_draws else None).log_p

        return Fit("mixture", self, log_density, at_draws=self.at_draws if with_own_draws else None)

    def at_draws(self, y: np.ndarray, c: np.ndarray, z: Values) -> Density:
        """The sum at rows that came from the draws `z`, with their own components."""
        return self.density(y, c, np.hstack([z[name] for name in self.channel.key[0]]))

    def density(self, y: np.ndarray, c: np.ndarray, own: np.ndarray | None = None) -> Density:
        """The sum, with the rows' own components if `own` holds the draws of their noise."""
        total, log_weights = Density(np.empty(len(y)), np.empty_like(y)), np.empty(len(y))
        for cell, rows, residuals in self._residuals(y, c):
            total.log_p[rows], total.score[rows] = cell.residual(residuals)
            log_weights[rows] = cell.log_weight
        if own is not None:
            log_normal = -(squared_lengths(own) + y.shape[1] * np.log(2 * np.pi)) / 2
            total = with_term(total, Density(log_weights + log_normal, -own))
        log_jacobian = np.linalg.slogdet(self.whitener)[1]
        return Density(total.log_p + log_jacobian, total.score @ self.whitener.T)

    def work(self, rows: Batch) -> float:
        """The mean cost of one of these rows, in evaluations of one component."""
        works = [len(r) * cell.residual.work(r) for cell, _, r in self._residuals(rows.y, rows.c)]
        return sum(works) / len(rows.y) + CELL_WORK * len(self.cells)

    def _residuals(self, y: np.ndarray, c: np.ndarray) -> Iterator[tuple[Cell, Any, np.ndarray]]:
        """Each cell that holds some rows, their numbers, and what its regression leaves of y."""
        u, x = y @ self.whitener, self._regressors(c)
        for cell, rows in zip(self.cells, self.partition.members(c), strict=True):
            if len(rows):
                yield cell, rows, u[rows] - (x[rows] - cell.centre) @ cell.coefficients

    def _regressors(self, c: np.ndarray) -> np.ndarray:
        if self.partition.is_discrete or not self.channel.has_guess:
            return c[:, :0]
        return np.hstack([c / self.partition.units, self.channel.guess(c) @ self.whitener])


def _cell(signals: np.ndarray, x: np.ndarray, fraction: float, effort: float) -> Cell:
    """The cell that holds this `fraction` of the nodes, with these regressors `x`."""
    n, centre, mean = len(x), x.mean(axis=0), signals.mean(axis=0)
    if x.size:
        coefficients, _, rank, _ = np.linalg.lstsq(x - centre, signals - mean, rcond=SINGLE)
        residuals = signals - mean - (x - centre) @ coefficients
        signals = mean + residuals * np.sqrt(n / max(n - rank - 1, 1))  # Bessel's correction
    else:
        coefficients = np.zeros((0, signals.shape[1]))
    most = GROUPS * effort * fraction**CELL_POWER
    groups = merged(signals, MOMENT / effort, most, FREE * most)
    covariances = groups.covariances + np.eye(signals.shape[1])
    roots = np.linalg.cholesky(covariances).transpose(0, 2, 1)
    residual = Shared(Gaussians.of(groups.means, roots, np.log(groups.weights)), outline=True)
    return Cell(centre, coefficients, residual, -np.log(2 * n), groups.moment)


@dataclass(frozen=True, eq=False)
class Sampled:
    """Sampled nodes for one score, and what a small pilot says of them."""

    channel: Channel
    pool: Pool
    pilot_nodes: Batch
    test: Batch

    def fit(self, effort: float, is_covered: bool = True) -> Fit:
        """The mixture, with the one from half of its nodes as its check.

        Unless y `is_covered`, a row's own draw would outweigh the sum. The merged components then
        serve alone, as a smooth estimate of the density, and take more nodes each.
        """
        count = max(NODES * effort, FEWEST_NODES) * (1 if is_covered else SMOOTHER)
        nodes = self.pool.rows(self.channel.key, int(count))
        own = Mixture(self.channel, nodes, effort)
        half = Mixture(self.channel, _first_half(nodes, own.partition), effort / 2)
        check, work = half.as_fit(is_covered), own.work(self.test)
        moment = float(np.mean([cell.moment for cell in own.cells]))
        caveats = (Caveat("", MERGING_BIAS * min(moment / ROUGH_MOMENT, 1)),)
        fit = replace(own.as_fit(is_covered), check=check, caveats=caveats)
        return replace(fit, work=work, growth=GROWTH, sampled=True)

    @cached_property
    def pilot(self) -> Mixture:
        return Mixture(self.channel, self.pilot_nodes, PILOT)

    @cached_property
    def uncovered(self) -> float:
        """The nats by which the rows' own draws raise the pilot's log p: half of the bracket.

        One row tells no more than that all nodes missed it, so it counts as their number at most.
        """
        y, c, own, _ = self.test
        gains = self.pilot.density(y, c, own).log_p - self.pilot.density(y, c).log_p
        return float(np.mean(np.minimum(gains, np.log(len(self.pilot_nodes.y)))))

    @cached_property
    def needed(self) -> float:
        """How many components would leave a moment of 1, by a power law through two pilots."""
        fewer = Mixture(self.channel, self.pilot_nodes, PILOT / 4)
        before, after = (np.median([cell.moment for cell in m.cells]) for m in (fewer, self.pilot))
        count = GROUPS * PILOT / len(self.pilot.cells) ** CELL_POWER
        if after <= 1:
            return count
        power = max(np.log(before / after) / np.log(4), 1 / len(self.channel.noise))
        return count * after ** (1 / power)

    @cached_property
    def work(self) -> float:
        return self.pilot.work(self.test)


def sampled_of(channel: Channel, pool: Pool) -> Sampled | None:
    """Sampled nodes, if y is not too wide and c can be cut into cells."""
    if len(channel.noise) > MOST_DIMENSIONS:
        return None
    nodes, test = (
        pool.rows(channel.key, n, is_pilot=True) for n in (int(PILOT * NODES), PILOT_ROWS)
    )
    cells = Cells(nodes.c, PILOT)
    if cells.resolves and (cells.is_discrete or channel.has_guess):
        return Sampled(channel, pool, nodes, test)
    return None


def _first_half(rows: Batch, partition: Cells) -> Batch:
    """A rare cell's few nodes may all lie in that half, and would then be their own check."""
    kept = np.arange(len(rows.y)) < len(rows.y) // 2
    for members in partition.members(rows.c):
        kept[members[3 * len(members) // 4 :]] = False
    return Batch(*(part[kept] for part in rows))

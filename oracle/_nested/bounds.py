"""One batch of I = E[log p(y | a, given) - log p(y | given)], from above and from below.

Each density is a sum over a lattice with a random shift. On the lattice that y was drawn from, the
mean of its logarithm is too high, and on another one it is too low, however coarse they are. (For
random points, see Foster et al., "A Unified Stochastic Gradient Approach to Designing
Bayesian-Optimal Experiments".) So the truth is within half their gap of their middle.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from .._model.files import Array
from .density import MOST_ENTRIES, RESAMPLED, Mixture, Outputs
from .derivatives import Jacobian
from .lattice import Axis, Lattice, TooManyPoints
from .system import Draws, System, select

PAIR = 2  # Each draw of the sources makes two outputs, with opposite noise.
SOBOL_BITS = 30
NUDGE = 0.382  # A trial shift, in spacings. A simple fraction could fit a period of f.
FEWEST_BATCHES = 16  # Their scatter then gives the standard error to 18%.

# All of these are empirical.
POINTS_PER_DRAW, MOST_DRAWS = 128, 8  # These set the draws for one value of the given sources.
FINER = 0.75  # What the spacing of an axis with too wide a gap is multiplied by.
FEWEST_ROWS = 64
PILOT_DIVISOR = 4  # A batch has this many times the outputs of one that tries a spacing.
# The work of one row of f and of one call. The unit is one term of a sum.
ROW_WORK, CALL_WORK = 25, 5e4
ENTRY_WORK = 0.06  # What each entry of the parameters adds to a row of f.
OTHER_CALLS = 6  # What the rest of a sum costs, in calls of f.


@dataclass(frozen=True)
class Bracket:
    """The middle of two bounds, and half their gap. Entry 0 is the value; the gradient follows."""

    middle: Array
    half_gap: Array


@dataclass(frozen=True)
class Entropy:
    """`sign` * h(Y | all sources but the `unknown`), which `group` outputs in a row share."""

    sign: int
    unknown: tuple[str, ...]
    group: int


@dataclass(frozen=True)
class LatticeBatch:
    """How to make `rows` outputs of `dim` coordinates, and sum over `lattice` for each.

    `budget` is the work for all batches, in terms of a sum.
    """

    jacobian: Jacobian
    rows: int
    dim: int
    budget: float
    lattice: Lattice

    @property
    def system(self) -> System:
        return self.jacobian.system

    @property
    def independent_rows(self) -> float:
        """The rows in which the unknown sources are drawn anew: all of them."""
        return self.rows

    @property
    def affordable(self) -> float:
        """How many batches the budget allows."""
        return self.budget / self._work(self.jacobian.calls)

    @property
    def unknown(self) -> tuple[str, ...]:
        return self.system.a + self.system.nuisances

    @property
    def draws_per_given(self) -> int:
        """Each value of the given sources costs a pass of f over the lattice, so draws share it."""
        wanted = np.clip(self.lattice.size(self.unknown) / POINTS_PER_DRAW, 1, MOST_DRAWS)
        return 2 ** int(np.log2(wanted)) if self.system.given else 1

    @property
    def entropies(self) -> list[Entropy]:
        group = PAIR * self.draws_per_given if self.system.given else self.rows
        return [Entropy(1, self.unknown, group), Entropy(-1, self.system.nuisances, PAIR)]

    def bracket(self, rng: np.random.Generator) -> Bracket:
        own, other = self.lattice.shifted(rng), self.lattice.shifted(rng)
        outputs = self._outputs(own, rng)

        def mean_log_density(entropy: Entropy, lattice: Lattice) -> Array:
            mixture = Mixture(self.system, lattice.points(entropy.unknown), entropy.group)
            log_density, resampled = mixture.log_density(outputs, rng)
            return np.append(
                log_density.mean(), mixture.gradient(outputs, resampled, self.jacobian, rng)
            )

        middle, half_gap = np.zeros((2, 1 + self.system.entries))
        for entropy in self.entropies:
            high = mean_log_density(entropy, own)
            low = mean_log_density(entropy, other) if own.axes(entropy.unknown) else high
            middle -= entropy.sign * (high + low) / 2
            half_gap += (high - low) / 2
        return Bracket(middle, half_gap)

    def resolved(self, gap: float, rng: np.random.Generator) -> "LatticeBatch":
        """The batch with each axis refined until a shift along it makes less than `gap` nats."""
        batch = self._within_limits()
        while batch.lattice.spacings:
            gaps = replace(batch, rows=max(batch.rows // PILOT_DIVISOR, FEWEST_ROWS))._gaps(rng)
            # An axis that is far too coarse shows in the others' gaps too, so it goes first.
            wide = max(gap, max(gaps.values()) / 4)
            coarse = [axis for axis in gaps if gaps[axis] > wide]
            if not coarse:
                break
            batch = batch._refined(coarse)
        return batch

    def finer(self, done: int) -> "LatticeBatch":
        """The batch with a smaller spacing on all axes. Those `done` do not cut its budget."""
        return self._refined(self.lattice.spacings)

    def _refined(self, axes: Iterable[Axis]) -> "LatticeBatch":
        spacings = self.lattice.spacings
        finer = {**spacings, **{axis: FINER * spacings[axis] for axis in axes}}
        return replace(self, lattice=replace(self.lattice, spacings=finer))._within_limits()

    def _within_limits(self) -> "LatticeBatch":
        """The batch with few enough outputs for the limits on memory and work, if any number is."""
        batch, size, width = self, self.lattice.size(self.unknown), self.dim + self.system.width
        while batch.rows > FEWEST_ROWS and (
            batch.rows * RESAMPLED * self.dim > MOST_ENTRIES
            or 2 * FEWEST_BATCHES * batch._work(0) > self.budget
        ):
            batch = replace(batch, rows=batch.rows // 2)
        if size * width > MOST_ENTRIES or FEWEST_BATCHES * batch._work(0) > self.budget:
            raise TooManyPoints(f"a grid would need {size:.1e} points or more")
        return batch

    def _work(self, differences: int) -> float:
        """The work of one batch whose gradient takes this many calls of f."""
        work, whole, calls = 0.0, self.entropies[0], OTHER_CALLS + differences
        distinct = self.lattice.size(whole.unknown) / whole.group  # The most points for an output.
        for entropy in self.entropies:
            size = self.lattice.size(entropy.unknown)
            sides = 2 if self.lattice.axes(entropy.unknown) else 1
            resampled = min(RESAMPLED, size)
            differenced = 1 + min(resampled, distinct)
            rows_of_f = size / entropy.group + calls * differenced
            by_output = size + ROW_WORK * (rows_of_f + resampled)
            by_output += ENTRY_WORK * self.system.entries * differences * differenced
            work += sides * (self.rows * by_output + CALL_WORK * calls)
        return work

    def _gaps(self, rng: np.random.Generator) -> dict[Axis, float]:
        """The gap in nats to a lattice that is shifted along one axis alone, for each axis."""
        own = self.lattice.shifted(rng)
        outputs = self._outputs(own, rng)

        def log_density(entropy: Entropy, lattice: Lattice) -> Array:
            mixture = Mixture(self.system, lattice.points(entropy.unknown), entropy.group)
            return mixture.log_density(outputs, rng)[0]

        gaps = dict.fromkeys(own.spacings, 0.0)
        for entropy in self.entropies:
            high = log_density(entropy, own)
            for axis in own.axes(entropy.unknown):
                other = replace(own, shifts={**own.shifts, axis: own.shifts[axis] + NUDGE})
                gap = high - log_density(entropy, other)
                # As the two lattices could swap roles, this has the gap's mean, with less noise.
                gaps[axis] += float(np.mean(gap * np.tanh(gap / 2)))
        return gaps

    def _outputs(self, lattice: Lattice, rng: np.random.Generator) -> Outputs:
        """Each Sobol point makes one value of the given sources, and all draws that share it."""
        system, shared = self.system, self.draws_per_given
        widths = [system.sources[name].uniforms * shared for name in self.unknown]
        widths += [system.sources[name].uniforms for name in system.given] + [self.dim * shared]
        count = self.rows // PAIR
        cube = sobol(count // shared, sum(widths), rng)
        *columns, for_noise = np.split(cube, np.cumsum(widths)[:-1], axis=1)
        uniforms = dict(zip(self.unknown + system.given, columns, strict=True))

        unknown = {name: uniforms[name].reshape(count, -1) for name in self.unknown}
        draws: Draws = lattice.draw(self.unknown, unknown, rng)
        for name in system.given:
            draws[name] = np.repeat(system.sources[name].quantile(uniforms[name]), shared, axis=0)
        draws = select(draws, np.repeat(np.arange(count), PAIR))
        noise = ndtri(for_noise).reshape(count, self.dim)
        return Outputs(draws, system.output(draws), antithetic(noise))


def antithetic(noise: Array) -> Array:
    """Antithetic variates: each row, followed by its negative."""
    return np.stack([noise, -noise], axis=1).reshape(-1, noise.shape[1])


def sobol(count: int, dim: int, rng: np.random.Generator) -> Array:
    """Randomised quasi-Monte Carlo points inside the unit cube."""
    return next(sobol_blocks(count, dim, rng))


def sobol_blocks(count: int, dim: int, rng: np.random.Generator) -> Iterator[Array]:
    """One scrambled Sobol sequence, in blocks. Past its last coordinate the points are random."""
    sequence = qmc.Sobol(min(dim, qmc.Sobol.MAXDIM), bits=SOBOL_BITS, rng=rng)
    while True:
        inside = sequence.random(count) + 2.0 ** -(SOBOL_BITS + 1)
        yield np.hstack([inside, rng.random((count, dim - inside.shape[1]))])

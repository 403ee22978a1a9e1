"""One batch of I = E[log p(y | a, given) - log p(y | given)], from above and from below.

Each density is a sum over a lattice with a random shift. On the lattice that y was drawn from, the
mean of its logarithm is too high, and on another one it is too low, however coarse they are. (For
random points, see Foster et al., "A Unified Stochastic Gradient Approach to Designing
Bayesian-Optimal Experiments".) So the truth is within half their gap of their middle.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from .._model.files import Array
from .._quadrature.differences import Step
from .density import Mixture, Outputs
from .lattice import Axis, Lattice
from .system import Draws, System, select

PAIR = 2  # Each draw of the sources makes two outputs, with opposite noise.
POINTS_PER_DRAW, MOST_DRAWS = 128, 8  # For one value of the given sources. Empirical.
SOBOL_BITS = 30
NUDGE = 0.382  # Of a spacing. A simple fraction could fit a period of f.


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
class Batch:
    """How to make `rows` outputs of `dim` coordinates, and sum over `lattice` for each."""

    system: System
    lattice: Lattice
    rows: int
    dim: int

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

    def bracket(self, steps: list[Step], rng: np.random.Generator) -> Bracket:
        own, other = self.lattice.shifted(rng), self.lattice.shifted(rng)
        outputs = self._outputs(own, rng)

        def mean_log_density(entropy: Entropy, lattice: Lattice) -> Array:
            mixture = Mixture(self.system, lattice.points(entropy.unknown), entropy.group)
            log_density, picks = mixture.log_density(outputs, rng)
            return np.append(log_density.mean(), mixture.gradient(outputs, picks, steps))

        middle, half_gap = np.zeros((2, 1 + len(steps)))
        for entropy in self.entropies:
            high = mean_log_density(entropy, own)
            low = mean_log_density(entropy, other) if own.axes(entropy.unknown) else high
            middle -= entropy.sign * (high + low) / 2
            half_gap += (high - low) / 2
        return Bracket(middle, half_gap)

    def gaps(self, rng: np.random.Generator) -> dict[Axis, float]:
        """For each axis, the gap in nats to a lattice that is shifted along that axis alone."""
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
        cube = _sobol(count // shared, sum(widths), rng)
        *columns, for_noise = np.split(cube, np.cumsum(widths)[:-1], axis=1)
        uniforms = dict(zip(self.unknown + system.given, columns, strict=True))

        unknown = {name: uniforms[name].reshape(count, -1) for name in self.unknown}
        draws: Draws = lattice.draw(self.unknown, unknown, rng)
        for name in system.given:
            draws[name] = np.repeat(system.sources[name].quantile(uniforms[name]), shared, axis=0)
        draws = select(draws, np.repeat(np.arange(count), PAIR))
        noise = ndtri(for_noise).reshape(count, self.dim)
        opposite = np.stack([noise, -noise], axis=1).reshape(self.rows, self.dim)
        return Outputs(draws, system.output(draws), opposite)


def _sobol(count: int, dim: int, rng: np.random.Generator) -> Array:
    """Evenly spread points inside the unit cube. Past Sobol's last coordinate they are random."""
    even = qmc.Sobol(min(dim, qmc.Sobol.MAXDIM), bits=SOBOL_BITS, rng=rng).random(count)
    inside = even + 2.0 ** -(SOBOL_BITS + 1)
    return np.hstack([inside, rng.random((count, dim - even.shape[1]))])

"""Vector-Jacobian products of the user's function, by finite differences in its parameters.

Each entry of a parameter costs one or two calls of f. But where f uses an m x n matrix W as in
`h @ W.T`, the gradient at each draw is an outer product, and m + n differences give all of it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._model.files import Array
from .._quadrature.differences import unit_directions
from .system import Draws, Normal, System, select

# All of these are empirical.
BLOCK_CELLS, FEWEST_DRAWS = 2**17, 512  # Numbers and draws that f gets at once, for the cache.
OUTER_AGREEMENT = 1e-3  # The relative gap allowed between outer products and a difference.


@dataclass(frozen=True)
class Step:
    size: float
    central: bool  # Or else the difference is a forward one.


@dataclass(frozen=True)
class Differences:
    """A step for each entry of the parameter `name`, and whether its gradients have rank one."""

    name: str
    steps: tuple[Step, ...]
    rank_one: bool = False

    def calls(self, system: System) -> int:
        """How many calls of f make one gradient."""
        count = sum(system.params[self.name].shape) + 1 if self.rank_one else None
        return sum(1 + step.central for step in self.steps[:count])

    def summed(
        self,
        system: System,
        draws: Draws,
        cotangent: Normal,
        each: Callable[[Array], Array],
        rng: np.random.Generator,
    ) -> Array:
        """The sum over the draws of `each`(gradient), with axes (cotangent, entry)."""
        centre = system.output(draws)
        if self.rank_one and (
            found := self.as_outer_products(system, draws, centre, cotangent, rng)
        ):
            return (each(found[0]).swapaxes(1, 2) @ each(found[1])).reshape(len(found[0]), -1)
        along = partial(self._derivative, system, draws, centre, cotangent, rng)
        units = unit_directions(system.params[self.name].shape)
        return np.transpose(
            [each(along(*pair)).sum(axis=1) for pair in zip(self.steps, units, strict=True)]
        )

    def as_outer_products(
        self,
        system: System,
        draws: Draws,
        centre: Normal,
        cotangent: Normal,
        rng: np.random.Generator,
    ) -> tuple[Array, Array] | None:
        """Two factors of each draw's gradient G, with axes (cotangent, draw, entry), if it has any.

        If G has rank one, then G = (G b)(a' G) / (a' G b) for any vectors a and b. That is held
        against one more difference, in a random direction, on these same draws.
        """
        rows, columns = shape = system.params[self.name].shape
        a, b, check = (rng.uniform(-1, 1, size) for size in (rows, columns, shape))
        along = partial(self._derivative, system, draws, centre, cotangent, rng, self.steps[0])
        left = np.stack([along(np.outer(unit, b)) for unit in np.eye(rows)], axis=2)
        right = np.stack([along(np.outer(a, unit)) for unit in np.eye(columns)], axis=2)
        pivot = (left @ a)[..., None]
        left = np.divide(left, pivot, out=np.zeros(left.shape), where=pivot != 0)
        expected = along(check)
        misses = abs(np.sum(left @ check * right, axis=2) - expected)
        return (left, right) if misses.sum() <= OUTER_AGREEMENT * abs(expected).sum() else None

    def _derivative(
        self,
        system: System,
        draws: Draws,
        centre: Normal,
        cotangent: Normal,
        rng: np.random.Generator,
        step: Step,
        direction: Array,
    ) -> Array:
        """cotangent . d output along this direction, with axes (cotangent, draw)."""
        # With a random step, rounding differs from batch to batch, and shows in the standard error.
        size = step.size * rng.uniform(0.5, 1.0)
        ahead = system.moved(self.name, size * direction).output(draws)
        behind = (
            system.moved(self.name, -size * direction).output(draws) if step.central else centre
        )
        rise = np.einsum("kij,ij->ki", cotangent.mean, ahead.mean - behind.mean)
        if callable(system.std):
            rise += np.einsum("kij,ij->ki", cotangent.std, ahead.std - behind.std)
        return rise / (2 * size if step.central else size)


@dataclass(frozen=True)
class Jacobian:
    """The derivative of the output's law in all entries of all parameters."""

    system: System
    differences: list[Differences]

    @property
    def calls(self) -> int:
        """How many calls of f make one product."""
        return sum(1 + each.calls(self.system) for each in self.differences)

    def vjp(self, draws: Draws, cotangent: Normal, rng: np.random.Generator) -> Array:
        """The sum over the draws of cotangent . d output / d entry, with axes (cotangent, entry).

        Several cotangents share the calls of f: their axes are (cotangent, draw, coordinate).
        """
        return self._summed(draws, cotangent, np.positive, rng)

    def sensitivity(self, draws: Draws, weights: Array, rng: np.random.Generator) -> Array:
        """The rough size of each entry's derivative in noise stds, summed with `weights`."""
        unit, column = unit_cotangent(self.system.output(draws), rng), weights[:, None]
        return self._summed(draws, Normal(column * unit.mean, column * unit.std), np.abs, rng)[0]

    def _summed(
        self,
        draws: Draws,
        cotangent: Normal,
        each: Callable[[Array], Array],
        rng: np.random.Generator,
    ) -> Array:
        cotangents, count, dim = cotangent.mean.shape
        at_once = max(BLOCK_CELLS // (self.system.width + dim), FEWEST_DRAWS)
        total = np.zeros((cotangents, self.system.entries))
        for rows in np.array_split(np.arange(count), -(-count // at_once)):
            block = select(draws, rows), Normal(cotangent.mean[:, rows], cotangent.std[:, rows])
            parts = [one.summed(self.system, *block, each, rng) for one in self.differences]
            total += np.hstack([total[:, :0], *parts])
        return total


def unit_cotangent(law: Normal, rng: np.random.Generator) -> Normal:
    """One cotangent with random signs, in units of the noise."""
    return Normal(*rng.choice([-1.0, 1.0], (2, 1, *law.mean.shape)) / law.std)

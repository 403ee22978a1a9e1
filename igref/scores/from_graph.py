"""The request for one score of a graph, with all the hints that the graph can give."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..method.learner import Batch, Samples, Transform, identity
from ..model.draws import on_enough_rows, sobol
from ..model.objective import Key, Names
from ..model.structure import free_noises, only_own_noise
from ..model.system import System, Values
from .change_of_variables import transform_of
from .fit import Fit
from .guess import guess_of
from .mixture import (
    Channel,
    Grid,
    Pool,
    Sampled,
    first_grid,
    formula_of,
    grid_of,
    is_upstream,
    own_noise,
    refined,
    sampled_of,
)


def samples_of(
    system: System,
    key: Key,
    rng: np.random.Generator,
    transform: Transform = identity,
    pool: Pool | None = None,
) -> Samples:
    """The request for s(target | given), at effort 1."""
    target, given = key
    view, free = system.layout.view(system.eta), free_noises(system, *key)
    return Samples(
        target,
        given,
        system.dim(target),
        GraphDraw(system, key, rng, pool=pool),
        rng,
        params=system.params,
        noise=own_noise(system, key),
        guess=guess_of(system, key) if given else None,
        known=known_score(system, key),
        modes=math.prod(law._count(view) ** law._width(node.dim) for node, law in free),
        relative=True,
        warp=transform,
        _fresh=True,
    )


def requests_of(
    system: System,
    keys: Collection[Key],
    rng: np.random.Generator,
    transforms: Mapping[Names, Transform],
) -> dict[Key, Samples]:
    """The requests for scores or entropies that will be subtracted from one another."""
    pool = Pool(system, keys, int(rng.integers(2**63)))
    return {key: samples_of(system, key, rng, transforms[key[0]], pool) for key in keys}


def transforms_of(system: System, keys: Collection[Key]) -> dict[Names, Transform]:
    """One change of variables for all the scores of each target, unless one is a mixture."""
    transforms: dict[Names, Transform] = {}
    for target in dict.fromkeys(target for target, _ in keys):
        own = [key for key in keys if key[0] == target]
        is_noisy = all(system.nodes[name].noise for name in target)
        if is_noisy or any(formula_of(system, key) for key in own):
            transforms[target] = identity
        else:
            transforms[target] = transform_of(system, target, own)
    return transforms


def known_score(system: System, key: Key) -> Fit | None:
    """The paper's Remark 2: if c fixes the target's parents, the score is that of its noise."""
    if not only_own_noise(system, key):
        return None
    view, nodes = system.layout.view(system.eta), [system.nodes[name] for name in key[0]]
    if all(node.noise and not node.noise.discrete and not node.noise.gaussian for node in nodes):
        # No parameter reaches such a noise, so its term is zero, whatever its score is.
        entropy = sum(node.noise._entropy(view, node.dim) for node in nodes if node.noise)
        return Fit(
            "own noise", zero_score, entropy=entropy if np.isfinite(entropy) else None, exact=True
        )
    grid = None if own_noise(system, key) is None else grid_of(system, key)
    return grid.fit(1.0, np.random.default_rng(0)) if grid else None


def zero_score(y: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.zeros_like(y)


def with_spare(system: System, dim: int) -> dict[Any, int]:
    """The widths of the nodes' draws, and under None `dim` spare ones."""
    return dict([*system.widths.items(), (None, dim)])


def training_draws(
    widths: Mapping[Any, int], n: float, rng: np.random.Generator
) -> Iterator[Mapping[Any, np.ndarray]]:
    """At least n Sobol draws, in two independent halves."""
    for _ in range(2):
        for draws in sobol(widths, n / 2, rng):
            yield draws.z


def batch_of(system: System, key: Key, values: Values, z: Mapping[Any, np.ndarray]) -> Batch:
    """The `values` that came from the draws `z`, as a learner sees them."""
    y, c = system.sides(values, key)
    return Batch(y, c, system.stack(z, key[0]), z[None][:, : y.shape[1]].copy())


def join(batches: Iterable[Batch]) -> Batch:
    return Batch(*map(np.vstack, zip(*batches, strict=True)))


@dataclass(frozen=True, eq=False)
class GraphDraw:
    """The `draw` of a request that comes straight from a graph."""

    system: System
    key: Key
    rng: np.random.Generator
    fewest: int = 0  # the least number of rows, however few are asked for
    pool: Pool | None = None  # the source of sampled nodes, if other scores have them in common
    _grids: dict[float, Grid | None] = field(default_factory=dict, init=False)

    def __call__(self, n: int) -> Batch:
        return on_enough_rows(self._batch, max(n, self.fewest))

    def _batch(self, n: int) -> Batch:
        system = self.system
        draws = training_draws(with_spare(system, system.dim(self.key[0])), n, self.rng)
        return join(batch_of(system, self.key, system.forward(z), z) for z in draws)

    @cached_property
    def first_grid(self) -> Grid | None:
        return first_grid(self.system, self.key)

    def grid(self, most_work: float = np.inf) -> Grid | None:
        """The mixture's grid, if one resolves the noise within this work for a row."""
        if most_work not in self._grids:
            self._grids[most_work] = self.first_grid and refined(self.first_grid, most_work)
        return self._grids[most_work]

    @cached_property
    def sampled(self) -> Sampled | None:
        """The mixture's sampled nodes, if y has Gaussian noise of its own and they suit c."""
        system, key, noise = self.system, self.key, own_noise(self.system, self.key)
        if noise is None:
            return None

        channel = Channel(key, noise, guess_of(system, key) if is_upstream(system, key) else None)
        return sampled_of(channel, self.pool or Pool(system, [key], int(self.rng.integers(2**63))))

"""The request for one score of a graph, with all the hints that the graph can give."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import block_diag

from ..method.learner import Batch, Score
from ..model.draws import sobol
from ..model.laws import Normal
from ..model.objective import Key
from ..model.structure import ancestors, free_noises, only_own_noise
from ..model.system import System, Values
from .refinements.guess import guess_of
from .refinements.warp import warp_of
from .samples import Guess, Samples, join


def samples_of(
    system: System,
    key: Key,
    rng: np.random.Generator,
    effort: float = 1.0,
    previous: Score | None = None,
    beside: Iterable[Key] = (),
) -> Samples:
    """The request for s(target | given). `beside` are the other scores in use."""
    target, given = key
    view = system.layout.view(system.eta)
    return Samples(
        target,
        given,
        system.dim(target),
        GraphDraw(system, key, rng),
        rng,
        effort,
        system.params,
        own_noise(system, key),
        guess=guess_of(system, key) if given else None,
        known=known_score(system, key),
        modes=math.prod(law._count(view) for _, law in free_noises(system, *key)),
        previous=previous,
        relative=True,
        warp=warp_of(system, target, [key, *beside]),
        _fresh=True,
    )


def own_noise(system: System, key: Key) -> np.ndarray | None:
    """L with y = m + z @ L, if the noise is Gaussian, fills y, and reaches neither m nor c."""
    target, given = key
    parents = [parent for name in target for parent in system.nodes[name].parents]
    if ancestors(system, [*parents, *given]) & set(target):
        return None
    factors, view = [], system.layout.view(system.eta)
    for node in map(system.nodes.__getitem__, target):
        if not isinstance(node.noise, Normal):
            return None
        factors.append(node.noise._factor(view, node.dim))
    factor = block_diag(*factors)
    return factor if np.linalg.slogdet(factor)[0] else None


@dataclass(frozen=True)
class NoiseScore:
    """The score of y = mean(c) + z @ L. Without a `precision` it is zero."""

    mean: Guess
    precision: np.ndarray | None
    method: ClassVar[str] = "own noise"

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        if self.precision is None:
            return np.zeros_like(y)
        return (self.mean(c) - y) @ self.precision


def known_score(system: System, key: Key) -> Score | None:
    """The paper's Remark 2: if c fixes the target's parents, the score is that of its noise."""
    if not only_own_noise(system, key):
        return None
    factor, laws = own_noise(system, key), [system.nodes[name].noise for name in key[0]]
    if factor is not None:
        inverse = np.linalg.inv(factor)
        return NoiseScore(guess_of(system, key), inverse @ inverse.T)
    if all(law and not law.discrete and not law.gaussian for law in laws):
        return NoiseScore(guess_of(system, key), None)  # no parameter reaches it: its term is 0
    return None


def with_spare(system: System, key: Key) -> dict[Any, int]:
    """The widths of the nodes' draws, and under None that of the spare ones."""
    return dict([*system.widths.items(), (None, system.dim(key[0]))])


def training_draws(
    system: System, widths: Mapping[Any, int], n: float, rng: np.random.Generator
) -> Iterator[Mapping[Any, np.ndarray]]:
    """At least n Sobol draws, in two independent halves."""
    for _ in range(2):
        for draws in sobol(widths, n / 2, rng):
            yield draws.z


def batch_of(system: System, key: Key, values: Values, z: Mapping[Any, np.ndarray]) -> Batch:
    """The `values` that came from the draws `z`, as a learner sees them."""
    y, c = (system.stack(values, names) for names in key)
    return Batch(y, c, system.stack(z, key[0]), z[None].copy())


@dataclass(frozen=True, eq=False)
class GraphDraw:
    system: System
    key: Key
    rng: np.random.Generator

    def __call__(self, n: int) -> Batch:
        system = self.system
        draws = training_draws(system, with_spare(system, self.key), n, self.rng)
        return join(batch_of(system, self.key, system.forward(z), z) for z in draws)

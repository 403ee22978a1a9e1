"""The one protocol between the estimators and whatever supplies their scores.

A learner is a function `learner(samples) -> score`, and a score is a function `score(y, c)` that
returns ∇_y log p(y | c) in the shape of y. Rows are samples; y holds the target's nodes side by
side, and c those of the conditioning nodes.

A learner may have two attributes. `refines = True` promises a better fit for a higher
`samples.effort`. `check` is the learner to compare it with for the error bar: DSM() if absent.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ._draws import power_of_two, sobol
from ._graph import System
from ._objective import Names
from ._params import as_names
from ._plan import Key
from ._structure import ancestors, determined, free_noises
from ._warp import Warp, unwarped, warp_of

Score = Callable[[np.ndarray, np.ndarray], np.ndarray]
Guess = Callable[[np.ndarray], np.ndarray]


class Batch(NamedTuple):
    y: np.ndarray  # (n, d)
    c: np.ndarray  # (n, k), with k = 0 for a marginal score
    z: np.ndarray  # (n, d) the standard normals in y's own noise, if Samples.noise is set
    spare: np.ndarray  # (n, d) standard normals that are independent of the rest


@dataclass(frozen=True)
class Samples:
    """A request for s(target | given). Only `draw` is needed; the rest helps who wants it."""

    target: Names
    given: Names
    dim: int  # of y
    draw: Callable[[int], Batch]  # at least n rows, in two independent halves
    rng: np.random.Generator
    effort: float = 1.0  # how much work is wanted, as a multiple of the usual
    params: Mapping[str, Any] = field(default_factory=dict)
    noise: np.ndarray | None = None  # L, if y = m + z @ L with z independent of m and c
    guess: Guess | None = None  # y from c with all noise silenced
    known: Score | None = None  # a stand-in that needs no learning, if the graph gives one
    modes: int = 1  # how many values the discrete sources hidden in y take
    previous: Score | None = None  # this learner's score for nearby parameters: a warm start
    relative: bool = False  # only differences are used, so any function of y may be added
    warp: Warp = unwarped  # then the score of w(y) may serve, times w'(y), and is easier to learn


Learner = Callable[[Samples], Score]


@dataclass(frozen=True)
class Exact:
    """Scores that are known, so that the error has no part for fitting them.

    `scores` is a dict `{(target, given): score}`, each set a name or a tuple of names, or a
    function `scores(target, given) -> score`, such as `oracle.LinearGaussian(model).score`.
    """

    scores: Mapping[tuple[Any, Any], Score] | Callable[[Names, Names], Score]
    check: ClassVar[None] = None

    def __call__(self, samples: Samples) -> Score:
        key = samples.target, samples.given
        if callable(self.scores):
            return self.scores(*key)
        for (target, given), score in self.scores.items():
            if (as_names(target, "target"), as_names(given, "given")) == key:
                return score
        raise ValueError(f"the exact scores lack {spell(key)}; add it under the key {key}")


def as_learner(scores: Any, default: Learner) -> Learner:
    """The `scores=` argument of a public function."""
    if scores is not None and (isinstance(scores, type) or not callable(scores)):
        raise TypeError(f"scores must be a learner such as DSM() or Exact(...), not {scores!r:.60}")
    return default if scores is None else scores


def spell(key: Key) -> str:
    return f"s({' | '.join(', '.join(names) for names in key if names)})"


def evaluate(scores: Mapping[Key, Score], key: Key, y: np.ndarray, c: np.ndarray) -> np.ndarray:
    """A score's values, held to the shape of y."""
    s = np.asarray(scores[key](y, c))
    if s.shape != y.shape:
        raise ValueError(f"the score {spell(key)} returns shape {s.shape}; return {y.shape}, as y")
    if not np.isfinite(s).all():
        raise ValueError(f"the score {spell(key)} returns NaN or infinity; check its learner")
    return s


def samples_of(
    system: System,
    key: Key,
    rng: np.random.Generator,
    effort: float = 1.0,
    previous: Score | None = None,
    beside: Iterable[Key] = (),
) -> Samples:
    """The request for one score, with all that the graph knows. `beside` are the others in use."""
    target, given = key
    noise = own_noise(system, key)

    def known(y: np.ndarray, c: np.ndarray) -> np.ndarray:
        if noise is None:  # no parameter reaches this noise, so its term averages to zero
            return np.zeros_like(y)
        inverse = np.linalg.inv(noise)
        return -((y - guess(system, key, c)) @ inverse) @ inverse.T

    view = system.layout.view(system.eta)
    noises = [system.nodes[name].noise for name in target]
    fixed = all(law and not law.discrete and not law.gaussian for law in noises)
    is_known = only_own_noise(system, key) and (fixed or noise is not None)
    return Samples(
        *key,
        system.dim(target),
        partial(_draw, system, key, rng),
        rng,
        effort,
        params=system.params,
        modes=math.prod(law._count(view) for _, law in free_noises(system, *key)),
        noise=noise,
        guess=partial(guess, system, key) if given else None,
        known=known if is_known else None,
        previous=previous,
        relative=True,
        warp=warp_of(system, target, [key, *beside]),
    )


def guess(system: System, key: Key, c: np.ndarray) -> np.ndarray:
    """The target when the given nodes are held at c and every noise is silenced."""
    # Not quite zero upstream, where a node may divide by the noise or invert it.
    whisper = 1e-3 * np.cos(np.arange(max(system.widths.values())) ** 2)
    silence = {
        name: np.tile(whisper[:width] * (name not in key[0]), (len(c), 1))
        for name, width in system.widths.items()
    }
    y = system.stack(system.forward(silence, held=system.split(c, key[1])), key[0])
    return np.nan_to_num(y, posinf=0, neginf=0)


def _draw(system: System, key: Key, rng: np.random.Generator, n: int) -> Batch:
    # In many dimensions Sobol points hold patterns that a network would learn as if they were
    # real. Several runs, each with its coordinates shuffled, share none.
    runs = 16 if 6 < sum(system.widths.values()) <= 128 else 2
    widths, chunks = with_spare(system, key), []
    for _ in range(runs):
        for draws in sobol(widths, power_of_two(n / runs), rng, shuffle=runs > 2):
            values, spare = system.forward(draws.z), draws.z[None].copy()
            y, c = (system.stack(values, names) for names in key)
            chunks.append(Batch(y, c, system.stack(draws.z, key[0]), spare))
    return join(chunks)


def with_spare(system: System, key: Key) -> dict[Any, int]:
    """The widths of the nodes' draws, and under None that of the spare ones."""
    return dict([*system.widths.items(), (None, system.dim(key[0]))])


def join(batches: Iterable[Batch]) -> Batch:
    return Batch(*map(np.vstack, zip(*batches, strict=True)))


def only_own_noise(system: System, key: Key) -> bool:
    """Whether nothing but their own noise is left in the target's nodes, once `given` is known."""
    target, given = key
    parents = {parent for name in target for parent in system.nodes[name].parents}
    return parents <= determined(system, given) and not ancestors(system, given) & set(target)


def own_noise(system: System, key: Key) -> np.ndarray | None:
    """L with y = m + z @ L, if the noise is Gaussian, fills y, and reaches neither m nor c."""
    target, given = key
    parents = [parent for name in target for parent in system.nodes[name].parents]
    factors = [system.noise_factor(name) for name in target]
    if ancestors(system, [*parents, *given]) & set(target) or any(f is None for f in factors):
        return None
    factor = block_diag(*factors)
    return factor if np.linalg.slogdet(factor)[0] else None

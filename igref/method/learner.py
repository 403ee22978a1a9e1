"""What a score learner is: a function from a request to a score.

A score is a function `score(y, c)` that returns ∇_y log p(y | c) in the shape of y. Rows are
samples; y holds the target's nodes side by side, and c those of the conditioning nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..model.objective import Key, Names, spell

Score = Callable[[np.ndarray, np.ndarray], np.ndarray]
Guess = Callable[[np.ndarray], np.ndarray]
Transform = Callable[
    [np.ndarray], tuple[np.ndarray, np.ndarray]
]  # w(y) and w'(y), column by column


class Batch(NamedTuple):
    y: np.ndarray  # (n, d)
    c: np.ndarray  # (n, k), with k = 0 for a marginal score
    z: np.ndarray  # (n, d) the standard normals in y's own noise, if Samples.noise is set
    spare: np.ndarray  # (n, d) standard normals that are independent of the rest


def identity(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return y, np.ones_like(y)


@dataclass(frozen=True)
class Samples:
    """A request for the score s(target | given), as a learner receives it.

    A learner is a function ``learner(samples) -> score``, and ``score(y, c)`` returns the gradient
    of log p(y | c) in y. Only `draw` is needed; any hint may be ignored. A learner may have two
    attributes: ``refines = True`` promises a better fit for a higher `effort`, and ``check`` is
    the learner to compare it with for the error bar (the default if absent, None for none).

    Parameters
    ----------
    target, given : tuple of str
        The nodes that stand side by side in y and in c.
    dim : int
        The number of columns of y.
    draw : callable
        ``draw(n)`` gives at least n rows as a batch with `.y`, `.c`, `.z` and `.spare`.
    rng : Generator
    effort : float
        How much work is wanted, as a multiple of the usual.
    params : dict
    noise : ndarray or None
        L, if y = m + z @ L with z independent of m and c.
    guess : callable or None
        Hint: y from c, with all noise silenced.
    known : callable or None
        Hint: a stand-in for the score that needs no learning.
    modes : int
        Hint: how many values the discrete sources hidden in y take.
    previous : callable or None
        Hint: this learner's score at nearby parameters, for a warm start.
    relative : bool
        Hint: only differences of scores are used, so one function of y may be added to all.
    warp : callable
        Hint: w(y) and w'(y). If `relative`, the score of w(y) times w'(y) may serve.

    Examples
    --------
    >>> import igref, oracle
    >>> def gaussian(samples):
    ...     y = samples.draw(4096).y
    ...     return samples.known or (lambda new, c: (y.mean() - new) / y.var())
    >>> gaussian.check = None
    >>> system = igref.from_model(oracle.systems.tanh_channel(eta=0.1))
    >>> round(igref.information_gradient(*system, scores=gaussian, rng=0).value["eta"], 2)
    0.37
    """

    target: Names
    given: Names
    dim: int
    draw: Callable[[int], Batch]
    rng: np.random.Generator
    effort: float = 1.0
    params: Any = field(default_factory=dict)
    noise: np.ndarray | None = None
    guess: Guess | None = None
    known: Score | None = None
    modes: int = 1
    previous: Score | None = None
    relative: bool = False
    warp: Transform = identity
    _fresh: bool = False  # `draw` gives new rows for as long as it is asked

    @property
    def key(self) -> Key:
        return self.target, self.given


Learner = Callable[[Samples], Score]


def evaluate(key: Key, score: Score, y: np.ndarray, c: np.ndarray) -> np.ndarray:
    """A score's values, held to finite numbers in the shape of y."""
    s = np.asarray(score(y, c))
    if s.shape != y.shape:
        raise ValueError(f"the score {spell(key)} returns shape {s.shape}; return {y.shape}, as y")
    if not np.isfinite(s).all():
        raise ValueError(f"the score {spell(key)} returns NaN or infinity; check its learner")
    return s

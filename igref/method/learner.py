"""What a score learner is: a function from a request to a score.

A score is a function `score(y, c)` that returns ∇_y log p(y | c) in the shape of y. Rows are
samples; y holds the target's nodes side by side, and c those of the conditioning nodes.

A `Request` is all that a learner needs. `Samples`, at the end, adds hints that it may ignore.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..model.objective import Key, Names, spell

Score = Callable[[np.ndarray, np.ndarray], np.ndarray]
Learner = Callable[["Samples"], Score]


class Batch(NamedTuple):
    """Samples to learn from, one to a row."""

    y: np.ndarray  # (n, d)
    c: np.ndarray  # (n, k), with k = 0 for a marginal score
    z: np.ndarray  # (n, d) the standard normals in y's own noise, if Samples.noise is set
    spare: np.ndarray  # (n, d) standard normals that are independent of the rest


@dataclass(frozen=True)
class Request:
    """A request for the score s(target | given)."""

    target: Names  # the nodes in y
    given: Names  # the nodes in c
    dim: int  # the number of columns of y
    draw: Callable[[int], Batch]  # draw(n) gives at least n rows
    rng: np.random.Generator

    @property
    def key(self) -> Key:
        return self.target, self.given


def evaluate(key: Key, score: Score, y: np.ndarray, c: np.ndarray) -> np.ndarray:
    """A score's values, held to finite numbers in the shape of y."""
    s = np.asarray(score(y, c))
    if s.shape != y.shape:
        raise ValueError(f"the score {spell(key)} returns shape {s.shape}; return {y.shape}, as y")
    if not np.isfinite(s).all():
        raise ValueError(f"the score {spell(key)} returns NaN or infinity; check its learner")
    return s


# The hints. The paper's recipe reads only `previous`, and the rest serve the learners of scores/.

Guess = Callable[[np.ndarray], np.ndarray]
# A change of variables gives w(y) and w'(y), column by column.
Transform = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def identity(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return y, np.ones_like(y)


@dataclass(frozen=True)
class Samples(Request):
    """A request for the score s(target | given), with hints, as a learner receives it.

    A learner is a function ``learner(samples) -> score``, and ``score(y, c)`` returns the gradient
    of log p(y | c) in y. Only `draw` is needed. The fields from `effort` on are hints, which may
    be ignored.

    A learner may have three attributes. ``refines = True`` promises a better fit for a higher
    `effort`. ``check`` is the learner to compare it with for the error bar (the default if absent,
    None for none). ``fixed = True`` says that it knows only the graph's own scores, so that it is
    refused where those of a noisier output must be learned, as for a value.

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
        The parameters at which the rows are drawn.
    noise : ndarray or None
        L, if y = m + z @ L with z independent of m and c.
    guess : callable or None
        A guess at y from c: the forward pass with all noise silenced.
    known : callable or None
        A stand-in for the score that needs no learning.
    modes : int
        How many values the discrete sources hidden in y take.
    previous : callable or None
        This learner's score at nearby parameters, for a warm start.
    relative : bool
        Whether only differences of scores are used, so that one function of y may be added to all.
    warp : callable
        A change of variables that makes y more Gaussian, which returns w(y) and w'(y). If
        `relative`, the score of w(y) times w'(y) may serve.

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

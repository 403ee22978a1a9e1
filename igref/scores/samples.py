"""The request that learners receive: the method's own, with hints for our refinements."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..method.learner import Batch, Request, Score

Guess = Callable[[np.ndarray], np.ndarray]
Warp = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # w(y) and w'(y), column by column


def unwarped(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return y, np.ones_like(y)


@dataclass(frozen=True)
class Samples(Request):
    """A request for the score s(target | given), as a learner receives it.

    A learner is a function ``learner(samples) -> score``, and ``score(y, c)`` returns the gradient
    of log p(y | c) in y. Only `draw` is needed; any hint may be ignored. A learner may have two
    attributes: ``refines = True`` promises a better fit for a higher `effort`, and ``check`` is
    the learner to compare it with for the error bar (`DSM()` if absent, None for no comparison).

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

    guess: Guess | None = None
    known: Score | None = None
    modes: int = 1
    previous: Score | None = None
    relative: bool = False
    warp: Warp = unwarped
    _fresh: bool = False  # `draw` gives new rows for as long as it is asked, as a graph does

    @property
    def _graph(self) -> Any:
        """The System that `draw` samples. A request with any other `draw` has none."""
        return getattr(self.draw, "system", None)


Learner = Callable[[Samples], Score]


def join(batches: Iterable[Batch]) -> Batch:
    return Batch(*map(np.vstack, zip(*batches, strict=True)))

"""The record of a fit: all that an estimate knows of a score or a log density."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..method.learner import Batch, Score
from ..method.recipe import PaperScore
from ..model.objective import Key
from ..model.system import Values

SUPPLIED = "supplied"  # the method of a bare function
WithDraws = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, dict[str, np.ndarray]]]


class Density(NamedTuple):
    """log p(y|c) and its gradient in y, row by row."""

    log_p: np.ndarray
    score: np.ndarray


class Caveat(NamedTuple):
    """A fault that comparing fits cannot show."""

    warning: str  # empty if the bias says all
    bias: float = 0.0  # its part in the error: a fraction of the gradient, or nats of a log density


@dataclass(frozen=True, eq=False)
class Fit:
    """A score, a log density or both, and how they were reached. It may be called as its score."""

    method: str
    score: Score | None = None
    log_density: Callable[[Batch], np.ndarray] | None = None  # log p(y|c), or an unbiased estimate
    caveats: tuple[Caveat, ...] = ()
    entropy: float | None = None  # h(y|c), if that is in closed form
    exact: bool = False  # whether it is right up to rounding, and so needs no check
    check: "Fit | None" = None  # a far closer fit, which shows this one's error
    learned: bool = False  # whether one of our networks gave it; a user's function may be exact
    sliced: bool = False  # whether it was learned with no Gaussian noise to denoise
    work: float | None = None  # a mixture's cost for each row, in evaluations of one component
    growth: float = 1.0  # the power of the effort that this work grows like
    sampled: bool = False  # whether it is a mixture on sampled nodes
    with_draws: WithDraws | None = None  # the score, and an estimate of the draws behind y
    # The density at y and c, given the draws that made them, which show what a mixture missed.
    at_draws: Callable[[np.ndarray, np.ndarray, Values], Density] | None = None

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        assert self.score is not None, "a Fisher integral gives only a log density"
        return self.score(y, c)


Fits = Mapping[Key, Fit]


def as_fit(score: Score) -> Fit:
    """What a learner returned, as a record. A user's learner may return a bare function."""
    if isinstance(score, Fit):
        return score
    if isinstance(score, PaperScore):
        return Fit("network", score, learned=True)
    return Fit(SUPPLIED, score)


def as_returned(fit: Fit) -> Score | None:
    """The inverse of `as_fit`: a learner knows its own last score only in the form that it gave."""
    if fit.method == SUPPLIED or isinstance(fit.score, PaperScore):
        return fit.score
    return fit

"""One error bar, for every estimate: the spread of replicates, and the gap between two fits.

Replicates show the sampling error, but not the bias of a learned score. A second fit, evaluated
on the same draws, shows that. This is evidence, not a bound: a fault that both share stays hidden.
"""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..scores.dsm import DSM
from ..scores.samples import Learner

RUNG = 4.0  # the factor between two efforts, which halves a sampling error
REPLICATES = 8  # few enough for long Sobol runs; 4 errors then cover 99.5%, by Student's t
OWN_SHARE = 0.5  # of the gap to a fit one rung lower, which errs several times more; empirical

Fit = TypeVar("Fit")


class Error(NamedTuple):
    sampling: Any
    fitting: Any

    @property
    def total(self) -> Any:
        return np.hypot(self.sampling, self.fitting)


def combine(errors: Iterable[Error]) -> Error:
    """The error of a sum of independent parts."""
    sampling, fitting = zip(*errors, strict=True)
    return Error(*(np.sqrt(sum(np.square(e) for e in kind)) for kind in (sampling, fitting)))


def sampling_error(replicates: Any) -> Any:
    """The standard error of the mean of independent replicates, one to a row."""
    return np.std(replicates, axis=0, ddof=1) / np.sqrt(len(replicates))


class Comparison(Generic[Fit]):
    """A learner's `fit(learner, effort)` at each effort, and the fit that checks it.

    The check is the learner's attribute `check`, or else DSM(). A learner that is its own check
    is compared with itself one rung lower. Each fit is made once.
    """

    def __init__(self, learner: Learner, fit: Callable[[Learner, float], Fit]) -> None:
        check = getattr(learner, "check", DSM())
        self.fit = cache(partial(fit, learner))
        self.check: Callable[[float], Fit] | None = None
        self.share = 1.0  # of the gap between the two, that counts as the fitting error
        if check == learner:
            self.check, self.share = lambda effort: self.fit(effort / RUNG), OWN_SHARE
        elif check is not None:
            self.check = cache(partial(fit, check))


def advice(learner: Learner) -> str:
    """What a user can do about too large an error."""
    check = getattr(learner, "check", DSM())
    if check == learner or check is None:
        return "Raise max_effort"
    return "Raise the learner's steps or width, or use the default scores"

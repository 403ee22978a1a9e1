"""One error bar, for every estimate: the spread of replicates, and the gap between two fits.

Replicates show the sampling error, but not the bias of a learned score. A second fit, evaluated
on the same draws, shows that. This is evidence, not a bound: a fault that both share stays hidden.
"""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..method.learner import Learner
from ..scores.default import Default
from ..scores.network import DSM

RUNG = 4.0  # the factor between two efforts, which halves a sampling error
REPLICATES = 8  # few enough for long Sobol runs; 4 errors then cover 99.5%, by Student's t
# A fit one rung lower errs about four times more on a scalar, so a third of the gap to it counts.
# In more dimensions the error falls more slowly, and the share rises to the whole. Empirical.
SCALAR_SHARE, SHARE_GROWTH = 1 / 3, 0.25
SLICED_SHARE = 2 / 3  # a sliced fit gains less from a rung, and no draws' error backs it up
LEAST_SPREAD = 0.7  # of the median sampling error in the same parameter; empirical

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


def floored(sampling: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Each entry's sampling error, raised to near the median of its parameter's entries.

    Where rare draws matter, as confusions between symbols do, a few replicates can all miss them.
    """
    raised = sampling.copy()
    for owner in np.unique(owners[sampling > 0]):
        entries = (owners == owner) & (sampling > 0)
        raised[entries] = np.maximum(sampling[entries], LEAST_SPREAD * np.median(sampling[entries]))
    return raised


def check_of(learner: Learner) -> Learner | None:
    """The learner's own choice; or else itself, if it is `DSM()`, and the default otherwise."""
    return getattr(learner, "check", learner if learner == DSM() else Default())


class Comparison(Generic[Fit]):
    """A learner's `fit(learner, effort)` at each effort, and the fits that check it.

    The check is the learner's attribute `check`, or else the default. A learner that is its own
    check is compared with itself one rung lower, `copies` times. Each fit is made once.
    `dim` is the dimension of the score.
    """

    def __init__(
        self, learner: Learner, fit: Callable[[Learner, float], Fit], dim: int = 4, copies: int = 1
    ) -> None:
        check = check_of(learner)
        self.fit = cache(partial(fit, learner))
        self._share = 1.0
        self._checks: list[Callable[[float], Fit]] = []
        self._lower = 1.0
        if check == learner:
            self._share, self._lower = min(SCALAR_SHARE * dim**SHARE_GROWTH, 1.0), RUNG
            self._checks = [self.fit, *(cache(partial(fit, learner)) for _ in range(copies - 1))]
        elif check is not None:
            self._checks = [cache(partial(fit, check))]

    def checks(self, effort: float) -> list[Fit]:
        return [check(effort / self._lower) for check in self._checks]

    def share(self, sliced: bool = False) -> float:
        """Of the gap to a check, that counts as the fitting error."""
        return max(self._share, SLICED_SHARE) if sliced else self._share


def advice(learner: Learner) -> str:
    """What a user can do about too large an error."""
    check = check_of(learner)
    if check == learner or check is None:
        return "Raise max_effort"
    return "Raise the learner's steps or width, or use the default scores"

"""Step 1: the fits at each effort, and the second fits that check them.

Replicates show the sampling error, but not the bias of a learned score. A second fit, evaluated on
the same draws, shows that. This is evidence, not a bound: a fault that both share stays hidden.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Generic, NamedTuple, TypeVar

from ..method.learner import Learner, Samples
from ..model.objective import Key
from ..scores.default import Default, learn
from ..scores.fit import Caveat, Fits, as_returned
from ..scores.network import DSM
from .efforts import EFFORT_STEP

# A fit one level lower errs about four times more on a scalar, so a third of the gap to it is the
# better fit's error, as in Richardson's estimate. In more dimensions the error falls more slowly,
# and that fraction rises to the whole. All empirical.
SCALAR_FRACTION, FRACTION_GROWTH = 1 / 3, 0.25
SLICED_FRACTION = 2 / 3  # a sliced fit gains less from a level, and no draws' error backs it up

T = TypeVar("T")


def fit_all(
    requests: Mapping[Key, Samples], learner: Learner, effort: float, previous: Fits | None = None
) -> Fits:
    """A score for each request. The `previous` ones give a warm start."""
    fits = {}
    for key, samples in requests.items():
        start = as_returned(previous[key]) if previous and key in previous else None
        fits[key] = learn(learner, replace(samples, effort=effort, previous=start))
    return fits


def check_of(learner: Learner) -> Learner | None:
    """The learner's own choice; or else itself, if it is `DSM()`, and the default otherwise."""
    return getattr(learner, "check", learner if learner == DSM() else Default())


class Comparison(Generic[T]):
    """A learner's `fit(learner, effort)` at each effort, and the fits that check it.

    The check is the learner's attribute `check`, or else the default. A learner that is its own
    check is compared with itself one level lower, `copies` times. Each fit is made once.
    `dim` is the dimension of the score.
    """

    def __init__(
        self, learner: Learner, fit: Callable[[Learner, float], T], dim: int = 4, copies: int = 1
    ) -> None:
        check = check_of(learner)
        self.fit = cache(partial(fit, learner))
        self.fraction = 1.0  # the part of the gap to a check that counts as the fitting error
        self._checks: list[Callable[[float], T]] = []
        self._lower = 1.0
        if check == learner:
            self.fraction = min(SCALAR_FRACTION * dim**FRACTION_GROWTH, 1.0)
            self._lower = EFFORT_STEP
            self._checks = [self.fit, *(cache(partial(fit, learner)) for _ in range(copies - 1))]
        elif check is not None:
            self._checks = [cache(partial(fit, check))]

    def checks(self, effort: float) -> list[T]:
        return [check(effort / self._lower) for check in self._checks]


class Part(NamedTuple):
    """Fits whose effort is raised together."""

    comparison: Comparison[Fits]
    levels: list[float]
    symbol: str  # "s", "h" or "log p": how a result names them

    def checks(self, fits: Fits, effort: float) -> tuple[list[Fits], float]:
        """Second fits for these, and the fraction of the gap to them that counts as error."""
        if all(fit.exact for fit in fits.values()):
            return [], 0.0
        own = {key: fit.check for key, fit in fits.items() if fit.check}
        if len(own) == len(fits):
            return [own], 1.0
        least = SLICED_FRACTION if any(fit.sliced for fit in fits.values()) else 0.0
        return self.comparison.checks(effort), max(self.comparison.fraction, least)


def joined(parts: Iterable[Fits]) -> Fits:
    return {key: fit for part in parts for key, fit in part.items()}


def caveats_of(fits: Fits) -> tuple[Caveat, ...]:
    return tuple(caveat for fit in fits.values() for caveat in fit.caveats)


def advice(learner: Learner) -> str:
    """What a user can do about too large an error."""
    check = check_of(learner)
    if check == learner or check is None:
        return "Raise max_effort"
    return "Raise the learner's steps or width, or use the default scores"

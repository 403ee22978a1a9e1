"""One kind of part on the ladder, for scores, entropies and the slopes in probabilities.

Each estimate is a sum of averages over draws, and each average is linear in some fits. So one piece
of code reads them all: the replicates give the value and the sampling error, and each part's gap
to its checks gives a fitting error.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..model.objective import Key, spell
from ..scores.fit import Doubt, Fits
from .error_bar import Comparison, Error, floored, sampling_error
from .ladder import Efforts, Outcome, Reading, Target, climb


class Fitted(NamedTuple):
    """A part at one effort."""

    fits: Fits
    checks: list[Fits]  # other fits of the same keys
    share: float  # of the gap to them, that counts as error

    def fitting_error(self, gaps: Sequence[np.ndarray]) -> np.ndarray:
        return self.share * np.sqrt(np.mean(np.square(gaps), axis=0))


class Part(NamedTuple):
    """Fits whose effort the ladder raises together."""

    keys: list[Key]
    comparison: Comparison[Fits]
    rungs: list[float]
    symbol: str  # "s", "h" or "log p": how a result names them

    def at(self, effort: float) -> Fitted:
        return self.checked(self.comparison.fit(effort), effort)

    def checked(self, fits: Fits, effort: float) -> Fitted:
        """The part's own among the `fits`, with the checks for a fit at this effort."""
        fits = {key: fits[key] for key in self.keys}
        if all(fit.exact for fit in fits.values()):
            return Fitted(fits, [], 0.0)
        closer = {key: fit.check for key, fit in fits.items() if fit.check}
        if len(closer) == len(fits):
            return Fitted(fits, [closer], 1.0)
        sliced = any(fit.sliced for fit in fits.values())
        return Fitted(fits, self.comparison.checks(effort), self.comparison.share(sliced))


class Measured(NamedTuple):
    """An average on one set of draws."""

    replicates: np.ndarray  # a row for each independent set
    gaps: list[np.ndarray]  # what each check would change, if it stood in for its fits
    allowance: np.ndarray  # the error that the fits' doubts add
    doubts: tuple[Doubt, ...] = ()  # beyond the fits' own


@dataclass(frozen=True, eq=False)
class Average:
    """An expectation. Its draws are a part on the ladder too."""

    name: str
    rungs: list[float]
    parts: dict[str, Part]
    measure: Callable[[Fits, list[Fits], float], Measured]  # at an effort of the draws
    owners: np.ndarray | None = None  # for each entry of a gradient, its parameter's number
    most: float | None = None  # the draws' effort that mixtures can afford on their first grids

    def affords(self, efforts: Efforts) -> bool:
        finest = max((efforts[name] for name in self.parts), default=1)
        return self.most is None or finest * efforts[self.name] <= self.most

    def read(self, efforts: Efforts) -> Reading:
        fitted = {name: part.at(efforts[name]) for name, part in self.parts.items()}
        fits = joined(part.fits for part in fitted.values())
        checks = [check for part in fitted.values() for check in part.checks]
        found = self.measure(fits, checks, efforts[self.name])

        sampling = sampling_error(found.replicates)
        if self.owners is not None:
            sampling = floored(sampling, self.owners)
        errors = {self.name: Error(sampling, 0 * sampling)}
        errors[f"doubts of the {self.name}"] = Error(0 * sampling, found.allowance)
        gaps = iter(found.gaps)
        methods: dict[str, str] = {}
        for name, part in fitted.items():
            if part.checks:
                fitting = part.fitting_error([next(gaps) for _ in part.checks])
                errors[name] = Error(0 * sampling, fitting)
            symbol = self.parts[name].symbol
            methods |= {spell(key, symbol): fit.method for key, fit in part.fits.items()}
        return Reading(
            found.replicates.mean(axis=0), errors, methods, doubts_of(fits) + found.doubts
        )


def first_fits(parts: dict[str, Part]) -> Fits:
    return joined(part.comparison.fit(part.rungs[0]) for part in parts.values())


def joined(parts: Iterable[Fits]) -> Fits:
    return {key: fit for part in parts for key, fit in part.items()}


def doubts_of(fits: Fits) -> tuple[Doubt, ...]:
    return tuple(doubt for fit in fits.values() for doubt in fit.doubts)


def refine(averages: Sequence[Average], target: Target) -> Outcome:
    """The sum of the averages, as far up the ladder as the `target` needs."""
    rungs: dict[str, list[float]] = {}
    for average in averages:
        rungs |= {name: part.rungs for name, part in average.parts.items()}
        rungs[average.name] = average.rungs

    @cache  # an average is read again only when one of its own parts has risen
    def read(average: Average, efforts: tuple[tuple[str, float], ...]) -> Reading:
        return average.read(dict(efforts))

    def measure(efforts: Efforts) -> Reading:
        readings = [read(a, tuple((k, efforts[k]) for k in [a.name, *a.parts])) for a in averages]
        return Reading(
            sum(reading.value for reading in readings),
            {part: error for reading in readings for part, error in reading.errors.items()},
            {name: method for reading in readings for name, method in reading.methods.items()},
            tuple(doubt for reading in readings for doubt in reading.doubts),
        )

    return climb(measure, rungs, target, lambda efforts: all(a.affords(efforts) for a in averages))

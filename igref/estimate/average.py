"""Steps 2 and 3: an average over replicates, and the gap that a second fit would make in it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from ..model.objective import spell
from ..scores.fit import Caveat, Fits
from .efforts import EFFORT_STEP, TOTAL_WORK, graph_work
from .fitting import Part, caveats_of, joined
from .measurement import Efforts, Error, Measurement, Tolerance, standard_error
from .problem import Problem
from .refinement import refine

REPLICATES = 8  # few enough for long Sobol runs; 4 errors then cover 99.5%, by Student's t
LEAST_SPREAD = 0.7  # a floor, times the median sampling error in the same parameter; empirical


class Check(NamedTuple):
    """Second fits for some parts."""

    parts: list[str]
    fits: list[Fits]  # one or more, each of which stands in for all of those parts' fits
    fraction: float  # the part of the gap to them that counts as error


class Average(ABC):
    """An expectation over the draws, which is linear in the fits of its `parts`."""

    name = "draws"  # for the part of the work that its own draws are

    def __init__(self, problem: Problem, parts: dict[str, Part], rng: np.random.Generator) -> None:
        self.problem, self.parts, self.rng = problem, parts, rng
        self.levels = [1.0]  # the efforts that the draws may take
        self.limit = np.inf  # on that effort, with each mixture at its first
        self.along: np.ndarray | None = None  # a direction, if only that derivative is wanted

    @abstractmethod
    def replicates(
        self, fits: Fits, checks: list[Fits], effort: float, count: int
    ) -> tuple[np.ndarray, list[np.ndarray], tuple[Caveat, ...]]:
        """The average on each of `count` sets of draws, each check's gap, and any caveats."""

    @abstractmethod
    def bias(self, fits: Fits, value: Any) -> Any:
        """The error that the caveats of the `fits` add."""

    def measure(
        self, efforts: Efforts, compare: bool = True, count: int = REPLICATES
    ) -> Measurement:
        """The average at these efforts. Without `compare`, only its sampling error is found."""
        fitted = {name: part.comparison.fit(efforts[name]) for name, part in self.parts.items()}
        fits = joined(fitted.values())
        checks = self._checks(fitted, efforts) if compare else []
        others = [other for check in checks for other in check.fits]
        replicates, gaps, caveats = self.replicates(fits, others, efforts[self.name], count)
        bias = np.abs(self._projected(self.bias(fits, replicates.mean(axis=0))))
        replicates, remaining = self._projected(replicates), map(self._projected, gaps)

        errors = {
            self.name: Error(self._sampling_error(replicates), 0.0),
            f"caveats of the {self.name}": Error(0.0, bias),
        }
        for check in checks:
            squares = np.mean([np.square(next(remaining)) for _ in check.fits], axis=0)
            each = check.fraction * np.sqrt(squares / len(check.parts))
            errors |= dict.fromkeys(check.parts, Error(0.0, each))
        methods = {
            spell(key, self.parts[name].symbol): fit.method
            for name in fitted
            for key, fit in fitted[name].items()
        }
        return Measurement(replicates.mean(axis=0), errors, methods, caveats_of(fits) + caveats)

    def extended(self, found: Measurement, factor: int) -> Measurement:
        """What was `found`, pooled with further replicates: `factor` times as many in all."""
        effort, weight = found.efforts[self.name], 1 - 1 / factor
        further = found.efforts | {self.name: (factor - 1) * effort}
        new = self.measure(further, count=(factor - 1) * REPLICATES)
        sampling = np.sqrt(weight) * new.errors[self.name].sampling
        return replace(
            new,
            value=weight * new.value + (1 - weight) * found.value,
            errors={**new.errors, self.name: Error(sampling, 0.0)},
            efforts=found.efforts | {self.name: factor * effort},
        )

    @property
    def first_fits(self) -> Fits:
        return joined(part.comparison.fit(part.levels[0]) for part in self.parts.values())

    def affordable(self, rows: float) -> float | None:
        """If every fit is a mixture, the draws' top effort, where effort 1 takes so many `rows`."""
        fits = self.first_fits
        works = [fit.work for fit in fits.values() if fit.work is not None]
        if not fits or len(works) < len(fits):
            return None
        effort = TOTAL_WORK / (rows * (sum(works) + graph_work(self.problem.system)))
        return max(2.0 ** math.floor(math.log2(effort)), 1 / EFFORT_STEP)

    def affords(self, efforts: Efforts) -> bool:
        """Whether the draws stay within their limit, which a finer mixture lowers."""
        if self.limit == np.inf:
            return True
        growth = 1.0
        for name, part in self.parts.items():
            for fit in part.comparison.fit(part.levels[0]).values():
                growth = max(growth, efforts[name] ** fit.growth)
        return growth * efforts[self.name] <= self.limit

    def _checks(self, fitted: dict[str, Fits], efforts: Efforts) -> list[Check]:
        """A check for each part. Mixtures on one sample err together, and are checked together."""
        checks, sampled = [], {}
        for name, fits in fitted.items():
            others, fraction = self.parts[name].checks(fits, efforts[name])
            if all(fit.sampled for fit in fits.values()) and len(others) == 1:
                sampled[name] = others[0]
            elif others:
                checks.append(Check([name], others, fraction))
        if sampled:
            checks.append(Check(list(sampled), [joined(sampled.values())], 1.0))
        return checks

    def _projected(self, gradients: np.ndarray) -> np.ndarray:
        return gradients if self.along is None else gradients @ self.along[:, None]

    def _sampling_error(self, replicates: np.ndarray) -> np.ndarray:
        error = standard_error(replicates)
        is_gradient = np.ndim(error) == 1 and self.along is None
        return floored(error, self.problem.system.layout.owners) if is_gradient else error


def floored(errors: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Each entry's error, raised to near the median of its parameter's entries.

    Where rare draws matter, as confusions between symbols do, a few replicates can all miss them.
    """
    raised = errors.copy()
    for owner in np.unique(owners[errors > 0]):
        entries = (owners == owner) & (errors > 0)
        raised[entries] = np.maximum(errors[entries], LEAST_SPREAD * np.median(errors[entries]))
    return raised


def refined_sum(averages: Sequence[Average], tolerance: Tolerance) -> Measurement:
    """The sum of the averages, at the efforts that the `tolerance` needs."""
    levels: dict[str, list[float]] = {}
    for average in averages:
        levels |= {name: part.levels for name, part in average.parts.items()}
        levels[average.name] = average.levels

    @cache  # an average is measured again only if one of its own parts has risen
    def measured(average: Average, efforts: tuple[tuple[str, float], ...]) -> Measurement:
        return average.measure(dict(efforts))

    def measure(efforts: Efforts) -> Measurement:
        own = (tuple((name, efforts[name]) for name in [a.name, *a.parts]) for a in averages)
        return reduce(add, map(measured, averages, own))

    def affords(efforts: Efforts) -> bool:
        return all(average.affords(efforts) for average in averages)

    return refine(measure, levels, tolerance, affords)

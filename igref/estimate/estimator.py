"""The gradient on the ladder. Its parts are each score, the draws, and those of `shaping`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.linalg import norm

from ..method.learner import Score
from ..model.draws import Draws
from ..model.objective import Key, spell
from ..scores.refinements.control import coefficient, controlled
from ..scores.refinements.gaussian import rows_to_match
from ..scores.samples import Learner
from .error_bar import REPLICATES, Comparison, Error, pooled, sampling_error
from .ladder import Efforts, Outcome, Reading, Target, Tops, climb, rungs_of, rungs_up_to
from .problem import Problem, is_learned, method_of
from .shaping import Part, Slopes, parts_of, slopes

# All empirical.
DRAWS = 2**15  # at effort 1
COMPARED = 2  # replicates, on which the fits are compared
COPIES = 2  # of the weaker fit

Replicates = Sequence[Iterable[Draws]]


@dataclass(frozen=True)
class Estimator:
    problem: Problem
    learner: Learner
    tops: Tops
    replicates: Callable[[], Replicates] | None = None  # fixed draws, in place of a part to raise
    along: np.ndarray | None = None  # a direction, if only the derivative along it is wanted
    first: float = 1.0  # the lowest effort
    copies: int = COPIES

    def refine(self, target: Target, rng: np.random.Generator) -> Outcome:
        """Climb the ladder. The value and its errors are flat vectors."""
        problem = self.problem
        fits = {k: comparison(problem, k, self.learner, rng, self.copies) for k in problem.plan}
        rungs = {spell(key): rungs_of(self.learner, self.tops.scores, self.first) for key in fits}
        fewest = (
            REPLICATES * rows_to_match(problem.system) / DRAWS if problem.affine else self.first
        )
        rungs["draws"] = [1.0] if self.replicates else rungs_up_to(self.tops.draws, fewest)
        shaping = {
            _name(part): shaping_comparison(problem, part, self.learner, rng)
            for part in parts_of(problem)
        }
        rungs |= {name: rungs_of(self.learner, self.tops.scores, self.first) for name in shaping}

        def measure(efforts: Efforts) -> Reading:
            reading = self._measure(fits, rng, efforts)
            for name in shaping:
                reading = self._with_slopes(reading, name, shaping[name], efforts[name])
            return reading

        @cache
        def scale() -> float:
            scores = {key: fits[key].fit(rungs[spell(key)][0]) for key in fits}
            terms = self._projected(problem.terms(scores, rng))
            return float(norm(terms) / np.sqrt(len(terms)))

        return climb(measure, rungs, replace(target, scale=scale))

    def _measure(
        self, fits: dict[Key, Comparison[Score]], rng: np.random.Generator, efforts: Efforts
    ) -> Reading:
        problem, n = self.problem, DRAWS * efforts["draws"]
        scores = {key: fits[key].fit(efforts[spell(key)]) for key in fits}
        learned = [key for key in fits if is_learned(scores[key])]
        checks = [(key, fit) for key in learned for fit in fits[key].checks(efforts[spell(key)])]

        replicates = self.replicates() if self.replicates else sobol_replicates(problem, n, rng)
        compared = np.array([problem.products(scores, r, checks) for r in replicates[:COMPARED]])
        others = [problem.products(scores, r)[0] for r in replicates[COMPARED:]]
        products = np.array([*compared[:, 0], *others])
        best = coefficient(products)
        values = self._projected(controlled(products, best))
        gaps = self._projected(controlled(compared[:, 1:].mean(axis=0), best))

        sampling = sampling_error(values)
        errors = {"draws": Error(sampling, 0 * sampling)}
        for key in learned:
            own = [i for i, (checked, _) in enumerate(checks) if checked == key]
            fitting = pooled(fits[key].fitting_error(gaps[own]), sampling)
            errors[spell(key)] = Error(0 * sampling, fitting)
        methods = {spell(key): method_of(score) for key, score in scores.items()}
        return Reading(values.mean(axis=0), errors, methods)

    def _with_slopes(
        self, reading: Reading, name: str, fits: Comparison[Slopes], effort: float
    ) -> Reading:
        """The reading with one more part of the gradient in probabilities."""
        replicates, method = fits.fit(effort)
        gaps = [
            check.replicates.mean(axis=0) - replicates.mean(axis=0) for check in fits.checks(effort)
        ]
        values = self._projected(replicates)
        sampling = sampling_error(values)
        fitting = fits.fitting_error(self._projected(np.reshape(gaps, (-1, replicates.shape[1]))))
        errors = {**reading.errors, name: Error(sampling, pooled(fitting, sampling))}
        return Reading(
            reading.value + values.mean(axis=0), errors, {**reading.methods, name: method}
        )

    def _projected(self, gradients: Any) -> np.ndarray:
        return gradients if self.along is None else gradients @ self.along[:, None]


def comparison(
    problem: Problem, key: Key, learner: Learner, rng: np.random.Generator, copies: int = COPIES
) -> Comparison[Score]:
    return Comparison(learner, partial(problem.fit, key, rng), problem.system.dim(key[0]), copies)


def shaping_comparison(
    problem: Problem, part: Part, learner: Learner, rng: np.random.Generator
) -> Comparison[Slopes]:
    return Comparison(learner, partial(slopes, problem, part, int(rng.integers(2**63)), rng))


def _name(part: Part) -> str:
    return spell(part, "log p") if part else "means"


def sobol_replicates(problem: Problem, n: float, rng: np.random.Generator) -> Replicates:
    """At least n draws in all, in independent scramblings."""
    return [problem.draws(n / REPLICATES, rng) for _ in range(REPLICATES)]

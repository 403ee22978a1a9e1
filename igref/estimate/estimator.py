"""The gradient on the ladder. Its parts are each score, the draws, and those of `shaping`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.linalg import norm

from ..method.learner import Scores
from ..model.draws import Draws
from ..model.objective import Key, spell
from ..scores.from_graph import own_noise
from ..scores.refinements.control import coefficient, controlled
from ..scores.refinements.gaussian import rows_to_match
from ..scores.samples import Learner
from . import shaping
from .error_bar import REPLICATES, Comparison, Error, check_of, floored, pooled, sampling_error
from .ladder import UNSEEN, Efforts, Outcome, Reading, Target, Tops, climb, rungs_of, rungs_up_to
from .problem import Problem, is_learned, is_sliced, method_of

# All empirical.
DRAWS = 2**15  # at effort 1
SMALL_FACTOR = 2  # more of them on a small problem, where they cost less than the fit
COMPARED = 2  # replicates, on which the fits are compared
RESOLVED, UNSEEN_SHARE = 32, 0.1  # dimensions; and what a Gaussian fit misses of a tanh layer
COPIES = 2  # of the weaker fit

Replicates = Sequence[Iterable[Draws]]
Fits = dict[str, Comparison[Scores]]


@dataclass(frozen=True)
class Estimator:
    problem: Problem
    learner: Learner
    tops: Tops
    replicates: Callable[[], Replicates] | None = None  # fixed draws, in place of a part to raise
    along: np.ndarray | None = None  # a direction, if only the derivative along it is wanted
    first: float = 1.0  # the scores' lowest effort
    copies: int = COPIES

    def refine(self, target: Target, rng: np.random.Generator) -> Outcome:
        """Climb the ladder. The value and its errors are flat vectors."""
        problem = self.problem
        fits = comparisons(problem, self.learner, rng, self.copies)
        slopes = shaping.comparisons(problem, self.learner, rng)
        learning = rungs_of(self.learner, self.tops.scores, self.first)
        rungs = dict.fromkeys([*fits, *slopes], learning) | {"draws": self._draw_rungs()}

        def measure(efforts: Efforts) -> Reading:
            reading = self._measure(fits, rng, efforts)
            for name in slopes:
                reading = self._with_slopes(reading, name, slopes[name], efforts[name])
            return reading

        @cache
        def scale() -> float:
            scores = _joined(part.fit(learning[0]) for part in fits.values())
            terms = self._projected(problem.terms(scores, rng) + shaping.yardstick(problem.system))
            return float(norm(terms) / np.sqrt(len(terms)))

        return climb(measure, rungs, replace(target, scale=scale))

    def _draw_rungs(self) -> list[float]:
        if self.replicates:
            return [1.0]
        if self.problem.affine:  # matched moments need few draws
            rows = REPLICATES * rows_to_match(self.problem.system)
            return rungs_up_to(self.tops.draws, rows / DRAWS)
        if self.along is None and self.problem.is_small:
            return [SMALL_FACTOR * effort for effort in rungs_up_to(self.tops.draws)]
        return rungs_up_to(self.tops.draws)

    def _measure(self, fits: Fits, rng: np.random.Generator, efforts: Efforts) -> Reading:
        problem, n = self.problem, DRAWS * efforts["draws"]
        parts = {part: fits[part].fit(efforts[part]) for part in fits}
        scores = _joined(parts.values())
        learned = [part for part in parts if is_learned(parts[part])]
        checks = {part: fits[part].checks(efforts[part]) for part in learned}
        all_checks = [check for part in learned for check in checks[part]]

        replicates = self.replicates() if self.replicates else sobol_replicates(problem, n, rng)
        compared = np.array(
            [problem.products(scores, r, all_checks) for r in replicates[:COMPARED]]
        )
        others = [problem.products(scores, r)[0] for r in replicates[COMPARED:]]
        products = np.array([*compared[:, 0], *others])
        best = coefficient(products)
        values = self._projected(controlled(products, best))
        gaps = self._projected(controlled(compared[:, 1:].mean(axis=0), best))

        sampling = sampling_error(values)
        if self.along is None:
            sampling = floored(sampling, problem.system.layout.owners)
        errors = {"draws": Error(sampling, 0 * sampling)}
        for part in learned:
            own, gaps = np.split(gaps, [len(checks[part])])
            fitting = pooled(fits[part].fitting_error(own, is_sliced(parts[part])), sampling)
            errors[part] = Error(0 * sampling, fitting)
        if is_unresolved(problem, scores):
            errors[UNSEEN] = Error(0 * sampling, UNSEEN_SHARE * np.abs(values.mean(axis=0)))
        methods = {spell(key): method_of(score) for key, score in scores.items()}
        return Reading(values.mean(axis=0), errors, methods)

    def _with_slopes(
        self, reading: Reading, name: str, fits: Comparison[shaping.Slopes], effort: float
    ) -> Reading:
        """The reading with one more part of the gradient in probabilities."""
        replicates, method = fits.fit(effort)
        values = self._projected(replicates)
        value, sampling = values.mean(axis=0), sampling_error(values)
        checks = [self._projected(check.replicates).mean(axis=0) for check in fits.checks(effort)]
        fitting = fits.fitting_error(np.reshape(checks, (-1, len(value))) - value)
        errors = {**reading.errors, name: Error(sampling, pooled(fitting, sampling))}
        return Reading(reading.value + value, errors, {**reading.methods, name: method})

    def _projected(self, gradients: Any) -> np.ndarray:
        return gradients if self.along is None else gradients @ self.along[:, None]


def comparisons(
    problem: Problem, learner: Learner, rng: np.random.Generator, copies: int = COPIES
) -> Fits:
    """The parts that the scores make on the ladder, by name.

    Two learners may differ by a function of y in every score, which cancels only in the whole
    cotangent. So each score is a part of its own only if the learner is its own check.
    """

    def fit(keys: list[Key], learner: Learner, effort: float) -> Scores:
        return {key: problem.fit(key, rng, learner, effort) for key in keys}

    if problem.plan and check_of(learner) != learner:
        return {"scores": Comparison(learner, partial(fit, list(problem.plan)))}
    fits = {}
    for key in problem.plan:
        # Slices' noise is nearly all of their error, so its estimate must be steadier.
        count = copies + 1 if own_noise(problem.system, key) is None else copies
        dim = problem.system.dim(key[0])
        fits[spell(key)] = Comparison(learner, partial(fit, [key]), dim, count)
    return fits


def _joined(parts: Iterable[Scores]) -> Scores:
    return {key: score for part in parts for key, score in part.items()}


def is_unresolved(problem: Problem, scores: Scores) -> bool:
    """Whether a network has no inversion to help it, in more dimensions than it can resolve.

    Then it stays near the Gaussian fit at every effort, and comparing fits shows nothing.
    """
    bare = [key for key, score in scores.items() if method_of(score) == "network"]
    return any(problem.system.dim(key[0]) > RESOLVED for key in bare) and not problem.affine


def sobol_replicates(problem: Problem, n: float, rng: np.random.Generator) -> Replicates:
    """At least n draws in all, in independent scramblings."""
    return [problem.draws(n / REPLICATES, rng) for _ in range(REPLICATES)]

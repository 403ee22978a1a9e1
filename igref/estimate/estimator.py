"""The whole gradient on the ladder: the pathwise average, and that for tuned probabilities."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from numpy.linalg import norm

from ..checks.probe import FEW
from ..common.precision import SINGLE
from ..method.learner import Learner
from ..model.draws import CHUNK, Draws, antithetic, on_enough_rows, power_of_two, sobol
from ..scores.fit import Fits
from . import pathwise, shaping
from .efforts import Tops, affordable, rungs_of, rungs_up_to
from .error_bar import REPLICATES
from .ladder import Outcome, Target
from .parts import Average, Measured, first_fits, refine
from .pathwise import COPIES, DRAWS, Replicates, products, score_parts, sobol_replicates
from .problem import Problem

# All empirical.
FEWEST_ROWS = 512  # of a replicate; fewer save no time
SMALL_FACTOR = 2  # more draws on a small problem, where they cost less than the fit
MIXTURE_RTOL = 0.003  # by default, as draws are then all that accuracy costs
TERMS = 4  # enough for a yardstick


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
        problem, rungs = self.problem, rungs_of(self.learner, self.tops.scores, self.first)
        parts = score_parts(problem, self.learner, rng, rungs, self.copies)
        fits = first_fits(parts)
        most = affordable(problem.system, fits, 2 * DRAWS)  # with their antithetic partners
        if most and target.rtol and not target.asked:
            target = replace(target, rtol=MIXTURE_RTOL)
        if self.tops.asked:
            most = None

        def replicates_at(effort: float) -> Replicates:
            if self.replicates:
                return self.replicates()
            return sobol_replicates(problem, DRAWS * effort, rng)

        @cache
        def scale() -> float:
            pathwise_terms = on_enough_rows(partial(_terms, problem, fits, rng), FEW)
            terms = self._projected(pathwise_terms + shaping.yardstick(problem.system))
            return float(norm(terms) / np.sqrt(len(terms)))

        measure = partial(pathwise.measure, problem, replicates_at)
        averages = [Average("draws", self._draw_rungs(most), parts, measure, most=most)]
        averages += shaping.averages(problem, self.learner, rng, rungs, self.tops)
        return refine([*map(self._seen, averages)], replace(target, scale=scale))

    def _draw_rungs(self, most: float | None) -> list[float]:
        """`most` is the effort that mixtures can afford, if they gave every score."""
        problem, tops = self.problem, self.tops
        if self.replicates:
            return [1.0]
        if problem.affine:  # matched moments need few draws
            width = sum(problem.system.widths.values())
            rows = REPLICATES * power_of_two(np.clip(2 * width, FEWEST_ROWS, CHUNK))
            return rungs_up_to(tops.draws, rows / DRAWS)
        if self.along is not None:
            return rungs_up_to(min(tops.draws, most or np.inf))
        first = SMALL_FACTOR if problem.dim <= 2 else 1
        return rungs_up_to(most or first * tops.draws, first)

    def _seen(self, average: Average) -> Average:
        """The average for each entry of η, or along the one direction."""

        def measure(fits: Fits, checks: list[Fits], effort: float) -> Measured:
            replicates, gaps, allowance, doubts = average.measure(fits, checks, effort)
            seen = self._projected
            return Measured(seen(replicates), [*map(seen, gaps)], np.abs(seen(allowance)), doubts)

        owners = self.problem.system.layout.owners if self.along is None else None
        return replace(average, measure=measure, owners=owners)

    def _projected(self, gradients: np.ndarray) -> np.ndarray:
        return gradients if self.along is None else gradients @ self.along[:, None]


def _terms(problem: Problem, fits: Fits, rng: np.random.Generator, n: int) -> np.ndarray:
    """A few vectors of the size of one draw's term: the yardstick for a gradient of zero."""
    # Terms that cancel exactly still count by their rounding.
    uncancelled = Problem(problem.system, {k: SINGLE * abs(w) for k, w in problem.plan.items()})
    sums = []
    for _ in range(TERMS):  # under random signs, the sum of n terms has √n times their size
        chunks = sobol(problem.system.widths, n, rng)
        signed = [Draws(d.z, rng.choice([-1, 1], len(d.weights)) / np.sqrt(n)) for d in chunks]
        paired = [partner for draws in signed for partner in antithetic(draws, problem.mirrored)]
        both = products(problem, fits, paired) + products(uncancelled, fits, signed)
        sums.append(sum(product.controlled() for product in both))
    return np.array(sums)

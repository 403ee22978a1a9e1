"""The whole gradient: the pathwise average, plus that for tuned probabilities."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, reduce
from operator import add
from typing import Literal

import numpy as np
from numpy.linalg import norm

from ...checks.probe import FEW
from ...method.learner import Learner
from ...model.draws import Draws, on_enough_rows
from ...model.symbols import shaped_sources
from ...scores.fit import Fits
from ..average import REPLICATES, Average, refined_sum
from ..efforts import LEAST, Tops, is_futile, levels_of, levels_up_to
from ..fitting import caveats_of
from ..measurement import Measurement, Tolerance
from ..problem import Problem
from .pathwise import COPIES, DRAWS, Pathwise, score_parts
from .probabilities import Probabilities, log_density_parts, term_sizes

# All empirical.
SMALL_FACTOR = 2  # more draws on a small problem, where they cost less than the fit
MIXTURE_RTOL = 0.003  # by default, as draws are then all that accuracy costs
FAIR_RTOL, OVERTIME = 0.008, 7  # to reach this error, the draws may take so many times their limit


def refined_gradient(
    problem: Problem,
    learner: Learner,
    tolerance: Tolerance,
    tops: Tops,
    rng: np.random.Generator,
    *,
    draws: float | Sequence[Draws] | None = None,
    along: np.ndarray | None = None,
    first: float = 1.0,
    copies: int = COPIES,
) -> Measurement:
    """The gradient at the efforts that the `tolerance` needs, from the scores' `first` effort up.

    `draws` fixes their number, or gives them. With `along`, it is the derivative in that direction.
    """
    requests = problem.requests(rng)
    futile = is_futile(tops, learner, requests.values())
    tops = LEAST if futile else tops
    levels = levels_of(learner, tops.scores, first)
    pathwise = Pathwise(problem, score_parts(requests, learner, levels, copies), rng)
    affordable = pathwise.affordable(2 * DRAWS)  # with their antithetic partners
    if affordable and tolerance.rtol and not tolerance.asked:
        tolerance = replace(tolerance, rtol=MIXTURE_RTOL)
    if affordable and not tops.asked:
        pathwise.limit = affordable
    averages = [pathwise, *_probabilities(problem, learner, rng, levels, tops.scores)]
    for average in averages:
        average.along = along
    if draws is None:
        pathwise.levels = _draw_levels(pathwise, tops.draws)
    elif isinstance(draws, Sequence):
        pathwise.given = draws
    else:
        pathwise.usual_draws = draws

    @cache
    def scale() -> float:
        terms = on_enough_rows(pathwise.terms, FEW) + term_sizes(problem.system)
        return float(norm(terms if along is None else terms @ along) / np.sqrt(len(terms)))

    tolerance = replace(tolerance, scale=scale)
    found = refined_sum(averages, tolerance)
    if futile:
        return found.distrusted()
    is_at_limit = draws is None and along is None and pathwise.limit < np.inf
    if is_at_limit and len(averages) == 1:
        return _in_overtime(pathwise, found, tolerance)
    return found


def _in_overtime(pathwise: Pathwise, found: Measurement, tolerance: Tolerance) -> Measurement:
    """More replicates, if the limit on the draws has left an error above the fair one.

    They also sharpen the gap between two fits. A far larger error is left, as they would not do.
    """
    length, error = norm(found.value), norm(found.error.total)
    if found.converged or not FAIR_RTOL * length < error < OVERTIME * FAIR_RTOL * length:
        return found
    factor = min(math.ceil((error / (FAIR_RTOL * length)) ** 2), OVERTIME)
    pooled = pathwise.extended(found, factor)
    return replace(pooled, converged=tolerance.is_met(pooled))


def gradient_at(
    problem: Problem,
    learner: Learner,
    scores: Fits,
    effort: float,
    rng: np.random.Generator,
    errors: Literal["none", "sampling", "all"] = "none",
) -> Measurement:
    """The gradient with these `scores` at one effort, and with the `errors` that are asked for.

    This is the call that an ascent makes. Without errors, all draws go into one replicate.
    """
    requests = {} if errors == "none" else problem.requests(rng)
    pathwise = Pathwise(problem, score_parts(requests, learner, [1.0], first=scores), rng)
    found = []
    for average in [pathwise, *_probabilities(problem, learner, rng, [effort], effort)]:
        if errors != "none":
            efforts = {name: part.levels[0] for name, part in average.parts.items()}
            found.append(average.measure(efforts | {average.name: effort}, errors == "all"))
            continue
        fits, count = (scores, 1) if average is pathwise else (average.first_fits, REPLICATES)
        replicates, _, caveats = average.replicates(fits, [], effort, count)
        found.append(Measurement(replicates.mean(axis=0), caveats=caveats_of(fits) + caveats))
    return reduce(add, found)


def _probabilities(
    problem: Problem, learner: Learner, rng: np.random.Generator, levels: list[float], top: float
) -> list[Average]:
    """The average for tuned probabilities, if there are any."""
    if not shaped_sources(problem.system):
        return []
    average = Probabilities(problem, log_density_parts(problem, learner, rng, levels), rng)
    average.levels = levels_up_to(top)
    return [average]


def _draw_levels(pathwise: Pathwise, top: float) -> list[float]:
    """The efforts of the draws. With mixtures, the limit on their work replaces the usual `top`."""
    if pathwise.sampler.is_gaussian:  # matched moments need few draws
        return levels_up_to(top, REPLICATES * pathwise.sampler.exact_rows / DRAWS)
    if pathwise.along is not None:
        return levels_up_to(min(top, pathwise.limit))
    first = SMALL_FACTOR if pathwise.problem.dim <= 2 else 1
    return levels_up_to(first * top if pathwise.limit == np.inf else pathwise.limit, first)

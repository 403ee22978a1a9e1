"""Algorithm 1 as an average on the ladder: its cotangents and its VJP, with a control variate."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from ..method.learner import Learner, evaluate
from ..method.pullback import pullback
from ..method.theorems import cotangents
from ..model.draws import Draws
from ..model.failures import check_finite
from ..model.guards import allowing_nan
from ..model.objective import Key, spell
from ..scores.fit import Fits
from .control import DROPPED, Product, coefficient, estimated_draws, estimating_key
from .error_bar import REPLICATES, Comparison, check_of
from .parts import Measured, Part, doubts_of
from .problem import Problem

# All empirical.
DRAWS = 2**15  # at effort 1
COMPARED = 2  # replicates, on which the fits are compared
COPIES = 2  # of the weaker fit, since one may agree by luck

Replicates = Sequence[Iterable[Draws]]


def score_parts(
    problem: Problem,
    learner: Learner,
    rng: np.random.Generator,
    rungs: list[float],
    copies: int = COPIES,
) -> dict[str, Part]:
    """The parts that the scores make on the ladder, by name.

    Two learners may differ by a function of y in every score, which cancels only in the whole
    cotangent. So each score is a part of its own only if the learner is its own check.
    """
    requests = problem.requests(rng)

    def fit(keys: list[Key], learner: Learner, effort: float) -> Fits:
        return problem.fit({key: requests[key] for key in keys}, learner, effort)

    if problem.plan and check_of(learner) != learner:
        keys = list(requests)
        return {"scores": Part(keys, Comparison(learner, partial(fit, keys)), rungs, "s")}
    parts = {}
    for key, samples in requests.items():
        # Slices' noise is nearly all of their error, so its estimate must be steadier.
        count = copies + 1 if samples.noise is None else copies
        comparison = Comparison(learner, partial(fit, [key]), samples.dim, count)
        parts[spell(key)] = Part([key], comparison, rungs, "s")
    return parts


def measure(
    problem: Problem,
    replicates_at: Callable[[float], Replicates],
    fits: Fits,
    checks: list[Fits],
    effort: float,
) -> Measured:
    """The gradient on each replicate, less as much of its control as gives the least error."""
    found, changes = [], []
    for i, chunks in enumerate(replicates_at(effort)):
        product, *changed = products(problem, fits, chunks, checks if i < COMPARED else [])
        found.append(product)
        changes += [changed] * bool(changed)
    dropped = not all(product.has_control for product in found)
    best = 0.0 if dropped else coefficient(found)
    replicates = np.array([product.controlled(best) for product in found])
    gaps = [np.mean([p.controlled(best) for p in each], 0) for each in zip(*changes, strict=True)]
    share = max((doubt.allowance for doubt in doubts_of(fits)), default=0.0)
    return Measured(replicates, gaps, share * replicates.mean(axis=0), (DROPPED,) * dropped)


@np.errstate(invalid="ignore")  # infinite slopes are reported by name, at the end
def products(
    problem: Problem, fits: Fits, chunks: Iterable[Draws], checks: Sequence[Fits] = ()
) -> list[Product]:
    """Algorithm 1 with the `fits`, and then what each check would change if it stood in.

    The draws come a chunk at a time, so that memory stays flat.
    """
    system, plan, estimating = problem.comoving, problem.plan, estimating_key(fits)
    totals = [Product(0 * system.eta, 0 * system.eta) for _ in range(1 + len(checks))]
    for draws in chunks:
        values, scores, behind = system.forward(draws.z), {}, None
        sides = {key: system.sides(values, key) for key in fits}
        for key, fit in fits.items():
            if key == estimating and fit.with_draws:
                scores[key], estimates = fit.with_draws(*sides[key])
                behind = estimated_draws(system, key, estimates, draws)
            else:
                scores[key] = evaluate(key, fit, *sides[key])
        # The gradient is linear in the scores, so a check's change needs only their difference.
        changes = [{k: evaluate(k, c[k], *sides[k]) - scores[k] for k in c} for c in checks]
        for total, found in zip(totals, [scores, *changes], strict=True):
            v = cotangents(system, plan, found)
            means = problem.means if found is scores else {}
            total.gradient[:] += pullback(system, {**v, **means}, draws)
            if behind:
                total.control[:] += pullback(allowing_nan(system), v, behind)
    check_finite(system, totals[0].gradient)
    return totals


def sobol_replicates(problem: Problem, n: float, rng: np.random.Generator) -> Replicates:
    """At least n draws in all, in independent scramblings."""
    return [problem.draws(n / REPLICATES, rng) for _ in range(REPLICATES)]

"""The information gradient with an error bar. Its parts are each score, and the draws."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.linalg import norm

from ..common.arguments import positive
from ..common.runtime import one_thread
from ..method.learner import Score
from ..model.dag import DAG
from ..model.draws import Draws
from ..model.objective import Key, Objective, spell
from ..model.params import Params
from ..model.system import System
from ..scores.default import as_learner
from ..scores.samples import Learner
from .error_bar import REPLICATES, Comparison, Error, advice, sampling_error
from .ladder import (
    Efforts,
    Outcome,
    Reading,
    Target,
    Unasked,
    climb,
    report,
    rungs_of,
    rungs_up_to,
    tolerance,
)
from .problem import Problem, method_of, prepare
from .result import Estimate

# All empirical.
DRAWS = 2**15  # at effort 1
COMPARED = 0.25  # the share of the draws on which two fits are compared
SCALAR_RTOL, VECTOR_RTOL = Unasked(0.0015), Unasked(0.004)
POOR_RTOL = 0.01  # times the root of the dimension
TOP_EFFORTS = ((32, 16.0), (128, 4.0), (np.inf, 1.0))  # by the count of noise coordinates
WIDEST_GAP = 8  # in sampling errors: the most that one entry's gap is raised to by the others'


@one_thread()
def information_gradient(
    dag: DAG,
    params: Params,
    objective: Objective,
    *,
    scores: Learner | None = None,
    rng: Any = None,
    rtol: float | None = None,
    max_effort: float | None = None,
    samples: int | None = None,
    draws: Sequence[Draws] | None = None,
) -> Estimate:
    """The gradient of an objective in every parameter.

    Parameters
    ----------
    dag : DAG
    params : dict
    objective : MI, or a weighted sum of such terms
    scores : learner, optional
        By default a Gaussian fit or a mixture where that is exact, and `DSM()` elsewhere.
    rng : seed or Generator, optional
    rtol : float, optional
        The error to aim for, as a share of the gradient's length: by default 0.15% for scalar
        scores and 0.4% for vectors. Missing one that you gave is a warning.
    max_effort : float, optional
        The top of the ladder 1, 4, 16, ... Each step takes about four times as long.
    samples : int, optional
        A fixed number of draws for the expectation, which is rounded up.
    draws : list of Draws, optional
        Or the draws themselves, one `Draws` for each of two or more replicates.

    Returns
    -------
    Estimate
        With `.value` and `.error` shaped like `params`, in nats per unit of each parameter.

    Examples
    --------
    >>> import igref, oracle
    >>> dag, params, objective = igref.from_model(oracle.systems.multipath())
    >>> g = igref.information_gradient(dag, params, objective, rng=0)
    >>> round(g.value["eta1"], 6), round(2 / 7, 6)
    (0.285714, 0.285714)
    """
    learner, rng = as_learner(scores), np.random.default_rng(rng)
    problem = prepare(dag, params, objective, learner=learner)
    if rtol is None:
        rtol = SCALAR_RTOL if problem.dim == 1 else VECTOR_RTOL
    target = Target(rtol=tolerance(rtol, "rtol"), poor_rtol=POOR_RTOL * np.sqrt(problem.dim))
    estimator = Estimator(problem, learner, top_effort(problem.system, max_effort))
    if draws is not None:
        _check_draws(problem.system, draws)
        estimator = replace(estimator, replicates=lambda: [[replicate] for replicate in draws])
    elif samples is not None:
        n = positive(samples, "samples")
        estimator = replace(estimator, replicates=partial(sobol_replicates, problem, n, rng))
    outcome = estimator.refine(target, rng)
    return report(outcome, target, advice(learner), problem.system.layout.unflatten)


Replicates = Sequence[Iterable[Draws]]


@dataclass(frozen=True)
class Estimator:
    problem: Problem
    learner: Learner
    top: float  # the highest effort
    replicates: Callable[[], Replicates] | None = None  # fixed draws, in place of a part to raise
    along: np.ndarray | None = None  # a direction, if only the derivative along it is wanted

    def refine(self, target: Target, rng: np.random.Generator) -> Outcome:
        """Climb the ladder. The value and its errors are flat vectors."""
        problem = self.problem
        fits = {
            key: Comparison(self.learner, partial(problem.fit, key, rng)) for key in problem.plan
        }
        rungs = {spell(key): rungs_of(self.learner, self.top) for key in fits}
        rungs["draws"] = [1.0] if self.replicates else rungs_up_to(self.top)

        @cache
        def scale() -> float:
            scores = {key: fits[key].fit(rungs[spell(key)][0]) for key in fits}
            terms = self._projected(problem.terms(scores, rng))
            return float(norm(terms) / np.sqrt(len(terms)))

        return climb(partial(self._measure, fits, rng), rungs, replace(target, scale=scale))

    def _measure(
        self, fits: dict[Key, Comparison[Score]], rng: np.random.Generator, efforts: Efforts
    ) -> Reading:
        problem, n = self.problem, DRAWS * efforts["draws"]
        scores = {key: fits[key].fit(efforts[spell(key)]) for key in fits}
        replicates = self.replicates() if self.replicates else sobol_replicates(problem, n, rng)
        values = self._projected([problem.gradient(scores, chunks) for chunks in replicates])
        sampling = sampling_error(values)
        errors = {"draws": Error(sampling, 0 * sampling)}
        for key, comparison in fits.items():
            if comparison.check and method_of(scores[key]) != "own noise":
                check = comparison.check(efforts[spell(key)])
                gap = fitting_gap(
                    problem, key, scores[key], check, problem.draws(COMPARED * n, rng)
                )
                fitting = comparison.share * _pooled(np.abs(self._projected(gap)), sampling)
                errors[spell(key)] = Error(0 * sampling, fitting)
        methods = {spell(key): method_of(score) for key, score in scores.items()}
        return Reading(values.mean(axis=0), errors, methods)

    def _projected(self, gradients: Any) -> np.ndarray:
        return np.asarray(gradients) if self.along is None else gradients @ self.along[:, None]


def fitting_gap(
    problem: Problem, key: Key, one: Score, other: Score, chunks: Iterable[Draws]
) -> np.ndarray:
    """How far apart the gradients of two fits of one score are. Algorithm 1 is linear in it."""
    return problem.gradient({key: lambda y, c: one(y, c) - other(y, c)}, chunks)


def _pooled(gap: np.ndarray, sampling: np.ndarray) -> np.ndarray:
    """An entry's gap below what is typical for its spread is likely luck, so raise it to that."""
    varies = sampling > 0
    if not varies.any():
        return gap
    typical = np.median(gap[varies] / sampling[varies])
    return np.maximum(gap, sampling * min(typical, WIDEST_GAP))


def sobol_replicates(problem: Problem, n: float, rng: np.random.Generator) -> Replicates:
    """At least n draws in all, in independent scramblings."""
    return [problem.draws(n / REPLICATES, rng) for _ in range(REPLICATES)]


def top_effort(system: System, max_effort: float | None) -> float:
    """The top of the ladder. By default it is lower for a large graph, where a rung is slow."""
    if max_effort is not None:
        return positive(max_effort, "max_effort")
    width = sum(system.widths.values())
    return next(top for widest, top in TOP_EFFORTS if width <= widest)


def _check_draws(system: System, replicates: Sequence[Draws]) -> None:
    if not isinstance(replicates, Sequence) or len(replicates) < 2:
        raise ValueError("draws must be a list of two or more Draws, whose spread gives the error")
    for draws in replicates:
        for name, width in system.widths.items():
            shape = (len(draws.weights), width)
            if np.shape(draws.z.get(name, ())) != shape:
                raise ValueError(f"draws need z[{name!r}] of shape {shape}")

"""The value of an objective, as a sum of entropies. Each entropy is one part of the work."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...checks.batches import check_batches
from ...checks.size import check_size
from ...common.arguments import positive
from ...common.runtime import one_thread
from ...method.learner import Learner
from ...method.theorems import plan_entropies
from ...model.dag import DAG, bind_for
from ...model.draws import sobol
from ...model.objective import Objective, spell
from ...model.params import Params
from ...model.query import simplify
from ...model.system import System
from ...scores.default import Default, as_learner
from ...scores.fit import Fits
from ...scores.from_graph import requests_of, transforms_of, with_spare
from ..average import REPLICATES, refined_sum
from ..efforts import EFFORT_STEP, LEAST, Tops, is_futile, levels_of, levels_up_to, top_efforts
from ..fitting import Comparison, Part, advice
from ..measurement import Measurement, Tolerance, report
from ..problem import Problem, check_learnable
from ..result import Estimate
from ..variance_reduction import Sampler
from . import log_density
from .fisher_integral import check_can_learn
from .log_density import DensityAverage, Rows, density_part

# All empirical.
ATOL = 0.001
POOR = 0.02  # a fitting error above this many nats, and this fraction of the value, is poor
ROW_DIMENSIONS = 4  # the rows grow with the dimension, up to this one


@one_thread()
def mutual_information(
    dag: DAG,
    params: Params,
    objective: Objective,
    *,
    scores: Learner | None = None,
    rng: Any = None,
    atol: float | None = None,
    max_effort: float | None = None,
) -> Estimate:
    """The value of an objective, from the Gaussian mixture or else by the Fisher integral.

    Parameters
    ----------
    dag : DAG
    params : dict
    objective : MI, or a weighted sum of such terms
    scores, rng, max_effort
        As for `information_gradient`. The scores must be a learner, not fixed ones.
    atol : float, optional
        The error to aim for, in nats: by default 0.001. Missing one that you gave is a warning.

    Returns
    -------
    Estimate
        In nats.

    Examples
    --------
    >>> import igref, oracle
    >>> system = igref.from_model(oracle.systems.tanh_channel())
    >>> round(igref.mutual_information(*system, rng=0).value, 2)
    0.46
    """
    learner, rng = as_learner(scores), np.random.default_rng(rng)
    check_can_learn(learner, "the value")
    system = bind_for(dag, params, objective)
    tolerance = value_tolerance(atol)
    (found,) = values(system, [objective], rng, tolerance, learner, max_effort)
    return report(
        found, tolerance, f"{advice(learner)}, or add noise to an output with almost none"
    )


def value_tolerance(atol: float | None = None) -> Tolerance:
    if atol is None:
        return Tolerance(atol=ATOL, poor_rtol=POOR, poor_atol=POOR)
    atol = positive(atol, "atol")
    return Tolerance(atol=atol, poor_rtol=POOR, poor_atol=POOR, asked=f"atol={atol:g}")


def values(
    system: System,
    objectives: Sequence[Objective],
    rng: np.random.Generator,
    tolerance: Tolerance,
    learner: Learner | None = None,
    max_effort: float | None = None,
) -> list[Measurement]:
    """Several objectives at once. An entropy that two of them have in common is found once."""
    learner, tops = learner or Default(), top_efforts(system, max_effort)
    plans = [plan_entropies(system, simplify(system, objective)) for objective in objectives]
    keys = list(dict.fromkeys(key for plan in plans for key in plan))
    check_size(system)
    check_batches(system)
    check_learnable(system, keys, learner)
    requests = requests_of(system, keys, rng, transforms_of(system, keys))
    futile = is_futile(tops, learner, requests.values())
    tops = LEAST if futile else tops
    levels, parts = levels_of(learner, tops.scores), {}
    for key, samples in requests.items():
        # A learned score errs only at second order in an entropy, so it may be rough.
        parts[key] = density_part(samples, learner, levels, "h", lighter=EFFORT_STEP)

    found = []
    for plan, objective in zip(plans, objectives, strict=True):
        problem = Problem(system, {}, objective._mean_weights(), plan)
        own = {spell(key, "h"): parts[key] for key in plan}
        found.append(refined_sum([Entropies(problem, own, rng, tops)], tolerance))
    return [each.distrusted() for each in found] if futile else found


def value_at(
    problem: Problem, scores: Fits, effort: float, rng: np.random.Generator
) -> Measurement:
    """The objective from the mixtures that are its `scores`, which hold its entropies too."""
    problem = replace(problem, entropies={key: -weight for key, weight in problem.plan.items()})
    parts = {
        spell(key, "h"): Part(Comparison(Default(), partial(_given, {key: fit})), [effort], "h")
        for key, fit in scores.items()
    }
    average = Entropies(problem, parts, rng, Tops(effort, effort, asked=True))
    efforts = dict.fromkeys([average.name, *parts], effort)
    found = average.measure(efforts)
    return replace(found, efforts=efforts, converged=value_tolerance().is_met(found))


def _given(fits: Fits, learner: Learner, effort: float) -> Fits:
    return fits


class Entropies(DensityAverage):
    """The mean of ι."""

    def __init__(
        self, problem: Problem, parts: dict[str, Part], rng: np.random.Generator, tops: Tops
    ) -> None:
        super().__init__(problem, parts, rng)
        self.sampler = Sampler(problem)
        self.dim = max((problem.system.dim(target) for target, _ in problem.entropies), default=1)
        self.usual_rows = log_density.ROWS * min(self.dim, ROW_DIMENSIONS)
        top = tops.scores if parts else tops.draws
        affordable = self.affordable(REPLICATES * self.usual_rows)
        if affordable and not tops.asked:
            top = self.limit = affordable
        if affordable and self.sampler.is_gaussian:  # matched moments need few draws
            self.usual_rows = self.sampler.exact_rows
        self.levels = levels_up_to(top)

    def rows(self, effort: float) -> Iterator[Rows]:
        system, n = self.problem.system, self.usual_rows * max(effort, 1 / EFFORT_STEP)
        for draws in map(self.sampler.balanced, sobol(with_spare(system, self.dim), n, self.rng)):
            yield Rows(system.forward(draws.z), draws.z, draws.weights.dot)

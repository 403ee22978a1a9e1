"""The value of an objective, as a sum of entropies. Each entropy is a part on the ladder."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..checks.batches import check_batches
from ..checks.size import check_size
from ..common.arguments import positive
from ..common.runtime import one_thread
from ..method.learner import Learner
from ..method.theorems import plan_entropies
from ..model.dag import DAG, bind_for
from ..model.draws import sobol
from ..model.objective import Objective, spell
from ..model.params import Params
from ..model.query import simplify
from ..model.system import System
from ..scores.default import Default, as_learner
from ..scores.fit import Fits
from ..scores.from_graph import samples_of, warps_of, with_spare
from . import density
from .efforts import affordable, rungs_of, rungs_up_to, top_efforts
from .entropy import check_can_learn
from .error_bar import REPLICATES, RUNG, advice
from .ladder import Outcome, Target, report
from .parts import Average, Measured, first_fits, refine
from .problem import Problem, check_learnable
from .result import Estimate

# All empirical.
ATOL = 0.001
POOR = 0.02  # a fitting error above this many nats, and this share of the value, is poor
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
    target = value_target(atol)
    (outcome,) = values(system, [objective], rng, target, learner, max_effort)
    return report(outcome, target, f"{advice(learner)}, or add noise to an output with almost none")


def value_target(atol: float | None = None) -> Target:
    if atol is None:
        return Target(atol=ATOL, poor_rtol=POOR, poor_atol=POOR)
    atol = positive(atol, "atol")
    return Target(atol=atol, poor_rtol=POOR, poor_atol=POOR, asked=f"atol={atol:g}")


def values(
    system: System,
    objectives: Sequence[Objective],
    rng: np.random.Generator,
    target: Target,
    learner: Learner | None = None,
    max_effort: float | None = None,
) -> list[Outcome]:
    """Several objectives at once. An entropy that two of them share is found once."""
    learner, tops = learner or Default(), top_efforts(system, max_effort)
    plans = [plan_entropies(system, simplify(system, objective)) for objective in objectives]
    keys = list(dict.fromkeys(key for plan in plans for key in plan))
    check_size(system)
    check_batches(system)
    check_learnable(system, keys, learner)
    warps, rungs, parts = warps_of(system, keys), rungs_of(learner, tops.scores), {}
    for key in keys:
        samples = samples_of(system, key, rng, warps[key[0]])
        # A learned score errs only at second order in an entropy, so it may be rough.
        parts[key] = density.density_part(samples, learner, rungs, "h", lighter=RUNG)

    outcomes = []
    for plan, objective in zip(plans, objectives, strict=True):
        problem = Problem(system, {}, objective._mean_weights(), plan)
        own = {spell(key, "h"): parts[key] for key in plan}
        most = affordable(system, first_fits(own), REPLICATES * _rows_at_effort_1(problem))
        most = None if tops.asked else most
        draws = rungs_up_to(most or (tops.scores if plan else tops.draws))
        average = Average("draws", draws, own, partial(_measure, problem, rng), most=most)
        outcomes.append(refine([average], target))
    return outcomes


def _measure(
    problem: Problem, rng: np.random.Generator, fits: Fits, checks: list[Fits], effort: float
) -> Measured:
    weights = problem.entropies
    if not problem.means and all(map(density.has_entropy, fits.values())):
        value = sum(weights[key] * (fit.entropy or 0.0) for key, fit in fits.items())
        return Measured(np.full(REPLICATES, value), [], np.zeros(()))
    replicates, gaps = density.measure(problem, partial(_rows, problem, effort, rng), fits, checks)
    return Measured(replicates, gaps, np.array(density.allowance(problem, fits)))


def _largest(problem: Problem) -> int:
    return max((problem.system.dim(target) for target, _ in problem.entropies), default=1)


def _rows_at_effort_1(problem: Problem) -> int:
    return density.ROWS * min(_largest(problem), ROW_DIMENSIONS)


def _rows(problem: Problem, effort: float, rng: np.random.Generator) -> Iterator[density.Rows]:
    system, n = problem.system, _rows_at_effort_1(problem) * max(effort, 1 / RUNG)
    for draws in map(problem.balanced, sobol(with_spare(system, _largest(problem)), n, rng)):
        yield density.Rows(system.forward(draws.z), draws.z, draws.weights.dot)

"""The value of an objective, as a sum of entropies. Each entropy is a part on the ladder."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..common.runtime import one_thread
from ..method.theorems import Plan, plan_entropies
from ..model.checks.batches import check_batches
from ..model.checks.size import check_size
from ..model.dag import DAG, bind_for
from ..model.objective import Key, Objective, mean_terms, spell
from ..model.params import Params
from ..model.query import simplify
from ..model.system import System
from ..scores.budget import MOST_NUMBERS
from ..scores.default import Default, as_learner
from ..scores.from_graph import samples_of
from ..scores.refinements.gaussian import gaussian_score, is_affine
from ..scores.samples import Learner, Samples, join
from .entropy import check_can_learn, entropy, noise_entropy
from .error_bar import REPLICATES, RUNG, Comparison, Error, advice, sampling_error
from .estimator import DRAWS, sobol_replicates
from .ladder import (
    UNSEEN,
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
    top_efforts,
)
from .problem import Problem
from .result import Estimate

# All empirical.
ATOL = Unasked(0.001)
POOR = 0.02  # a fitting error above this many nats, and this share of the value, is poor
# Beyond so many dimensions, the integral's networks may all stay near the Gaussian fit. That fit
# misses about this much of each dimension of a tanh layer.
RESOLVED, UNSEEN_NATS = 16, 0.01
HELD_OUT, HELD_OUT_DIMENSIONS = 2**12, 4  # rows of a replicate at effort 1, for each of so many


@one_thread()
def mutual_information(
    dag: DAG,
    params: Params,
    objective: Objective,
    *,
    scores: Learner | None = None,
    rng: Any = None,
    atol: float = ATOL,
    max_effort: float | None = None,
) -> Estimate:
    """The value of an objective, by the Fisher integral over added noise.

    Parameters
    ----------
    dag : DAG
    params : dict
    objective : MI, or a weighted sum of such terms
    scores, rng, max_effort
        As for `information_gradient`. The scores must be a learner, not fixed ones.
    atol : float, optional
        The error to aim for, in nats. Missing one that you gave is a warning.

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
    target = value_target(tolerance(atol, "atol"))
    (outcome,) = values(system, [objective], rng, target, learner, max_effort)
    return report(outcome, target, f"{advice(learner)}, or add noise to an output with almost none")


def value_target(atol: float) -> Target:
    return Target(atol=atol, poor_rtol=POOR, poor_atol=POOR)


class Entropy(NamedTuple):
    value: float
    error: Error
    method: str
    unseen: float = 0.0  # nats that a network may miss at every effort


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
    check_size(system, keys)
    check_batches(system)
    fits = {}
    for key in keys:
        samples, seed = samples_of(system, key, rng, beside=keys), int(rng.integers(2**63))
        fits[key] = Comparison(learner, partial(_entropy, system, samples, seed), samples.dim)
    rungs = {spell(key, "h"): rungs_of(learner, tops.scores) for key in keys}
    rungs["draws"] = rungs_up_to(tops.draws)
    outcomes = []
    for plan, objective in zip(plans, objectives, strict=True):
        means = cache(partial(_means, Problem(system, {}, objective._mean_weights()), rng))
        outcomes.append(climb(partial(_measure, plan, fits, means), rungs, target))
    return outcomes


def _measure(
    plan: Plan,
    fits: dict[Key, Comparison[Entropy]],
    means: Callable[[float], np.ndarray],
    efforts: Efforts,
) -> Reading:
    replicates, methods, unseen = means(efforts["draws"]), {}, 0.0
    value, errors = replicates.mean(), {"draws": Error(sampling_error(replicates), 0.0)}
    for key, weight in plan.items():
        part, comparison = spell(key, "h"), fits[key]
        found = comparison.fit(efforts[part])
        gaps = [check.value - found.value for check in comparison.checks(efforts[part])]
        fitting = np.hypot(found.error.fitting, comparison.fitting_error(gaps))
        value += weight * found.value
        errors[part] = Error(abs(weight) * found.error.sampling, abs(weight) * fitting)
        methods[part] = found.method
        unseen += abs(weight) * found.unseen
    if unseen:
        errors[UNSEEN] = Error(0.0, unseen)
    return Reading(value, errors, methods)


def _means(problem: Problem, rng: np.random.Generator, effort: float) -> np.ndarray:
    """Replicates of the sum of the objective's Means."""
    totals = np.zeros(REPLICATES)
    if not problem.means:
        return totals
    for i, chunks in enumerate(sobol_replicates(problem, DRAWS * effort, rng)):
        for draws in chunks:
            totals[i] += draws.weights @ mean_terms(problem.system.forward(draws.z), problem.means)
    return totals


def _entropy(
    system: System, samples: Samples, seed: int, learner: Learner, effort: float
) -> Entropy:
    """h(w(target) | given). The warp's share cancels in the objective."""
    h = noise_entropy(system, samples.key)
    if h is not None:
        return Entropy(h, Error(0.0, 0.0), "own noise")

    rows = HELD_OUT * min(samples.dim, HELD_OUT_DIMENSIONS) * max(effort, 1)
    rows = int(min(rows, MOST_NUMBERS / samples.dim / REPLICATES))
    samples = replace(samples, effort=effort / RUNG)  # each fit errs only at second order
    gaussian = gaussian_score(samples) if isinstance(learner, Default) else None
    if gaussian:
        return Entropy(gaussian.entropy, Error(0.0, 0.0), gaussian.method)

    # One seed lets two fits share their held-out rows, so that their gap is not sampling noise.
    draw = samples_of(system, samples.key, np.random.default_rng(seed)).draw
    held_out = join(draw(rows) for _ in range(REPLICATES))
    terms, cut, method = entropy(samples, held_out, learner)
    means = terms.reshape(REPLICATES, -1).mean(axis=1)
    unseen = 0.0
    if method == "network" and samples.dim > RESOLVED and not is_affine(system, samples.target):
        unseen = UNSEEN_NATS * samples.dim
    return Entropy(means.mean(), Error(sampling_error(means), cut), method, unseen)

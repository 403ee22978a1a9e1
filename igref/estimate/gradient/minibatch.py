"""Algorithm 1 on one minibatch, which is its own mixture."""

import numpy as np

from ...method.theorems import cotangents
from ...model.draws import Draws
from ...model.objective import mean_terms
from ...scores.mixture import BatchMixture
from ..problem import Problem
from .pathwise import traced


def minibatch_gradient(
    problem: Problem, mixture: BatchMixture, draws: Draws
) -> tuple[np.ndarray, float]:
    """A rough gradient from these `draws`, and the value of the surrogate that it climbs."""
    system, plan, means = problem.system, problem.plan, problem.means
    values, backward = traced(system, draws, problem.outputs)
    densities = mixture.densities(system, values, draws.z)
    v = cotangents(system, plan, {key: each.score for key, each in densities.items()})
    information = sum(plan[key] * each.log_p for key, each in densities.items())
    return backward({**v, **means}), float(np.mean(information + mean_terms(values, means)))

"""The routes by which `igref solve` answers a model file."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import oracle

from ..estimate.gradient.estimator import information_gradient
from ..estimate.value.estimator import mutual_information
from ..method.exact import Exact
from ..method.learner import Learner
from ..method.theorems import plan_entropies
from ..model.cubature import cubature
from ..model.dag import bind
from ..model.query import simplify
from ..scores.network import DSM
from .model_file import from_model


def solve_by_engine(model: Any, seed: int, scores: Learner | None = None) -> oracle.Answer:
    system = from_model(model)
    gradient = information_gradient(*system, scores=scores, rng=seed)
    mi = mutual_information(*system, scores=scores, rng=seed)
    return oracle.Answer(mi.value, gradient.value, {"mi": mi.error, "gradient": gradient.error})


def solve_by_exact_scores(model: Any, seed: int) -> oracle.Answer:
    """The engine on the oracle's Gaussian scores and the cubature: exact up to rounding."""
    model = oracle.load_model(model)
    score, (dag, params, objective) = oracle.LinearGaussian(model).score, from_model(model)
    draws = cubature(dag, params)
    gradient = information_gradient(dag, params, objective, scores=Exact(score), draws=draws)

    # For Gaussians the Fisher integral is ½ log det J(B|A,C) - ½ log det J(B|C), with J = E[s sᵀ].
    system, mi = bind(dag, params), 0.0
    values, root_weights = system.forward(draws[0].z), np.sqrt(draws[0].weights)[:, None]
    for (target, given), weight in plan_entropies(system, simplify(system, objective)).items():
        s = score(target, given)(system.stack(values, target), system.stack(values, given))
        mi -= weight * np.linalg.slogdet(np.linalg.qr(root_weights * s, mode="r"))[1]
    return oracle.Answer(float(mi), gradient.value)


ROUTES: dict[str, Callable[[Any, int], oracle.Answer]] = {
    "engine": solve_by_engine,
    "learned": partial(solve_by_engine, scores=DSM()),
    "exact-scores": solve_by_exact_scores,
    "oracle": lambda model, seed: oracle.solve(model),
    "sampling": lambda model, seed: oracle.simulate(model, rng=seed),
}

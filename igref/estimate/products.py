"""Algorithm 1 on one chunk of draws, with all that the error bar needs from the same scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..method.algorithm import algorithm_1
from ..method.learner import Score, Scores
from ..method.theorems import Plan
from ..model.draws import Draws
from ..model.guards import allowing_nan
from ..model.objective import Key, spell
from ..model.system import System
from ..scores.refinements.control import estimated_draws, estimating_key

Checks = Sequence[Scores]  # each stands in for one or more of the scores


def products(
    system: System, plan: Plan, scores: Scores, draws: Draws, checks: Checks
) -> np.ndarray:
    """Rows of a VJP beside its control variate, which is zero where there is none.

    The first row is for the `scores`. Each further one is what a check would change, if it stood
    in for its scores: Algorithm 1 is linear in the scores. Each score is evaluated only once.
    """
    values, estimating = system.forward(draws.z), estimating_key(scores)
    inputs = {key: [system.stack(values, names) for names in key] for key in scores}
    found = {key: evaluate(key, scores[key], *inputs[key]) for key in scores if key != estimating}
    passes = [(system, draws)]
    if estimating:
        network: Any = scores[estimating]
        found[estimating], estimates = network.with_draws(*inputs[estimating])
        passes.append((allowing_nan(system), estimated_draws(system, estimating, estimates, draws)))

    changes = [
        {key: evaluate(key, check[key], *inputs[key]) - found[key] for key in check}
        for check in checks
    ]
    rows = np.zeros((1 + len(checks), 2, len(system.eta)))
    for row, cotangents in zip(rows, [found, *changes], strict=True):
        part = {key: plan[key] for key in cotangents}
        held = {key: _constant(value) for key, value in cotangents.items()}
        row[: len(passes)] = [algorithm_1(graph, part, held, at) for graph, at in passes]
    return rows


def mean_gradient(system: System, means: Mapping[str, float], draws: Draws) -> np.ndarray:
    """∇ E[V] = E[D_η V]: Algorithm 1 with a cotangent of 1 at each Mean's node."""
    plan: Plan = {((name,), ()): weight for name, weight in means.items()}
    return algorithm_1(system, plan, dict.fromkeys(plan, lambda y, c: np.ones_like(y)), draws)


def evaluate(key: Key, score: Score, y: np.ndarray, c: np.ndarray) -> np.ndarray:
    """A score's values, held to finite numbers in the shape of y."""
    s = np.asarray(score(y, c))
    if s.shape != y.shape:
        raise ValueError(f"the score {spell(key)} returns shape {s.shape}; return {y.shape}, as y")
    if not np.isfinite(s).all():
        raise ValueError(f"the score {spell(key)} returns NaN or infinity; check its learner")
    return s


def _constant(value: np.ndarray) -> Score:
    return lambda y, c: value

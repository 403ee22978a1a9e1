"""The paper's Algorithm 1: forward pass, score difference, one backward pass."""

from typing import Any

import numpy as np

from ..common.arguments import whole
from ..common.runtime import one_thread
from ..model.dag import DAG, bind_for
from ..model.draws import Draws, independent
from ..model.failures import check_finite
from ..model.objective import Key, Objective
from ..model.params import Params
from ..model.query import check_have_densities, simplify
from ..model.symbols import shaped_sources
from ..model.system import System
from .learner import Batch, Learner, Samples, check_is_learner, evaluate
from .pullback import moving_nodes, pullback
from .recipe import PaperRecipe
from .theorems import cotangents, plan_scores


@one_thread()
def algorithm_1(
    dag: DAG,
    params: Params,
    objective: Objective,
    *,
    scores: Learner | None = None,
    samples: int = 100_000,
    rng: Any = None,
) -> Params:
    """The information gradient as the paper computes it, with nothing added.

    It has no ladder of efforts and no error bar. Nor does it probe the graph, so a node that jumps
    gives a wrong gradient in silence. On the paper's own systems its recipe is typically 10% to 20%
    off, and more where the noise is small. For a number to rely on, use `information_gradient`.

    Parameters
    ----------
    dag : DAG
    params : dict
    objective : MI, or a weighted sum of MI and Mean terms
    scores : learner, optional
        `PaperRecipe()` by default; or `Exact`, or any learner that needs only `draw`.
    samples : int, optional
        The plain random draws to average over. The default is the paper's.
    rng : seed or Generator, optional

    Returns
    -------
    dict
        The gradient, shaped like `params`.

    Examples
    --------
    >>> import igref, oracle
    >>> system = igref.from_model(oracle.systems.linear_cascade())
    >>> short = igref.PaperRecipe(steps=100, batch=512)
    >>> g = igref.algorithm_1(*system, scores=short, samples=10_000, rng=0)
    >>> round(g["eta"], 1)  # the truth is 1/3
    0.3
    """
    learner = PaperRecipe() if scores is None else check_is_learner(scores)
    n, rng = whole(samples, "samples"), np.random.default_rng(rng)
    system = bind_for(dag, params, objective)
    for name, law in shaped_sources(system).items():
        raise ValueError(
            f"the probabilities {law._probs!r} of node {name!r} are tuned, and no derivative "
            "passes through the choice of a symbol; use information_gradient, or give numbers"
        )

    # Which scores the theorems ask for, and a network for each.
    plan = plan_scores(system, simplify(system, objective), moving_nodes(system))
    check_have_densities(system, plan)
    learned = {key: learner(_request(system, key, rng)) for key in plan}

    # 1. Forward pass: Y = g(X, Z; η).
    draws = Draws(independent(system, n, rng), np.full(n, 1 / n))
    values = system.forward(draws.z)

    # 2. Score difference: v = s(Y|X) - s(Y) in the simplest case. A Mean's cotangent is its weight.
    found = {key: evaluate(key, learned[key], *system.sides(values, key)) for key in plan}
    v = cotangents(system, plan, found) | objective._mean_weights()

    # 3. Backward pass: ∇I = E[(D_η Y)ᵀ v], for all of η at once.
    return system.layout.unflatten(check_finite(system, pullback(system, v, draws)))


def _request(system: System, key: Key, rng: np.random.Generator) -> Samples:
    """What a learner gets for s(target | given): plain draws from the graph, and no hints."""
    target, given = key

    def draw(n: int) -> Batch:
        z = independent(system, n, rng)
        y, c = system.sides(system.forward(z), key)
        return Batch(y, c, system.stack(z, target), rng.standard_normal(y.shape))

    return Samples(target, given, system.dim(target), draw, rng, params=system.params)

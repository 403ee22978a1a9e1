"""The paper's Algorithm 1: forward pass, score difference, one backward pass."""

from collections.abc import Callable
from typing import Any

import numpy as np
from autograd.extend import defvjp, primitive

from ..common.arguments import whole
from ..common.runtime import one_thread
from ..model.dag import DAG, bind_for
from ..model.draws import Draws, independent
from ..model.failures import check_finite
from ..model.objective import Key, Objective
from ..model.params import Array, Params
from ..model.query import check_have_densities, simplify
from ..model.symbols import check_no_tuned_probabilities
from ..model.system import System
from .exact import learner_from
from .learner import Batch, Learner, Samples, evaluate
from .pullback import Loss, gradient_of, moving_nodes, surrogate_loss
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

    It has no variance reduction, no adaptive refinement and no error bar. Nor does it probe the
    graph, so a node that jumps gives a wrong gradient in silence. On the paper's own systems its
    recipe is typically 10% to 20% off, and more where the noise is small. For a number to rely on,
    use `information_gradient`.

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
    system = bind_for(dag, params, objective)
    loss = _loss(system, objective, PaperRecipe() if scores is None else scores, samples, rng)

    # 3. Backward pass: ∇I = E[(D_η Y)ᵀ v] = -∇L_VJP, for all of η at once.
    gradient = -gradient_of(loss, system.eta)
    return system.layout.unflatten(check_finite(system, gradient))


def _loss(system: System, objective: Objective, scores: Any, samples: int, seed: Any) -> Loss:
    """The first two steps of Algorithm 1, which leave L_VJP as a function of η."""
    learner, n, rng = learner_from(scores), whole(samples, "samples"), np.random.default_rng(seed)
    check_no_tuned_probabilities(system)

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
    return surrogate_loss(system, v, draws)


def _request(system: System, key: Key, rng: np.random.Generator) -> Samples:
    """What a learner gets for s(target | given): plain draws from the graph, and no hints."""
    target, given = key

    def draw(n: int) -> Batch:
        z = independent(system, n, rng)
        y, c = system.sides(system.forward(z), key)
        return Batch(y, c, system.stack(z, target), rng.standard_normal(y.shape))

    return Samples(target, given, system.dim(target), draw, rng, params=system.params)


@one_thread()
def vjp_loss(
    dag: DAG,
    params: Params,
    objective: Objective,
    scores: Any,
    *,
    samples: int = 100_000,
    rng: Any = None,
) -> Callable[[Params], Array]:
    """The paper's loss L_VJP, for a training loop of your own.

    Its draws and cotangents are fixed at `params`, so its gradient is right there and nowhere
    else: make a new loss for each step. Its value means nothing. Like `algorithm_1`, it takes the
    scores as they are, and does not look for jumps.

    Parameters
    ----------
    dag : DAG
    params : dict
    objective : MI, or a weighted sum of MI and Mean terms
    scores : mapping or learner
        What `fit_scores` returns; or anything else that `algorithm_1` takes.
    samples : int, optional
        The plain random draws to average over.
    rng : seed or Generator, optional

    Returns
    -------
    callable
        ``loss(params)``, whose gradient by autograd is minus the information gradient. For a
        complex parameter, autograd gives the conjugate of that.

    Examples
    --------
    >>> import autograd, igref, oracle
    >>> dag, params, objective = igref.from_model(oracle.systems.linear_cascade())
    >>> scores = igref.fit_scores(dag, params, objective, rng=0)
    >>> loss = igref.vjp_loss(dag, params, objective, scores, rng=0)
    >>> print(autograd.grad(loss)(params)["eta"].round(1))  # the information gradient is 1/3
    -0.3
    """
    system = bind_for(dag, params, objective)
    loss = _loss(system, objective, scores, samples, rng)

    # To the caller's autograd the loss is one operation, so that igref's own derivative rules hold.
    operation = primitive(loss)
    defvjp(operation, lambda _, eta: lambda g: g * check_finite(system, gradient_of(loss, eta)))
    return lambda params: operation(system.layout.flatten_traced(params))

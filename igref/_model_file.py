"""From the oracle's model file to a DAG, and its answer by each route."""

from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np

import oracle

from ._draws import cubature
from ._gradient import information_gradient
from ._graph import DAG, bind
from ._laws import Choice, Normal
from ._objective import MI
from ._params import Array, Params
from ._plan import plan_entropies, simplify
from ._samples import Exact
from ._values.fisher import mutual_information

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "identity": lambda x: x,
    "tanh": anp.tanh,
    "sigmoid": lambda x: 0.5 + 0.5 * anp.tanh(0.5 * x),
    "softplus": lambda x: anp.logaddexp(0.0, x),
    "relu": lambda x: anp.maximum(0.0, x),
    "sin": anp.sin,
}


def from_model(model: Any) -> tuple[DAG, dict[str, Any], MI]:
    """The DAG, parameters and objective of a model file or its dict."""
    model, dag = oracle.load_model(model), DAG()
    for node in model.nodes:
        if node.points is not None:
            dag.source(node.name, Choice(node.points, node.probs))
            continue
        silent = node.cov is None and not isinstance(node.std, str) and not np.any(node.std)
        noise = None if silent else Normal(std=node.std, cov=node.cov)
        dag.node(node.name, _function(node), list(node.inputs), noise)
    params = {
        name: value.copy() if value.ndim else float(value) for name, value in model.params.items()
    }
    return dag, params, MI(model.query.a, model.query.b, model.query.given)


def _function(node: Any) -> Callable[..., Array]:
    def f(params: Params, *parents: Array) -> Array:
        def value(field: Any) -> Array:
            return params[field] if isinstance(field, str) else field

        total = np.zeros(node.dim) + (0.0 if node.bias is None else value(node.bias))
        for weight, x in zip(map(value, node.inputs.values()), parents, strict=True):
            total = total + (anp.dot(x, weight.T) if weight.ndim == 2 else weight * x)
        return ACTIVATIONS[node.activation](total)

    return f


def solve_by_learning(model: Any, seed: int) -> oracle.Answer:
    system = from_model(model)
    gradient, mi = information_gradient(*system, rng=seed), mutual_information(*system, rng=seed)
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

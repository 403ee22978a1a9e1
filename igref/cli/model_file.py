"""The reader that turns the oracle's model file into a DAG."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np

from ..model.dag import DAG
from ..model.laws import Choice, Normal
from ..model.objective import MI
from ..model.params import Array, Params

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "identity": lambda x: x,
    "tanh": anp.tanh,
    "sigmoid": lambda x: 0.5 + 0.5 * anp.tanh(0.5 * x),
    "softplus": lambda x: anp.logaddexp(0.0, x),
    "relu": lambda x: anp.maximum(0.0, x),
    "sin": anp.sin,
}


def from_model(model: Any) -> tuple[DAG, dict[str, Any], MI]:
    """Read a model file.

    Parameters
    ----------
    model : path or dict

    Returns
    -------
    dag : DAG
    params : dict
    objective : MI

    Examples
    --------
    >>> import igref, oracle
    >>> igref.from_model(oracle.systems.tanh_channel())[1:]
    ({'eta': 1.0}, I(X; Y))
    """
    import oracle  # imported here, so that `import igref` does not load it

    model, dag = oracle.load_model(model), DAG()
    for node in model.nodes:
        if node.points is not None:
            # The oracle has judged how near their sum is to 1, so Choice must not judge it again.
            probs = None if node.probs is None else node.probs / node.probs.sum()
            dag.source(node.name, Choice(node.points, probs))
            continue
        silent = node.cov is None and not isinstance(node.std, str) and not np.any(node.std)
        noise = None if silent else Normal(std=node.std, cov=node.cov)
        layer = Layer(node.dim, list(node.inputs.values()), node.bias, node.activation)
        dag.node(node.name, layer, list(node.inputs), noise)
    params = {
        name: value.copy() if value.ndim else float(value) for name, value in model.params.items()
    }
    return dag, params, MI(model.query.a, model.query.b, model.query.given)


@dataclass(frozen=True)
class Layer:
    """A node's activation(Σ weight · parent + bias). A weight or bias may name a parameter."""

    dim: int
    weights: list[Any]
    bias: Any
    activation: str

    def __call__(self, params: Params, *parents: Array) -> Array:
        def value(field: Any) -> Array:
            return params[field] if isinstance(field, str) else field

        total = np.zeros(self.dim) + (0.0 if self.bias is None else value(self.bias))
        for weight, x in zip(map(value, self.weights), parents, strict=True):
            total = total + (anp.dot(x, weight.T) if weight.ndim == 2 else weight * x)
        return ACTIVATIONS[self.activation](total)

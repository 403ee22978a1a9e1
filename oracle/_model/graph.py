"""What a model file means: each node is activation(sum of weight @ parent + bias) + noise."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from scipy.special import expit

from .errors import Unsupported
from .files import Array

FORMAT = "igref-model/1"

K = TypeVar("K")

ACTIVATIONS: dict[str, Callable[[Any], Any]] = {
    "identity": lambda x: x,
    "tanh": np.tanh,
    "sigmoid": expit,
    "softplus": lambda x: np.logaddexp(0.0, x),
    "relu": lambda x: np.maximum(0.0, x),
    "sin": np.sin,
}


@dataclass(frozen=True, eq=False)
class Node:
    """One node. A string in place of an array names a parameter."""

    name: str
    dim: int
    inputs: dict[str, Array | str] = field(default_factory=dict)
    bias: Array | str | None = None
    activation: str = "identity"
    std: Array | str | None = None
    cov: Array | None = None
    points: Array | str | None = None
    probs: Array | None = None

    @property
    def parents(self) -> list[str]:
        return list(self.inputs)

    @property
    def linear(self) -> bool:
        return self.activation == "identity" and self.points is None


@dataclass(frozen=True)
class Query:
    """The node sets of I(a; b | given)."""

    a: tuple[str, ...]
    b: tuple[str, ...]
    given: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Model:
    """A checked model. `load_model` makes one.

    Attributes
    ----------
    params : dict
        A read-only array for each name.
    nodes : tuple of Node
        Parents first.
    query : Query
        The names in `a`, `b` and `given`.

    Examples
    --------
    >>> import oracle
    >>> model = oracle.load_model(oracle.systems.linear_cascade())
    >>> [node.name for node in model.nodes], model.query.b
    (['X', 'V', 'Y'], ('Y',))
    """

    params: dict[str, Array]
    nodes: tuple[Node, ...]
    query: Query


def resolve(model: Model, value: Array | str | None) -> Array:
    """The array that a field stands for: itself, a parameter, or zero if it was left out."""
    if value is None:
        return np.zeros(())
    return model.params[value] if isinstance(value, str) else value


def weight_matrix(model: Model, node: Node, parent: str) -> Array:
    """The weight on one parent, of shape (node's dim, parent's dim)."""
    weight = resolve(model, node.inputs[parent])
    return weight if weight.ndim == 2 else weight * np.eye(node.dim)


def bias_vector(model: Model, node: Node) -> Array:
    return resolve(model, node.bias) * np.ones(node.dim)


def noise_factor(model: Model, node: Node) -> Array:
    """The lower-triangular L for which the node's noise is L @ (standard normal draws)."""
    if node.cov is not None:
        return np.linalg.cholesky(node.cov).astype(float)
    return resolve(model, node.std) * np.eye(node.dim)


def has_full_noise(model: Model, node: Node) -> bool:
    return bool(np.diag(noise_factor(model, node)).all())


def probabilities(node: Node, count: int) -> Array:
    """The probabilities of a discrete node's `count` points, rescaled to sum to exactly 1."""
    weights = np.ones(count) if node.probs is None else node.probs
    return weights / weights.sum()


def with_params(model: Model, params: Mapping[str, Any]) -> Model:
    """The same graph with other values for some parameters. They are not checked."""
    changed = {name: np.asarray(value, dtype=float) for name, value in params.items()}
    return replace(model, params=model.params | changed)


def ancestry(graph: Mapping[K, Any], keys: Iterable[K], stop: Collection[K] = ()) -> list[K]:
    """The keys and all that they depend on, parents first, not looking behind `stop`.

    The graph lists parents first too, and each of its values names its own in `.parents`.
    """
    found = set(keys)
    for key in reversed(list(graph)):
        if key in found and key not in stop:
            found.update(graph[key].parents)
    return [key for key in graph if key in found]


def upstream(model: Model, names: Iterable[str]) -> Model:
    """The model without the nodes that have no effect on the named ones."""
    nodes = {node.name: node for node in model.nodes}
    return replace(model, nodes=tuple(nodes[name] for name in ancestry(nodes, names)))


def check_size(model: Model, most: int, method: str) -> None:
    if (total := sum(node.dim for node in model.nodes)) > most:
        raise Unsupported(f"{method} takes at most {most} coordinates, not {total}")


def fold(gradient: Array, shape: tuple[int, ...]) -> Array:
    """A gradient in a full matrix or vector, as one in the array of `shape` that spans it."""
    if gradient.ndim == 2 and len(shape) < 2:
        gradient = np.diag(gradient)
    return gradient if shape else gradient.sum()

"""A model's graph, run forward and backward by hand on many sets of draws at once.

Arrays have one row for each coordinate and one column for each set of draws.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from .files import Array
from .graph import (
    ACTIVATIONS,
    Model,
    Node,
    Query,
    bias_vector,
    fold,
    noise_factor,
    probabilities,
    resolve,
    weight_matrix,
)

Columns = NDArray[Any]
ByNode = dict[str, Columns]

# The derivative of each activation, from its argument x and its value y.
DERIVATIVES: dict[str, Callable[[Columns, Columns], Columns]] = {
    "tanh": lambda x, y: 1 - y * y,
    "sigmoid": lambda x, y: y * (1 - y),
    "softplus": lambda x, y: expit(x),
    "relu": lambda x, y: (1 + np.sign(x)) / 2,  # 1/2 marks the kink.
    "sin": lambda x, y: np.cos(x),
}


@dataclass(frozen=True)
class Layer:
    """A node with its parameters filled in. A diagonal matrix is kept as a vector."""

    node: Node
    weights: ByNode
    bias: Columns
    factor: Columns | None  # The noise is factor @ draws.
    inverse: Columns | None  # The factor's inverse, on output nodes.
    points: Columns | None  # One column for each point.


@dataclass(frozen=True)
class Pass:
    """What a forward pass leaves for a backward one."""

    draws: ByNode  # Standard normals, or for a discrete source the indices of its points.
    values: ByNode
    slopes: ByNode  # The derivative of each node's activation.


class Channel:
    """The map from a model's draws to its outputs: the query's b, with Gaussian noise."""

    def __init__(self, model: Model, dtype: Any) -> None:
        self.model, self.outputs, self.dtype = model, model.query.b, dtype
        self.layers = [self._layer(node) for node in model.nodes]

    def draw(self, count: int, rng: np.random.Generator) -> ByNode:
        """Draws from the prior, for each node that is random."""
        draws: ByNode = {}
        for layer in self.layers:
            node = layer.node
            if layer.points is not None:
                symbols = layer.points.shape[1]
                probs = None if node.probs is None else probabilities(node, symbols)
                draws[node.name] = rng.choice(symbols, count, p=probs)
            elif layer.factor is not None:
                draws[node.name] = rng.standard_normal((node.dim, count), self.dtype)
        return draws

    def forward(self, draws: ByNode, observed: ByNode) -> Pass:
        """Every node's value. An observed output keeps its value, and gets the draws that fit."""
        result = Pass(dict(draws), {}, {})
        count = next(iter(draws.values())).shape[-1]
        for layer in self.layers:
            name = layer.node.name
            if layer.points is not None:
                result.values[name] = layer.points.take(draws[name], axis=1)
                continue
            total = layer.bias
            for parent, weight in layer.weights.items():
                total = total + times(weight, result.values[parent])
            mean = ACTIVATIONS[layer.node.activation](total)
            if layer.node.activation != "identity":
                result.slopes[name] = DERIVATIVES[layer.node.activation](total, mean)
            if layer.inverse is not None and name in observed:
                result.values[name] = observed[name]
                result.draws[name] = times(layer.inverse, observed[name] - mean)
            elif layer.factor is not None:
                result.values[name] = mean + times(layer.factor, draws[name])
            else:
                result.values[name] = np.broadcast_to(mean, (layer.node.dim, count))
        return result

    def sample(self, count: int, rng: np.random.Generator) -> Pass:
        """A forward pass on fresh draws from the prior."""
        return self.forward(self.draw(count, rng), {})

    def misfit(self, run: Pass) -> Columns:
        """-log p(outputs | the other draws), up to a constant."""
        return np.sum([squared_norm(run.draws[name]) for name in self.outputs], axis=0) / 2

    def likelihood_slopes(self, run: Pass) -> ByNode:
        """The derivative of log p(outputs | the other draws) in the value of each node."""
        adjoints: ByNode = {}
        for layer in reversed(self.layers):
            name = layer.node.name
            if layer.inverse is None:
                at_mean = adjoints[name]
            else:  # An observed value stays as it is, so its children do not act on its mean.
                at_mean = times(layer.inverse.T, run.draws[name])
                accumulate(adjoints, name, -at_mean)
            self._pass_to_parents(layer, run, at_mean, adjoints)
        return adjoints

    def vjp(self, run: Pass, cotangents: ByNode) -> dict[str, Array]:
        """The sum over the columns of cotangent . d output / d parameter, at fixed draws."""
        gradient = {name: np.zeros(value.shape) for name, value in self.model.params.items()}
        adjoints = dict(cotangents)
        for layer in reversed(self.layers):
            node, adjoint = layer.node, adjoints[layer.node.name]
            if isinstance(node.points, str):
                np.add.at(gradient[node.points], run.draws[node.name], adjoint.T.astype(float))
            if isinstance(node.std, str):
                by_coordinate = np.sum(adjoint * run.draws[node.name], axis=1)
                gradient[node.std] += fold(by_coordinate, gradient[node.std].shape)
            at_total = self._pass_to_parents(layer, run, adjoint, adjoints)
            if isinstance(node.bias, str):
                gradient[node.bias] += fold(at_total.sum(axis=1), gradient[node.bias].shape)
            for parent, weight in node.inputs.items():
                if isinstance(weight, str):
                    full = at_total @ run.values[parent].T
                    gradient[weight] += fold(full, gradient[weight].shape)
        return gradient

    def _pass_to_parents(
        self, layer: Layer, run: Pass, at_mean: Columns, adjoints: ByNode
    ) -> Columns:
        """Add a node's part to its parents' adjoints. Returns the adjoint of its weighted sum."""
        derivative = run.slopes.get(layer.node.name)
        at_total = at_mean if derivative is None else at_mean * derivative
        for parent, weight in layer.weights.items():
            accumulate(adjoints, parent, times(weight.T, at_total))
        return at_total

    def _layer(self, node: Node) -> Layer:
        model = self.model
        weights = {name: self._compact(weight_matrix(model, node, name)) for name in node.inputs}
        bias = bias_vector(model, node)[:, None].astype(self.dtype)
        factor = inverse = points = None
        if node.points is not None:
            points = resolve(model, node.points).T.astype(self.dtype)
        if node.std is not None or node.cov is not None:
            factor = self._compact(noise_factor(model, node))
        if node.name in self.outputs:
            inverse = self._compact(np.linalg.inv(noise_factor(model, node)))
        return Layer(node, weights, bias, factor, inverse, points)

    def _compact(self, matrix: Columns) -> Columns:
        if np.array_equal(matrix, np.diag(np.diag(matrix))):
            return np.diag(matrix).astype(self.dtype)
        return matrix.astype(self.dtype)


def sample_rows(
    model: Model, sets: Sequence[Sequence[str]], count: int, rng: np.random.Generator
) -> list[Array]:
    """Draws of the model. For each set of nodes, their values side by side, a row for each draw."""
    values = Channel(replace(model, query=Query((), ())), float).sample(count, rng).values
    return [np.vstack([np.empty((0, count)), *(values[n] for n in names)]).T for names in sets]


def times(matrix: Columns, columns: Columns) -> Columns:
    """matrix @ columns, where a vector stands for a diagonal matrix."""
    return matrix @ columns if matrix.ndim == 2 else matrix[:, None] * columns


def squared_norm(columns: Columns) -> Columns:
    return np.einsum("ij,ij->j", columns, columns)


def accumulate(totals: ByNode, name: str, term: Columns) -> None:
    totals[name] = totals[name] + term if name in totals else term

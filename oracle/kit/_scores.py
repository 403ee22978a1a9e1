"""Exact scores on a small nonlinear graph, for the staged vectors.

By Fisher's identity, s(target | given) = E[d log p(all nodes) / d target | target, given]. The
nodes that are not observed are summed out on a grid, so each must be a scalar or a discrete root.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from .._files import Array
from .._model import ACTIVATIONS, Model, Node, bias_vector, resolve, upstream, weight_matrix

Names = tuple[str, ...]
Values = dict[str, Array]  # For each node, an array of shape (rows, dim).

# For nodes of order one with a std from 0.3 up. A finer or longer grid changes only the rounding.
GRID = np.linspace(-9.0, 9.0, 241)

SLOPES: dict[str, Callable[[Array], Array]] = {
    "identity": np.ones_like,
    "tanh": lambda x: 1 - np.tanh(x) ** 2,
}


def weighted_sum(model: Model, node: Node, values: Values) -> Array:
    """What the node's activation acts on."""
    parts = (values[parent] @ weight_matrix(model, node, parent).T for parent in node.inputs)
    return bias_vector(model, node) + sum(parts)


def score(model: Model, target: Names, given: Names, values: Values) -> Array:
    """s(target | given) at each row of the nodes' values."""
    model = upstream(model, target + given)
    hidden = [node for node in model.nodes if node.name not in target + given]
    states = [
        GRID[:, None] if node.points is None else resolve(model, node.points) for node in hidden
    ]
    picks = np.array(list(itertools.product(*(range(len(each)) for each in states))), dtype=int)
    grid, log_prior = {}, np.zeros(len(picks))
    for node, points, pick in zip(hidden, states, picks.T, strict=True):
        grid[node.name] = points[pick]
        if node.probs is not None:
            log_prior += np.log(node.probs[pick])

    def at(row: int) -> Array:
        seen = {name: np.tile(values[name][row], (len(picks), 1)) for name in target + given}
        log_density, slopes = _log_density(model, grid | seen)
        return softmax(log_prior + log_density) @ np.hstack([slopes[name] for name in target])

    return np.array([at(row) for row in range(len(values[target[0]]))])


def _log_density(model: Model, values: Values) -> tuple[Array, Values]:
    """The log density of the noise in these values, up to a constant, and its slope in each."""
    log_densities = []
    slopes = {name: np.zeros(value.shape) for name, value in values.items()}
    for node in (node for node in model.nodes if node.points is None):
        total, variance = weighted_sum(model, node, values), resolve(model, node.std) ** 2
        noise = values[node.name] - ACTIVATIONS[node.activation](total)
        log_densities.append(-np.sum(noise**2 / variance, axis=1) / 2)
        slopes[node.name] -= noise / variance
        pull = noise / variance * SLOPES[node.activation](total)
        for parent in node.inputs:
            slopes[parent] += pull @ weight_matrix(model, node, parent)
    return np.sum(log_densities, axis=0), slopes

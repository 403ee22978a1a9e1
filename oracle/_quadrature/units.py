"""A model file as a graph of scalar units."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg
from scipy.cluster.hierarchy import DisjointSet

from .._model.files import Array
from .._model.graph import (
    ACTIVATIONS,
    Model,
    Node,
    ancestry,
    bias_vector,
    check_size,
    has_full_noise,
    noise_factor,
    probabilities,
    resolve,
    weight_matrix,
)

Key = tuple[str, int | str]  # A node's name, and which of its coordinates or helpers this is.
Keys = frozenset[Key]

MAX_COORDINATES = 512


@dataclass(frozen=True)
class Unit:
    """activation(sum of weight * input + bias) + N(0, std^2), with no weight equal to zero.

    A discrete root is one unit with `probs`, which draws an index, and for each coordinate a
    unit that looks the index up in its `table`.
    """

    inputs: tuple[tuple[Key, float], ...] = ()
    bias: float = 0.0
    activation: str = "identity"
    std: float = 0.0
    probs: tuple[float, ...] = ()
    table: tuple[float, ...] = ()

    @property
    def parents(self) -> list[Key]:
        return [key for key, _ in self.inputs]

    @property
    def random(self) -> bool:
        return bool(self.std or self.probs)

    def mean(self, values: Mapping[Key, Any]) -> Any:
        """The unit less its noise, from its parents' values."""
        total: Any = self.bias + sum(weight * values[key] for key, weight in self.inputs)
        if self.table:
            total = np.take(self.table, np.asarray(total, dtype=int))
        return ACTIVATIONS[self.activation](total)


Units = dict[Key, Unit]  # Parents first.


def sources(units: Units, keys: Iterable[Key], known: Keys = frozenset()) -> Keys:
    """The nearest random or `known` units, of which the keys are a noiseless function."""
    stop = known | {key for key, unit in units.items() if unit.random}
    return stop.intersection(ancestry(units, keys, stop))


def groups(parents: Mapping[Key, Iterable[Key]], cut: Keys = frozenset()) -> DisjointSet:
    """The connected parts, when each unit joins its `parents`, and `cut` joins nothing."""
    group = DisjointSet(parents)
    for key in parents:
        for pair in pairwise({key, *parents[key]} - cut):
            group.merge(*pair)
    return group


def sample(units: Units, keys: Iterable[Key], count: int) -> dict[Key, Array]:
    """Always the same draws of these units and their ancestors."""
    rng, values = np.random.default_rng(0), dict[Key, Array]()
    for key in ancestry(units, keys):
        unit = units[key]
        if unit.probs:
            values[key] = rng.choice(len(unit.probs), count, p=unit.probs).astype(float)
        else:
            values[key] = unit.mean(values) + unit.std * rng.standard_normal(count)
    return values


def mean_of(units: Units, key: Key, inputs: Sequence[Key]) -> Callable[..., Any]:
    """A unit less its noise, as a function of the `inputs`, through the noiseless units between."""
    between = [each for each in ancestry(units, units[key].parents, inputs) if each not in inputs]

    def mean(*arrays: Array) -> Any:
        values: dict[Key, Any] = dict(zip(inputs, arrays, strict=True))
        for step in [*between, key]:
            values[step] = units[step].mean(values)
        return values[key]

    return mean


class Scalars:
    """The splitting of a model's nodes into units: one for each coordinate, and some helpers."""

    def __init__(self, model: Model) -> None:
        check_size(model, MAX_COORDINATES, "quadrature")
        self._model, self._nodes = model, {node.name: node for node in model.nodes}
        # Any invertible map of an output keeps its information. For Y = W u + noise, whitening
        # and the Q of a QR factorisation make W triangular, and diagonal if it only mixed.
        parents = {parent for node in model.nodes for parent in node.inputs}
        self.rotations = {
            node.name: linalg.qr(_whitened(model, node), pivoting=True)[0].T
            for node in model.nodes
            if node.inputs and node.name not in parents and node.linear
            if has_full_noise(model, node)
        }

    def keys(self, names: Iterable[str]) -> list[Key]:
        return [(name, i) for name in names for i in range(self._nodes[name].dim)]

    def units(self, model: Model) -> Units:
        """The units of this model, at its own parameters or at nearby ones."""
        units: Units = {}
        for node in model.nodes:
            inputs = self.keys(node.inputs)
            if node.points is not None:
                units |= _discrete(node, resolve(model, node.points))
            elif node.name in self.rotations:
                weights = self.rotations[node.name] @ _whitened(model, node)
                weights[abs(weights) < 1e-11 * linalg.norm(weights, axis=0)] = 0.0
                for key, row in zip(self.keys([node.name]), weights, strict=True):
                    units[key] = Unit(_nonzero(inputs, row), std=1.0)
            else:
                units |= _continuous(model, node, inputs)
        return units

    def values_of_units(self, names: Sequence[str], columns: Array) -> dict[Key, Array]:
        """The units' values, from those of the named nodes side by side."""
        values = dict(zip(self.keys(names), columns.T, strict=True))
        for name in self.rotations.keys() & set(names):
            keys, bias = self.keys([name]), bias_vector(self._model, self._nodes[name])
            centred = np.array([values[key] for key in keys]) - bias[:, None]
            values.update(zip(keys, self._to_units(name) @ centred, strict=True))
        return values

    def scores_of_nodes(self, names: Sequence[str], scores: dict[Key, Array]) -> Array:
        """The scores of the named nodes side by side, from those of their units."""
        blocks = []
        for name in names:
            block = np.column_stack([scores[key] for key in self.keys([name])])
            blocks.append(block @ self._to_units(name) if name in self.rotations else block)
        return np.hstack(blocks)

    def _to_units(self, name: str) -> Array:
        return self.rotations[name] @ linalg.inv(noise_factor(self._model, self._nodes[name]))


def _discrete(node: Node, points: Array) -> Units:
    units: Units = {(node.name, "index"): Unit(probs=tuple(probabilities(node, len(points))))}
    for i, column in enumerate(points.T):
        units[node.name, i] = Unit((((node.name, "index"), 1.0),), table=tuple(column.tolist()))
    return units


def _continuous(model: Model, node: Node, inputs: list[Key]) -> Units:
    """Correlated noise is a chain: each coordinate's noise is regressed on the earlier ones."""
    rows = zip(_weights(model, node), bias_vector(model, node), strict=True)
    means = [Unit(_nonzero(inputs, row), float(bias), node.activation) for row, bias in rows]
    factor = noise_factor(model, node)
    stds = abs(np.diag(factor)).tolist()
    if node.cov is None:
        return {(node.name, i): replace(mean, std=stds[i]) for i, mean in enumerate(means)}
    regression = np.tril(-np.diag(stds) @ linalg.inv(factor), -1)
    mean_keys: list[Key] = [(node.name, f"mean {i}") for i in range(node.dim)]
    keys: list[Key] = [(node.name, i) for i in range(node.dim)]
    units = dict(zip(mean_keys, means, strict=True))
    for i, row in enumerate(regression):
        weights = np.concatenate([np.eye(node.dim)[i] - row, row])
        units[keys[i]] = Unit(_nonzero(mean_keys + keys, weights), std=stds[i])
    return units


def _weights(model: Model, node: Node) -> Array:
    blocks = [weight_matrix(model, node, parent) for parent in node.inputs]
    return np.hstack([np.empty((node.dim, 0)), *blocks])


def _whitened(model: Model, node: Node) -> Array:
    return linalg.solve_triangular(noise_factor(model, node), _weights(model, node), lower=True)


def _nonzero(keys: list[Key], weights: Array) -> tuple[tuple[Key, float], ...]:
    return tuple((key, w) for key, w in zip(keys, weights.tolist(), strict=True) if w)

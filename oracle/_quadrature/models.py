"""Quadrature for a model file: split it into scalar units, and those into independent groups.

The information is the sum over the groups, which is how eight parallel channels cost eight small
grids and not one in sixteen dimensions.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from .._answer import Answer, Estimate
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
    with_params,
)
from .differences import finite_difference
from .grid import Variable
from .refinement import Problem, refine
from .units import Key, Keys, Unit, Units, groups, noisy_query, sources

MAX_COORDINATES = 512


def solve_by_quadrature(model: Model) -> Answer:
    quadrature = Quadrature(model)
    mi = quadrature.mi({})
    gradient = finite_difference(quadrature.mi, model.params)
    error = {"mi": mi.error, "gradient": gradient.error}
    return Answer(mi.value, gradient.value, error, method="quadrature")


class Quadrature:
    """The information of a model's query, at its parameters and near them."""

    def __init__(self, model: Model) -> None:
        check_size(model, MAX_COORDINATES, "quadrature")
        self._model = model
        self._keys: dict[str, list[Key]] = {
            node.name: [(node.name, i) for i in range(node.dim)] for node in model.nodes
        }
        self._query: list[Keys] = [
            frozenset(key for name in names for key in self._keys[name])
            for names in (model.query.a, model.query.b, model.query.given)
        ]
        # Any invertible map of an output keeps its information. For Y = W u + noise, whitening
        # and the Q of a QR factorisation make W triangular, and diagonal if it only mixed.
        parents = {parent for node in model.nodes for parent in node.inputs}
        self._rotations = {
            node.name: linalg.qr(_whitened(model, node), pivoting=True)[0].T
            for node in model.nodes
            if node.inputs and node.name not in parents and node.linear
            if has_full_noise(model, node)
        }
        units = self._units(model)
        self._group = groups(units, units)
        self._grids: dict[Any, tuple[dict[Any, float], float]] = {}
        self._known: dict[Any, Estimate[float]] = {}

    def mi(self, params: Mapping[str, Any]) -> Estimate[float]:
        """The information with these parameters changed: right to first order in the change.

        A change may leak one group into a rotated output of another. The leak is left out: it is
        independent of that group, so to first order it acts as a bias, which changes nothing.
        """
        units = self._units(with_params(self._model, params))
        for name in self._rotations:
            for key in self._keys[name]:
                own = self._group.subset(key)
                inputs = tuple(pair for pair in units[key].inputs if pair[0] in own)
                units[key] = replace(units[key], inputs=inputs)
        parts = [
            self._group_mi({key: unit for key, unit in units.items() if key in group})
            for group in groups(units, units).subsets()
        ]
        return Estimate(sum(part.value for part in parts), sum(part.error for part in parts))

    def _group_mi(self, units: Units) -> Estimate[float]:
        """A grid is refined when a structure is first met, and kept for nearby parameters."""
        content = tuple(units.items())
        if content not in self._known:
            a, b, given = noisy_query(units, *(keys.intersection(units) for keys in self._query))
            needed = [key for key in ancestry(units, a | b | given) if units[key].random]
            problem = Problem({key: _variable(units, key) for key in needed}, a, b, given)
            structure = (a, b, given, *((k, v.parents) for k, v in problem.variables.items()))
            if not a or not b:
                return Estimate(0.0, 0.0)
            if structure not in self._grids:
                estimate, steps = refine(problem)
                self._grids[structure] = steps, estimate.error
            steps, error = self._grids[structure]
            self._known[content] = Estimate(max(problem.on_grid(steps)[0], 0.0), error)
        return self._known[content]

    def _units(self, model: Model) -> Units:
        units: Units = {}
        for node in model.nodes:
            keys = self._keys[node.name]
            inputs = [key for parent in node.inputs for key in self._keys[parent]]
            if node.points is not None:
                units |= _discrete(node, resolve(model, node.points))
            elif node.name in self._rotations:
                weights = self._rotations[node.name] @ _whitened(model, node)
                weights[abs(weights) < 1e-11 * linalg.norm(weights, axis=0)] = 0.0
                for key, row in zip(keys, weights, strict=True):
                    units[key] = Unit(_nonzero(inputs, row), std=1.0)
            else:
                units |= _continuous(model, node, inputs)
        return units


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


def _variable(units: Units, key: Key) -> Variable:
    """A random unit as a function of the nearest random units, through all noiseless ones."""
    unit = units[key]
    if unit.probs:
        return Variable(probs=np.array(unit.probs))
    nearest = sources(units, unit.parents)
    parents = tuple(other for other in units if other in nearest)
    between = [other for other in ancestry(units, unit.parents, nearest) if other not in nearest]

    def mean(*inputs: Array) -> Any:
        values: dict[Key, Any] = dict(zip(parents, inputs, strict=True))
        for step in [*between, key]:
            total: Any = units[step].bias + sum(w * values[k] for k, w in units[step].inputs)
            if units[step].table:
                total = np.take(units[step].table, np.asarray(total, dtype=int))
            values[step] = ACTIVATIONS[units[step].activation](total)
        return values[key]

    return Variable(parents, mean, unit.std)

"""Quadrature for a model file: split it into scalar units, and those into independent groups.

The information is the sum over the groups, which is how eight parallel channels cost eight small
grids and not one in sixteen dimensions.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from .._answer import Answer, Estimate
from .._model.graph import (
    Model,
    ancestry,
    with_params,
)
from .differences import extrapolated_gradient
from .grid import Variable
from .query import noisy_query
from .refinement import Problem, refine
from .units import Key, Scalars, Units, groups, mean_of, sources


def solve_by_quadrature(model: Model) -> Answer:
    quadrature = Quadrature(model)
    mi = quadrature.mi({})
    gradient = extrapolated_gradient(quadrature.mi, model.params, may_round=False)
    error = {"mi": mi.error, "gradient": gradient.error}
    return Answer(mi.value, gradient.value, error, method="quadrature")


class Quadrature:
    """The information of a model's query, at its parameters and near them."""

    def __init__(self, model: Model) -> None:
        self._model, self._scalars = model, Scalars(model)
        sets = (model.query.a, model.query.b, model.query.given)
        self._query = [frozenset(self._scalars.keys(names)) for names in sets]
        self._group = _independent_groups(self._scalars.units(model))
        self._grids: dict[Any, tuple[dict[Any, float], float]] = {}
        self._known: dict[Any, Estimate[float]] = {}

    def mi(self, params: Mapping[str, Any]) -> Estimate[float]:
        """The information with these parameters changed: right to first order in the change.

        A change may leak one group into a rotated output of another. The leak is left out: it is
        independent of that group, so to first order it acts as a bias, which changes nothing.
        """
        units = self._scalars.units(with_params(self._model, params))
        for key in self._scalars.keys(self._scalars.rotations):
            own = self._group.subset(key)
            inputs = tuple(pair for pair in units[key].inputs if pair[0] in own)
            units[key] = replace(units[key], inputs=inputs)
        parts = [
            self._group_mi({key: unit for key, unit in units.items() if key in group})
            for group in _independent_groups(units).subsets()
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


def _independent_groups(units: Units) -> DisjointSet:
    return groups({key: unit.parents for key, unit in units.items()})


def _variable(units: Units, key: Key) -> Variable:
    """A random unit as a function of the nearest random units, through all noiseless ones."""
    unit = units[key]
    if unit.probs:
        return Variable(probs=np.array(unit.probs))
    nearest = sources(units, unit.parents)
    parents = tuple(other for other in units if other in nearest)
    return Variable(parents, mean_of(units, key, parents), unit.std)

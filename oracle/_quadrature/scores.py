"""The score of a model's nodes, by Fisher's identity on the grid:

    s(y | c) = E[d log p(all units) / dy | y, c].

The rows of y and c are one more variable of the grid, ROW. Each observed unit gives a table of
likelihoods, and the grid sums out the hidden units.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._model.errors import Unsupported, no_density
from .._model.files import Array
from .._model.graph import Model
from .differences import Step, central_difference
from .grid import Grid, Variable
from .refinement import COVERING_DRAWS, PILOT_ROWS, check_within_reach, covering_step, settled
from .units import Key, Keys, Scalars, Units, groups, mean_of, sample, sources

ROW: Key = ("", "row")
Values = dict[Key, Array]  # For each unit, an entry for each row.

# All of these are empirical.
BLOCK_CELLS = 2**19  # The cells in a table for many rows, to fit the processor's cache,
MOST_CELLS = 1e6  # and in the table for one row.
FIRST_ROWS = 2  # The steps settle on so few rows first, which makes a refusal quick.
STEP = 1e-5  # The step for the derivative of a unit's children, in its noise stds.
SHARP = 1e-6  # A noise this small beside discrete values picks the nearest of them.

# For y = g(t): t, g'(t) and g''(t) / g'(t), each from y.
INVERSES: dict[str, Callable[[Array], tuple[Any, Any, Any]]] = {
    "identity": lambda y: (y, 1.0, 0.0),
    "tanh": lambda y: (np.arctanh(y), 1 - y**2, -2 * y),
    "sigmoid": lambda y: (np.log(y / (1 - y)), y * (1 - y), 1 - 2 * y),
    "softplus": lambda y: (y + np.log(-np.expm1(-y)), -np.expm1(-y), np.exp(-y)),
}


class QuadratureScore:
    """s(of | given), for a model that has only those nodes and their ancestors."""

    def __init__(self, model: Model, of: tuple[str, ...], given: tuple[str, ...]) -> None:
        self._scalars, self._of, self._given = Scalars(model), of, given
        units = self._units = self._scalars.units(model)
        targets, conditions = self._scalars.keys(of), self._scalars.keys(given)
        self._chains = {key: _invertible_chain(units, key) for key in targets + conditions}
        moved = [self._chains[key][-1] for key in targets if sources(units, [key])]
        known = [self._chains[key][-1] for key in conditions]
        for key in moved:
            if (moved + known).count(key) > 1:
                raise no_density(key[0], given)
        parts = _independent_parts(units, frozenset(moved), frozenset(moved + known))
        self._parts = [(part, *part.first_grid()) for part in parts]

    def __call__(self, y: Array, c: Array) -> Array:
        values = self._observed(np.hstack([y, c]))
        scores: Values = defaultdict(lambda: np.zeros(len(y)))
        for part, steps, spread in self._parts:
            found, _ = settled(partial(part.scores, values), steps, spread)
            for key, column in zip(part.targets, found.T, strict=True):
                scores[key] += column
        for key in self._scalars.keys(self._of):
            chain = self._chains[key]
            for child, parent in reversed(list(pairwise(chain))):
                # For y = g(w v + b), p(y) = p(v) / |w g'|.
                unit = self._units[child]
                _, derivative, curvature = INVERSES[unit.activation](values[child])
                scores[child] = (scores[parent] / unit.inputs[0][1] - curvature) / derivative
        return self._scalars.scores_of_nodes(self._of, scores)

    def _observed(self, columns: Array) -> Values:
        """The values of the named nodes' units, and of the units that those reveal."""
        values = self._scalars.values_of_units(self._of + self._given, columns)
        for chain in self._chains.values():
            for child, parent in pairwise(chain):
                unit = self._units[child]
                with np.errstate(all="ignore"):
                    total = INVERSES[unit.activation](values[child])[0]
                if not np.isfinite(total).all():
                    raise Unsupported(f"a value of node {child[0]!r} is outside its range")
                values[parent] = (total - unit.bias) / unit.inputs[0][1]
        return values


def _invertible_chain(units: Units, key: Key) -> list[Key]:
    """The unit, and then its parent for as long as it is a noiseless, invertible function of it."""
    unit = units[key]
    if unit.random or unit.table or len(unit.inputs) != 1 or unit.activation not in INVERSES:
        return [key]
    behind = sources(units, [key])
    if not any(units[source].std for source in behind):  # Symbols may saturate the activation.
        return [key]
    return [key, *_invertible_chain(units, unit.parents[0])]


@dataclass(frozen=True)
class Part:
    """Units whose densities share hidden units. Each part adds its own term to the score."""

    units: Units
    parents: dict[Key, list[Key]]  # For each member, the nearest random or observed units.
    observed: Keys
    targets: list[Key]

    def first_grid(self) -> tuple[dict[Key, float], Array]:
        """Steps that serve for ordinary rows, and the targets' standard deviations."""
        draws = sample(self.units, self.parents, COVERING_DRAWS)
        pilot = {key: column[:1] for key, column in draws.items()}
        gridded = [key for key in self.parents if key not in self.observed and self.units[key].std]
        self.scores(pilot, dict.fromkeys(gridded, 1.0))  # Too large a grid is refused at once.

        def children(parent: Key, moved: Array) -> Array:
            """The means of the units that see this one, in their own stds."""
            values, columns = draws | {parent: moved}, [0 * moved]
            for key, parents in self.parents.items():
                if parent in parents:
                    mean = mean_of(self.units, key, parents)(*(values[each] for each in parents))
                    columns.append(mean / self.units[key].std)
            return np.column_stack(columns)

        steps = {
            key: covering_step(draws[key], self.units[key].std, partial(children, key))[0]
            for key in gridded
        }
        spread = np.array([draws[key].std() for key in self.targets])
        for count in (FIRST_ROWS, PILOT_ROWS):
            rows = {key: column[:count] for key, column in draws.items()}
            steps = settled(partial(self.scores, rows), steps, spread)[1]
        return steps, spread

    def scores(self, values: Values, steps: dict[Key, float]) -> Array:
        """d log p / d target, with a column for each target. The rows go in blocks."""
        count, blocks, start, size = len(values[self.targets[0]]), [], 0, 1
        while start < count:
            block = {key: column[start : start + size] for key, column in values.items()}
            scores, cells = self._on_grid(block, steps)
            blocks.append(scores)
            start, size = start + size, int(np.clip(size * BLOCK_CELLS / cells, 1, 16 * size))
        return np.vstack(blocks)

    def _on_grid(self, values: Values, steps: dict[Key, float]) -> tuple[Array, float]:
        """The scores for one block, and the cells that its largest table took."""
        count = len(values[self.targets[0]])
        variables = {key: self._variable(key, values) for key in self.parents}
        hidden = {key: each for key, each in variables.items() if key not in self.observed}
        grid = Grid({ROW: Variable(probs=np.ones(count)), **hidden}, steps, count * MOST_CELLS)

        # Each density that a target is in has a table over ROW and the hidden units beside it.
        axes = {key: tuple(dict.fromkeys((ROW, *each.parents))) for key, each in variables.items()}
        means = {key: grid.mean_table(each, axes[key]) for key, each in variables.items()}
        log_likelihoods: dict[tuple[Any, ...], Any] = defaultdict(float)
        for key in self.observed.intersection(variables):
            std = self.units[key].std or SHARP * (np.ptp(means[key]) or 1.0)
            residual = (values[key].reshape(-1, *[1] * (len(axes[key]) - 1)) - means[key]) / std
            log_likelihoods[axes[key]] -= residual**2 / 2
        evidence = [(names, _likelihood_ratios(table)) for names, table in log_likelihoods.items()]

        posteriors: dict[tuple[Any, ...], Array] = {}
        scores = np.zeros((count, len(self.targets)))
        for key, variable in variables.items():
            moved = [each for each in self.targets if each == key or each in self.parents[key]]
            if not moved:
                continue
            names = axes[key] if key in self.observed else (*axes[key], key)
            if names not in posteriors:
                posteriors[names] = _normalised(grid.marginal(list(names), evidence))
            # The derivative of log N(value; mean, std^2) in the mean, summed over the posterior.
            posterior, mean = posteriors[names], means[key]
            if key in self.observed:
                value = values[key].reshape(-1, *[1] * (mean.ndim - 1))
                at_mean = posterior * (value - mean) / variable.noise**2
            else:
                at_mean = np.sum(posterior * (grid.points[key] - mean[..., None]), axis=-1)
                at_mean /= variable.noise**2
            for target in moved:
                chain = -1.0 if target == key else self._mean_derivative(grid, key, values, target)
                scores[:, self.targets.index(target)] += (at_mean * chain).reshape(count, -1).sum(1)
        return scores, grid.cells

    def _mean_derivative(self, grid: Grid, key: Key, values: Values, target: Key) -> Array:
        """The derivative of a unit's mean in an observed parent."""

        def mean(params: dict[str, Any]) -> Array:
            variable = self._variable(key, values | {target: values[target] + params["shift"]})
            return grid.mean_table(variable, variable.parents)

        step = Step("shift", (), STEP * self.units[target].std)
        return central_difference(mean, {"shift": 0.0}, step)

    def _variable(self, key: Key, values: Values) -> Variable:
        """The unit as a variable of the grid. It sees its observed parents through ROW."""
        unit, parents = self.units[key], self.parents[key]
        if unit.probs:
            return Variable(probs=np.array(unit.probs))
        seen = [parent for parent in parents if parent in self.observed]
        hidden = [parent for parent in parents if parent not in self.observed]
        mean = mean_of(self.units, key, seen + hidden)
        if not seen:
            return Variable(tuple(hidden), mean, unit.std)

        def mean_by_row(row: Array, *inputs: Array) -> Any:
            return mean(*(values[parent][row.astype(int)] for parent in seen), *inputs)

        return Variable((ROW, *hidden), mean_by_row, unit.std)


def _independent_parts(units: Units, targets: Keys, observed: Keys) -> list[Part]:
    """The parts that some target is in. The others do not change with the targets."""
    members = [key for key, unit in units.items() if unit.random or key in observed]
    parents = {}
    for key in members:
        nearest = sources(units, units[key].parents, observed)
        parents[key] = [other for other in members if other in nearest]
    links = groups({key: [p for p in parents[key] if p not in observed] for key in members})
    parts = []
    for group in links.subsets():
        own = {key: parents[key] for key in members if key in group}
        involved = group.union(*own.values())
        if not (moved := [key for key in members if key in targets & involved]):
            continue
        for key in group & observed:
            continuous = any(units[parent].std for parent in own[key] if parent not in observed)
            if not units[key].random and continuous:
                raise Unsupported(f"quadrature needs noise on node {key[0]!r} to give this score")
            if not units[key].random and targets & {key, *own[key]}:
                raise no_density(min(targets & {key, *own[key]})[0], "the other nodes")
        parts.append(Part(units, own, observed, moved))
    return parts


def _likelihood_ratios(log_table: Array) -> Array:
    """Each row's likelihoods over its largest, floored where subnormal numbers would be slow."""
    largest = log_table.max(axis=tuple(range(1, log_table.ndim)), keepdims=True)
    return np.exp(np.maximum(log_table - largest, -200.0))


def _normalised(joint: Array) -> Array:
    total = joint.sum(axis=tuple(range(1, joint.ndim)), keepdims=True)
    check_within_reach(total)
    return joint / total

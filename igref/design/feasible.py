"""The set that an ascent stays in: the user's constraints, and what keeps the graph valid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from ..model.dag import DAG, check_is_dag
from ..model.objective import Objective
from ..model.params import Layout
from .budget import Budget, budget_of
from .constraints import Box, Constraint, Cost, Part, Simplex, entry_bounds, project
from .domains import MARGIN, POWER_MARGIN, Domain, inset, levels_and_weights, nearest_valid, roots
from .projection import Bounds, Inequalities

Constraints = Constraint | Sequence[Constraint] | None


@dataclass(frozen=True)
class FeasibleSet:
    """The intersection of the `parts`, the `domains` and the `budgets`."""

    layout: Layout
    parts: list[Part]
    limits: Bounds  # that the parts set for each entry
    groups: list[np.ndarray]  # sets of tuned positions in η, each with one step size
    domains: Sequence[Domain] = ()
    budgets: Sequence[Budget] = ()
    start_domains: Sequence[Domain] = ()  # the domains, with the wider margins that a start keeps

    @cached_property
    def edges(self) -> Bounds:
        """The floor and the ceiling of each entry at which the graph has no derivative."""
        return self._bounds_of([d for d in self.domains if d.kind in ("level", "root")])

    @cached_property
    def bounds(self) -> Bounds:
        """The limits, narrowed to the domains."""
        floor, ceiling = self._bounds_of([d for d in self.domains if d.kind != "covariance"])
        low, high = self.limits
        # A margin gives way to a tighter cap, unless the cap leaves no valid value.
        floor = np.where(high > np.maximum(low, 0), np.minimum(floor, high), floor)
        low = np.maximum(low, floor)
        return np.array([low, np.maximum(np.minimum(high, ceiling), low)])

    @cached_property
    def inequalities(self) -> list[Inequalities]:
        """What the parts ask beyond their bounds."""
        parts = [(each, group) for each, group in self.parts if not isinstance(each, Box)]
        return [constraint._inequalities(group, self.layout) for constraint, group in parts]

    def _bounds_of(self, domains: list[Domain]) -> Bounds:
        low, high = bounds = entry_bounds([], self.layout)
        for domain in domains:
            low[domain.slot.positions], high[domain.slot.positions] = domain.floor, domain.ceiling
        return bounds

    def project(self, eta: np.ndarray, rates: np.ndarray | None = None) -> np.ndarray:
        """A nearest point. A budget that spans groups is met by each in proportion to its rate."""
        if not self.budgets:
            return self._in_parts_and_domains(eta)
        rates = self.mean_squares(eta) if rates is None else rates
        others = partial(replace(self, budgets=self.budgets[1:]).project, rates=rates)
        return self.budgets[0].nearest(eta, np.where(rates, rates, rates.max() or 1.0), others)

    def _in_parts_and_domains(self, eta: np.ndarray) -> np.ndarray:
        matrices = [domain for domain in self.domains if domain.kind == "covariance"]
        cones = [(domain.inequalities(), domain.slot.positions.ravel()) for domain in matrices]
        found = project(eta, self.parts, self.layout, self.bounds, cones)
        return nearest_valid(matrices, found)  # exactly, where the cuts leave a rounding error

    def first_point(self, eta: np.ndarray) -> np.ndarray:
        """A nearest point that is far enough from the domains' edges to start an ascent."""
        return replace(self, domains=self.start_domains).project(eta)

    def near(self, eta: np.ndarray) -> "FeasibleSet":
        """The trust region of a step from `eta`: the set, with each domain narrowed around it."""
        return replace(self, domains=[d.near(eta) for d in self.domains]) if self.domains else self

    def without_margins(self) -> "FeasibleSet":
        """The set in which a level may fall to zero."""
        return replace(
            self, domains=[replace(d, floor=0 * d.floor) for d in self.domains if d.kind != "root"]
        )

    def random_move(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A Gaussian move of the tuned entries, of about the size that `eta` has."""
        return np.sqrt(self.mean_squares(eta)) * rng.standard_normal(len(eta))

    def mean_squares(self, eta: np.ndarray) -> np.ndarray:
        """For each entry, the mean square of its group, or 1 if that is zero."""
        squares = np.zeros_like(eta)
        for group in self.groups:
            squares[group] = np.mean(eta[group] ** 2) or 1.0
        return squares

    def random_point(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A start that is uniform in a finite box, and elsewhere Gaussian of the size of `eta`."""
        eta = np.where(self.layout.tuned, self.random_move(eta, rng), eta)
        for domain in self.domains:
            if domain.kind != "covariance" and (domain.floor >= 0).all():
                eta[domain.slot.positions] = np.abs(eta[domain.slot.positions])
        boxed = np.isfinite(self.limits).all(axis=0)
        eta[boxed] = rng.uniform(*self.limits[:, boxed])
        return self.first_point(eta)


def feasible_set(dag: DAG, constraint: Constraints, layout: Layout, eta: np.ndarray) -> FeasibleSet:
    """The set for an ascent of `dag` that starts near `eta`."""
    check_is_dag(dag)
    listed = constraint if isinstance(constraint, list | tuple) else [constraint]
    on_params, on_means = [], []
    for part in listed:
        if isinstance(part, Cost) and isinstance(part._cost, Objective):
            on_means.append(part)
        elif isinstance(part, Constraint):
            on_params.append(part)
        elif part is not None:
            raise TypeError(
                f"{part!r:.40} is no constraint; use Ball, Sphere, Box, Simplex or Cost"
            )

    parts = _parts(on_params, layout, eta)
    inside, limits = project(eta, parts, layout), entry_bounds(parts, layout)
    of_laws = partial(levels_and_weights, dag, layout, inside, limits[0].clip(0))
    under_roots = roots(dag, layout, inside, limits, of_laws())
    domains, start_domains = (
        [*of_laws(margin), *(inset(root, inside, margin) for root in under_roots)]
        for margin in (POWER_MARGIN, MARGIN)
    )
    # Weights that no constraint names keep their sum, which changes no probability.
    free = _others(layout, [group for _, group in parts])
    for group in (domain.slot.positions for domain in domains if domain.kind == "weights"):
        if eta[group].sum() > 0 and np.isin(group, free).all():
            parts.append((Simplex(eta[group].sum()), group))
    feasible = FeasibleSet(
        layout, parts, limits, _groups(parts, layout), domains, (), start_domains
    )
    valid = feasible.first_point(eta)
    budgets = [budget_of(dag, cost._cost, cost._budget.item(), layout, valid) for cost in on_means]
    return replace(feasible, budgets=budgets)


def _parts(constraints: list[Constraint], layout: Layout, eta: np.ndarray) -> list[Part]:
    """Each constraint with its positions. One without names takes those that are left, or all."""
    parts: list[Part] = []
    tuned = np.flatnonzero(layout.tuned)
    for constraint in constraints:
        free = _others(layout, [group for _, group in parts])
        group = constraint._group(layout, free if free.size else tuned)
        held = np.setdiff1d(group if group.size else np.arange(layout.size), tuned)
        if held.size:
            raise ValueError(
                f"parameter {layout.name_of(held[0])!r} is fixed, so no constraint can move it; "
                "leave it out of the constraint's names, or out of fixed="
            )
        constraint._check(eta, group, layout)
        parts.append((constraint, group))
    return parts


def _groups(parts: list[Part], layout: Layout) -> list[np.ndarray]:
    """The entries that constraints tie together, and then those of each other parameter."""
    tied: list[np.ndarray] = []
    for group in (group for constraint, group in parts if not isinstance(constraint, Box)):
        overlapping = [other for other in tied if np.isin(other, group).any()]
        tied = [other for other in tied if not np.isin(other, group).any()]
        tied.append(reduce(np.union1d, overlapping, group))
    alone, owners = _others(layout, tied), layout.owners
    return tied + [alone[owners[alone] == owner] for owner in np.unique(owners[alone])]


def _others(layout: Layout, groups: list[np.ndarray]) -> np.ndarray:
    """The tuned positions in η that are in none of the `groups`."""
    return reduce(np.setdiff1d, groups, np.flatnonzero(layout.tuned))

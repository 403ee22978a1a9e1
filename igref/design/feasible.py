"""The set that an ascent stays in: the user's constraints, and what keeps the laws valid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.linalg import norm

from ..model.dag import DAG, check_is_dag
from ..model.objective import Objective
from ..model.params import Layout
from .budget import Budget, budget_of
from .constraints import Box, Constraint, Cost, Simplex
from .domains import BUDGET_STD_FLOOR, FLOOR, Domain, domains_of, nearest_valid

ROUNDS, SETTLED = 500, 1e-9  # of alternating projections; empirical

Constraints = Constraint | Sequence[Constraint] | None


@dataclass(frozen=True)
class FeasibleSet:
    layout: Layout
    parts: list[tuple[Constraint, np.ndarray]]  # constraints, on separate groups of η
    groups: list[np.ndarray]  # all tuned entries, in sets that must share one step size
    domains: Sequence[Domain] = ()
    budgets: Sequence[Budget] = ()

    def project(self, eta: np.ndarray, rates: np.ndarray | None = None) -> np.ndarray:
        """A nearest point. A budget that spans groups is met by each in proportion to its rate."""
        if not self.budgets:
            return self._in_parts_and_domains(eta)
        if rates is None:
            rates = np.zeros_like(eta)
            for group in self.groups:
                rates[group] = np.mean(eta[group] ** 2) or 1.0
        others = partial(replace(self, budgets=self.budgets[1:]).project, rates=rates)
        return self.budgets[0].nearest(eta, np.where(rates, rates, rates.max() or 1.0), others)

    def _in_parts_and_domains(self, eta: np.ndarray) -> np.ndarray:
        """By Dykstra's alternating projections."""
        one, other = np.zeros_like(eta), np.zeros_like(eta)  # what each projection last removed
        for _ in range(ROUNDS):
            constrained = eta + one
            for constraint, group in self.parts:
                constrained[group] = constraint._nearest(constrained, group, self.layout)
            one, before = eta + one - constrained, eta
            eta = nearest_valid(self.domains, constrained + other)
            other = constrained + other - eta
            close = SETTLED * norm(eta)
            if norm(eta - constrained) <= close and min(norm(other), norm(eta - before)) <= close:
                break
        return eta

    def random_point(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Uniform in a finite box; elsewhere Gaussian, of about the size that `eta` has."""
        eta = eta.copy()
        for group in self.groups:
            eta[group] = rng.standard_normal(len(group)) * (np.mean(eta[group] ** 2) ** 0.5 or 1)
        for slot in (domain.slot for domain in self.domains if domain.slot.ndim < 2):
            eta[slot.positions] = np.abs(eta[slot.positions])
        for box, group in self.parts:
            if isinstance(box, Box):
                low, high = self.layout.limits(box._bounds)
                finite = np.isfinite(low) & np.isfinite(high)
                eta[group[finite]] = rng.uniform(low[finite], high[finite])
        return self.project(eta)


def feasible_set(dag: DAG, constraint: Constraints, layout: Layout, eta: np.ndarray) -> FeasibleSet:
    """The set for an ascent of `dag` that starts near `eta`."""
    check_is_dag(dag)
    listed = constraint if isinstance(constraint, list | tuple) else [constraint]
    separate, on_means = [], []
    for part in listed:
        if isinstance(part, Cost) and isinstance(part._cost, Objective):
            on_means.append(part)
        elif isinstance(part, Constraint):
            separate.append(part)
        elif part is not None:
            raise TypeError(
                f"{part!r:.40} is no constraint; use Ball, Sphere, Box, Simplex or Cost"
            )

    parts = _parts(separate, layout, eta)

    def domains_at(start: np.ndarray, std_floor: float) -> list[Domain]:
        domains = domains_of(dag, layout, start, std_floor)
        return [_down_to_boxes(domain, parts, layout) for domain in domains]

    domains = domains_at(FeasibleSet(layout, parts, []).project(eta), FLOOR)
    parts += _kept_sums(domains, parts, layout, eta)
    feasible = FeasibleSet(layout, parts, _groups(parts, layout), domains)
    if not on_means:
        return feasible
    valid = feasible.project(eta)
    budgets = [budget_of(dag, part._cost, part._budget, layout, valid) for part in on_means]
    feasible = replace(feasible, budgets=budgets)
    return replace(feasible, domains=domains_at(feasible.project(eta), BUDGET_STD_FLOOR))


def _parts(
    constraints: list[Constraint], layout: Layout, eta: np.ndarray
) -> list[tuple[Constraint, np.ndarray]]:
    parts, free = [], layout.tuned.copy()
    for constraint in constraints:
        group = constraint._group(layout, np.flatnonzero(free))
        taken = group[~free[group]] if group.size else np.flatnonzero(~free)
        if taken.size:
            raise ValueError(
                f"parameter {layout.name_of(taken[0])!r} is fixed or in two constraints; give "
                "each its own names="
            )
        constraint._check(eta, group, layout)
        parts.append((constraint, group))
        free[group] = False
    return parts


def _down_to_boxes(domain: Domain, parts: list, layout: Layout) -> Domain:
    """A lower bound above zero, which the user gave, stands in for the floor."""
    lows = np.zeros(layout.size)
    for box, group in parts:
        if isinstance(box, Box):
            lows[group] = layout.limits(box._bounds)[0]
    if domain.slot.ndim == 2:
        return domain
    low = domain.slot.read(lows).real
    return replace(domain, floor=np.where(low > 0, 0.0, domain.floor))


def _kept_sums(
    domains: list[Domain], parts: list, layout: Layout, eta: np.ndarray
) -> list[tuple[Constraint, np.ndarray]]:
    """Weights that no constraint names keep their sum, which changes no probability."""
    free = layout.tuned.copy()
    for _, group in parts:
        free[group] = False
    weights = [domain.slot.positions for domain in domains if domain.is_weights]
    return [(Simplex(eta[i].sum()), i) for i in weights if free[i].all() and eta[i].sum() > 0]


def _groups(parts: list[tuple[Constraint, np.ndarray]], layout: Layout) -> list[np.ndarray]:
    """Each constraint's entries, and each other parameter's. A Box acts on each entry alone."""
    groups = [group for constraint, group in parts if not isinstance(constraint, Box)]
    alone = layout.tuned.copy()
    for group in groups:
        alone[group] = False
    singles = [np.flatnonzero(alone & (layout.owners == i)) for i in range(len(layout.slots))]
    return groups + [group for group in singles if group.size]

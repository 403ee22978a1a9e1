"""The set that an ascent stays in: the user's constraints, and what keeps the laws valid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np
from numpy.linalg import norm

from ..common.precision import ACCUMULATED
from ..model.dag import DAG, check_is_dag
from ..model.objective import Objective
from ..model.params import Layout
from .budget import ROUNDS, Budget, budget_of
from .constraints import Box, Constraint, Cost, Simplex
from .domains import Domain, domains_of, nearest_valid

Constraints = Constraint | Sequence[Constraint] | None


@dataclass(frozen=True)
class FeasibleSet:
    layout: Layout
    parts: list[tuple[Constraint, np.ndarray]]  # constraints, on separate groups of η
    domains: Sequence[Domain] = ()
    budgets: Sequence[Budget] = ()

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """Each constraint's entries, and each other parameter's. A Box acts on each entry alone."""
        joint = [group for constraint, group in self.parts if not isinstance(constraint, Box)]
        alone, owners = _others(self.layout, joint), self.layout.owners
        return joint + [alone[owners[alone] == owner] for owner in np.unique(owners[alone])]

    @property
    def limits(self) -> np.ndarray:
        """The lows and the highs that the Boxes give each entry."""
        limits = np.full((2, self.layout.size), [[-np.inf], [np.inf]])
        for box, group in self.parts:
            if isinstance(box, Box):
                limits[:, group] = self.layout.limits(box._bounds)
        return limits

    def halfway_down(self, eta: np.ndarray) -> "FeasibleSet":
        """The set in which each Gaussian's level keeps half of what it has above its floor at η.

        The gradient grows like 1/level, so a step that lands near zero would throw off the next.
        """
        raised = [
            d if d.is_weights else replace(d, floor=(d.floor + d.slot.read(eta)) / 2)
            for d in self.domains
        ]
        return replace(self, domains=raised)

    def project(self, eta: np.ndarray, rates: np.ndarray | None = None) -> np.ndarray:
        """A nearest point. A budget that spans groups is met by each in proportion to its rate."""
        if not self.budgets:
            return self._in_parts_and_domains(eta)
        rates = self._mean_squares(eta) if rates is None else rates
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
            close = ACCUMULATED * norm(eta)
            if norm(eta - constrained) <= close and min(norm(other), norm(eta - before)) <= close:
                break
        return eta

    def random_move(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Gaussian in the tuned entries, of about the size that `eta` has."""
        return np.sqrt(self._mean_squares(eta)) * rng.standard_normal(len(eta))

    def _mean_squares(self, eta: np.ndarray) -> np.ndarray:
        """For each entry, that of its group."""
        squares = np.zeros_like(eta)
        for group in self.groups:
            squares[group] = np.mean(eta[group] ** 2) or 1.0
        return squares

    def random_point(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Uniform in a finite box; elsewhere Gaussian, of about the size that `eta` has."""
        eta = np.where(self.layout.tuned, self.random_move(eta, rng), eta)
        for slot in (domain.slot for domain in self.domains if domain.slot.ndim < 2):
            eta[slot.positions] = np.abs(eta[slot.positions])
        boxed = np.isfinite(self.limits).all(axis=0)
        eta[boxed] = rng.uniform(*self.limits[:, boxed])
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

    bare = FeasibleSet(layout, _parts(separate, layout, eta))
    domains = domains_of(dag, layout, bare.project(eta), bare.limits[0].clip(0))
    # Weights that no constraint names keep their sum, which changes no probability.
    free = _others(layout, [group for _, group in bare.parts])
    weights = [d.slot.positions for d in domains if d.is_weights and d.slot.read(eta).sum() > 0]
    sums = [(Simplex(eta[group].sum()), group) for group in weights if np.isin(group, free).all()]
    feasible = FeasibleSet(layout, [*bare.parts, *sums], domains)
    valid = feasible.project(eta)
    budgets = [budget_of(dag, part._cost, part._budget, layout, valid) for part in on_means]
    return replace(feasible, budgets=budgets)


def _parts(
    constraints: list[Constraint], layout: Layout, eta: np.ndarray
) -> list[tuple[Constraint, np.ndarray]]:
    parts: list[tuple[Constraint, np.ndarray]] = []
    for constraint in constraints:
        free = _others(layout, [group for _, group in parts])
        group = constraint._group(layout, free)
        taken = np.setdiff1d(group if group.size else np.arange(layout.size), free)
        if taken.size:
            raise ValueError(
                f"parameter {layout.name_of(taken[0])!r} is fixed or in two constraints; give "
                "each its own names="
            )
        constraint._check(eta, group, layout)
        parts.append((constraint, group))
    return parts


def _others(layout: Layout, groups: list[np.ndarray]) -> np.ndarray:
    """The tuned positions in η that are in none of the `groups`."""
    return reduce(np.setdiff1d, groups, np.flatnonzero(layout.tuned))

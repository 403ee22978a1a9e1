"""The set that an ascent stays in: the user's constraints, and what keeps the laws valid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from ..model.dag import DAG, check_is_dag
from ..model.params import Layout
from .constraints import Box, Constraint

# All empirical.
FLOOR = 1e-4  # of its start, for a noise level. At 0 itself, a root has no derivative
ROUNDS, SETTLED = 500, 1e-9  # of alternating projections

Constraints = Constraint | Sequence[Constraint] | None


@dataclass(frozen=True)
class Domain:
    """The valid values of one law's parameter: its entries, or its eigenvalues, above a floor."""

    name: str
    index: np.ndarray  # its positions in η, in its own shape
    floor: np.ndarray  # in that shape too; for a covariance, a multiple of the identity

    def nearest(self, value: np.ndarray) -> np.ndarray:
        if value.ndim < 2:
            return np.maximum(value, self.floor)
        eigenvalues, axes = np.linalg.eigh((value + value.T) / 2)
        return (axes * np.maximum(eigenvalues, self.floor[0, 0])) @ axes.T


@dataclass(frozen=True)
class FeasibleSet:
    layout: Layout
    parts: list[tuple[Constraint, np.ndarray]]  # constraints, on separate groups of η
    groups: list[np.ndarray]  # all tuned entries, in sets that must share one step size
    domains: Sequence[Domain] = ()

    def project(self, eta: np.ndarray) -> np.ndarray:
        """The nearest point in both the constraints and the domains, by Dykstra's algorithm."""
        one, other = np.zeros_like(eta), np.zeros_like(eta)  # what each projection last removed
        for _ in range(ROUNDS):
            constrained = self._constrained(eta + one)
            one, before = eta + one - constrained, eta
            eta = self.valid(constrained + other)
            other = constrained + other - eta
            in_both = norm(eta - constrained) <= SETTLED * norm(eta)
            if in_both and (not other.any() or norm(eta - before) <= SETTLED * norm(eta)):
                break
        return eta

    def _constrained(self, eta: np.ndarray) -> np.ndarray:
        eta = eta.copy()
        for constraint, group in self.parts:
            eta[group] = constraint._nearest(eta, group, self.layout)
        return eta

    def valid(self, eta: np.ndarray) -> np.ndarray:
        eta = eta.copy()
        for domain in self.domains:
            eta[domain.index] = domain.nearest(eta[domain.index])
        return eta

    def random_point(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Uniform in a finite box; elsewhere Gaussian, of about the size that `eta` has."""
        eta = eta.copy()
        for group in self.groups:
            eta[group] = rng.standard_normal(len(group)) * (np.mean(eta[group] ** 2) ** 0.5 or 1)
        for domain in self.domains:
            if domain.index.ndim < 2:
                eta[domain.index] = np.abs(eta[domain.index])
        for box, group in self.parts:
            if isinstance(box, Box):
                low, high = self.layout.limits(box._bounds)
                finite = np.isfinite(low) & np.isfinite(high)
                eta[group[finite]] = rng.uniform(low[finite], high[finite])
        return self.project(eta)


def feasible_set(dag: DAG, constraint: Constraints, layout: Layout, eta: np.ndarray) -> FeasibleSet:
    """The set for an ascent of `dag` that starts near `eta`."""
    check_is_dag(dag)
    feasible = _constrained_set(constraint, layout, eta)
    return replace(feasible, domains=_domains(dag, layout, feasible.project(eta)))


def _constrained_set(constraint: Constraints, layout: Layout, eta: np.ndarray) -> FeasibleSet:
    parts, groups, free = [], [], layout.tuned.copy()
    listed = constraint if isinstance(constraint, list | tuple) else [constraint]
    for part in listed:
        if part is None:
            continue
        if not isinstance(part, Constraint):
            raise TypeError(
                f"{part!r:.40} is no constraint; use Ball, Sphere, Box, Simplex or Cost"
            )
        group = part._group(layout, np.flatnonzero(free))
        taken = group[~free[group]] if group.size else np.flatnonzero(~free)
        if taken.size:
            raise ValueError(
                f"parameter {layout.name_of(taken[0])!r} is fixed or in two constraints; give "
                "each its own names="
            )
        part._check(eta, group, layout)
        parts.append((part, group))
        free[group] = False
        if not isinstance(part, Box):  # clipping acts on each entry alone
            groups.append(group)
    alone = layout.tuned.copy()
    for group in groups:
        alone[group] = False
    singles = (index[alone[index]] for index in map(np.ravel, layout.positions.values()))
    return FeasibleSet(layout, parts, groups + [index for index in singles if index.size])


def _domains(dag: DAG, layout: Layout, eta: np.ndarray) -> list[Domain]:
    """A domain for each tuned parameter that is the level of a Gaussian."""
    names = (name for node in dag._nodes.values() if node.noise for name in node.noise._levels())
    domains = []
    for name in dict.fromkeys(names):
        index = layout.positions.get(name)
        if index is None or not layout.tuned[index].all() or len(set(index.shape)) > 1:
            continue  # fixed, or else a mistake that `bind` will name
        sizes = np.abs(np.diag(eta[index]) if index.ndim == 2 else eta[index])
        floor = FLOOR * np.where(sizes > 0, sizes, sizes.max() or 1.0)
        if index.ndim == 2:
            floor = floor.min() * np.eye(len(index))
        domains.append(Domain(name, index, floor))
    return domains

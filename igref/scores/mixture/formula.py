"""Find, from forward passes alone, the draws that must be fixed for y to be Gaussian given c."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from ...checks.batches import averaging_nodes
from ...checks.linearity import is_affine
from ...checks.probe import FEW, probe
from ...common.precision import ROUNDING
from ...model.draws import CHUNK_NUMBERS, by_node
from ...model.guards import allowing_nan
from ...model.laws import Normal, Symbols
from ...model.objective import Key, Names
from ...model.query import restrict
from ...model.structure import ancestors, determined, in_order
from ...model.system import System, Values
from .gaussians import Gaussians, triangular_roots

MOST_GRIDDED = 4  # coordinates. Even the coarsest grid on five has 100,000 points
APART = 10 * ROUNDING  # the width of a noiseless coordinate of c, so that only equal values mix
SEPARATION = 20  # widths between two such values, which leaves an overlap of e⁻²⁰⁰


class Example(NamedTuple):
    """Rows of the graph, on which a formula is tested."""

    y: np.ndarray
    c: np.ndarray
    z: np.ndarray  # the free draws, side by side


@dataclass(frozen=True, eq=False)
class Formula:
    """The forward pass from c and the free draws to the outputs, which are affine in `linear`.

    The outputs are y, and before it any given nodes that share free draws with y: those must be
    explained too, since they say something of the draws.
    """

    key: Key
    known: System  # the noiseless functions of c
    free: System  # the other nodes that lead to the outputs
    observed: Names  # the given nodes among the outputs
    linear: list[int]  # columns of the free draws, by kind
    listed: dict[int, Symbols]
    gridded: list[int]
    example: Example
    factor: np.ndarray | None = None  # J, if it is the same on all of the example. Σ = JᵀJ
    additive: bool = False  # the linear draws are y's own noise, so J is sure to be the same
    apart: np.ndarray | None = None  # more rows of J, for directions in which c has no noise

    @cached_property
    def inputs(self) -> Names:
        """The nodes through which c reaches the free ones."""
        parents = {parent for node in self.free.nodes.values() for parent in node.parents}
        return in_order(self.known, parents)

    @property
    def outputs(self) -> Names:
        return (*map(_as_observed, self.observed), *self.key[0])

    def points(self, y: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs' values, and the context: those of the `inputs`."""
        if not self.key[1]:
            return y, c
        no_draws = dict.fromkeys(self.known.nodes, c[:, :0])
        values = self.known.forward(no_draws, held=self.known.split(c, self.key[1]))
        observed, context = self.known.sides(values, (self.observed, self.inputs))
        return np.hstack([observed, y]), context

    def forward(self, context: np.ndarray, z: np.ndarray) -> np.ndarray:
        held = self.known.split(context, self.inputs)
        values = self.free.forward(by_node(z, self.free.widths), held=held)
        return self.free.stack(values, self.outputs)

    def draws(self, z: Values) -> np.ndarray:
        """The free draws side by side, from those of the whole graph."""
        copies = {_as_observed(name): z[name] for name in self.observed}
        return self.free.stack({**z, **copies}, self.free.nodes)

    def components(
        self,
        context: np.ndarray,
        z: np.ndarray,
        log_weights: np.ndarray,
        outputs: np.ndarray | None = None,
    ) -> tuple[Gaussians, np.ndarray]:
        """The Gaussian at each row of `z`, and the offset z @ J that its linear draws give.

        The example proves nothing about a rare k or c. So the usual J is tried on each row's linear
        draws, as in Freivalds' test of a matrix product, and a row that misses its `outputs` gets
        its own.
        """
        linear, base = z[:, self.linear], z.copy(order="F")
        base[:, self.linear] = 0
        if self.factor is None:
            means = self.forward(context, base)
            factors = self.factors(context, base, means)
            return self._gaussians(means, factors, log_weights), _times(linear, factors)
        offsets = linear @ self.factor
        if self.additive:
            means = self.forward(context, base) if outputs is None else outputs - offsets
            return self._gaussians(means, self.factor, log_weights), offsets
        means = self.forward(context, base)
        outputs = self.forward(context, z) if outputs is None else outputs
        with np.errstate(invalid="ignore"):
            other = (np.abs(outputs - means - offsets) > ROUNDING * self.size).any(axis=1)
        if not other.any():
            return self._gaussians(means, self.factor, log_weights), offsets
        factors = self.factors(context[other], base[other], means[other])
        offsets[other] = _times(linear[other], factors)
        roots = np.tile(self.roots(self.factor), (len(z), 1, 1))  # a root is a factor too
        roots[other] = self.roots(factors)
        return self._gaussians(means, roots, log_weights), offsets

    def factors(self, context: np.ndarray, z: np.ndarray, means: np.ndarray) -> np.ndarray:
        """J for each row: the outputs at a unit draw of each linear coordinate, less the mean."""
        size = len(z) * (z.shape[1] + self.free.dim(self.free.nodes))
        moved = []
        for block in np.array_split(self.linear, -(-size * len(self.linear) // CHUNK_NUMBERS)):
            units = np.tile(z, (len(block), 1, 1))
            units[np.arange(len(block)), :, block] = 1
            if len(block):
                found = self.forward(np.tile(context, (len(block), 1)), np.concatenate(units))
                moved.append(found.reshape(len(block), *means.shape) - means)
        return np.concatenate(moved).transpose(1, 0, 2)

    def roots(self, factors: np.ndarray) -> np.ndarray:
        """The upper triangular R with Σ = RᵀR, for one factor or for many."""
        if self.apart is not None:
            apart = np.broadcast_to(self.apart, (*factors.shape[:-2], *self.apart.shape))
            factors = np.concatenate([factors, apart], axis=-2)
        return triangular_roots(factors)

    def widened(self, nodes: np.ndarray) -> "Formula":
        """The formula with c's noiseless directions as wide as the values at these nodes allow.

        Values that differ still never mix, and more components can then share one matrix product.
        """
        if self.apart is None or not len(self.apart) or self.inputs:
            return self
        z = np.zeros((len(nodes), self.example.z.shape[1]))
        z[:, [*self.listed, *self.gridded]] = nodes
        values = self.forward(z[:, :0], z) @ np.linalg.pinv(self.apart)  # in the present widths
        gaps = np.diff(np.sort(values, axis=0), axis=0)
        least = np.where(gaps > 1, gaps, np.inf).min(axis=0, initial=np.inf)
        factors = np.where(least < np.inf, np.maximum(least / SEPARATION, 1), 1)
        return replace(self, apart=self.apart * factors[:, None])

    @cached_property
    def size(self) -> np.ndarray:
        """The largest value of each output, to which its rounding is in proportion."""
        return np.abs(self.points(*self.example[:2])[0]).max(axis=0)

    def _gaussians(
        self, means: np.ndarray, factors: np.ndarray, log_weights: np.ndarray
    ) -> Gaussians:
        """A far node may lie outside a function's domain, where no sample goes. It is left out."""
        roots = self.roots(factors)
        invalid = ~np.isfinite(means @ np.ones(means.shape[1]))
        if roots.ndim == 3:
            widths = np.abs(np.diagonal(roots, axis1=1, axis2=2))
            invalid |= ~((widths > 0) & (widths < np.inf)).all(axis=1)
            roots[invalid] = np.eye(means.shape[1])
        if invalid.any():
            means[invalid], log_weights = 0, np.where(invalid, -np.inf, log_weights)
        return Gaussians.of(means, roots, log_weights)


def _times(draws: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return np.einsum("kl,kld->kd", draws, factors)


def formula_of(system: System, key: Key) -> Formula | None:
    """The formula for p(target | given), unless too many draws would need a grid."""
    system = restrict(system, key[0] + key[1])
    known, free, observed = _split(system, key)
    z = probe(system, FEW)
    draws = z | {_as_observed(name): z[name] for name in observed}
    example = Example(*system.sides(system.forward(z), key), free.stack(draws, free.nodes))
    columns = by_node(np.arange(example.z.shape[1])[None], free.widths)

    listed: dict[int, Symbols] = {}
    continuous, view = [], system.layout.view(system.eta)
    for name, node in free.nodes.items():
        if node.noise and node.noise.discrete:
            symbols = node.noise._listed(view)
            if symbols is None:
                return None
            listed |= dict.fromkeys(columns[name][0].tolist(), symbols)
        elif node.noise:
            continuous.append(name)
    formula = Formula(key, known, free, observed, [], listed, [], example)

    # In a product of two nodes only one can be linear, so the outputs and the widest go first.
    continuous.sort(key=lambda name: (name not in formula.outputs, -free.nodes[name].dim))
    candidates = [column for name in continuous for column in columns[name][0].tolist()]
    noise = None if observed else own_noise(system, key)
    own = [] if noise is None else [i for name in key[0] for i in columns[name][0].tolist()]
    found = _sorted(replace(formula, linear=own), candidates[len(own) :])
    if found is None or not found.linear or not _suits_batches(system, found):
        return None
    if found.linear == own:
        return replace(found, factor=noise, additive=True)
    return _with_covariance(found)


def own_noise(system: System, key: Key) -> np.ndarray | None:
    """L with y = m + z @ L, if the noise is Gaussian, fills y, and reaches neither m nor c."""
    target, given = key
    parents = [parent for name in target for parent in system.nodes[name].parents]
    if ancestors(system, [*parents, *given]) & set(target):
        return None
    factors, view = [], system.layout.view(system.eta)
    for node in map(system.nodes.__getitem__, target):
        if not isinstance(node.noise, Normal):
            return None
        factors.append(node.noise._factor(view, node.dim))
    factor = block_diag(*factors)
    return factor if np.linalg.slogdet(factor)[0] else None


def is_upstream(system: System, key: Key) -> bool:
    """Whether c says nothing of the draws that it leaves free, so that they keep their law."""
    return not _split(restrict(system, key[0] + key[1]), key)[2]


def _as_observed(name: str) -> str:
    return f"{name}, as observed"


def _split(system: System, key: Key) -> tuple[System, System, Names]:
    """The nodes that c fixes, the free nodes behind the outputs, and the observed nodes."""
    target, given = key
    fixed, constant = determined(system, given), determined(system, ())
    free = ancestors(system, target, stop=fixed - constant)
    unrelated = {name: ancestors(system, [name], stop=fixed - constant) for name in given}
    while related := [name for name in unrelated if unrelated[name] & free - constant]:
        free = free.union(*map(unrelated.pop, related))

    # The children of an observed node see its value in c, so a copy of it takes the free draws.
    nodes = [node for node in system.nodes.values() if node.name in free]
    nodes = [replace(n, name=_as_observed(n.name)) if n.name in given else n for n in nodes]
    known = ancestors(system, fixed - constant) & fixed
    return (
        replace(system, nodes={name: system.nodes[name] for name in in_order(system, known)}),
        allowing_nan(replace(system, nodes={node.name: node for node in nodes})),
        in_order(system, free & set(given)),
    )


def _sorted(formula: Formula, candidates: list[int]) -> Formula | None:
    """Take each candidate as linear if the outputs stay affine. Halving finds the others."""
    if not candidates:
        return formula
    context, linear = formula.points(*formula.example[:2])[1], formula.linear + candidates

    def outputs(z: np.ndarray) -> np.ndarray:
        return formula.forward(np.resize(context, (len(z), context.shape[1])), z)

    if is_affine(outputs, formula.example.z.shape[1], linear):
        return replace(formula, linear=linear)
    if len(candidates) == 1:
        gridded = formula.gridded + candidates
        return replace(formula, gridded=gridded) if len(gridded) <= MOST_GRIDDED else None
    half = len(candidates) // 2
    first = _sorted(formula, candidates[:half])
    return first and _sorted(first, candidates[half:])


def _suits_batches(system: System, formula: Formula) -> bool:
    """A node that averages over its batch is right only if the batch is the rows themselves."""
    if not formula.gridded and not formula.listed:
        return True
    free = {*formula.free.nodes, *formula.observed}
    return not averaging_nodes(system) & free


def _with_covariance(formula: Formula) -> Formula | None:
    """Find whether J is always the same, and make sure that y has a density."""
    y, c, z = formula.example
    points, context = formula.points(y, c)
    base = z.copy()
    base[:, formula.linear] = 0
    means, size = formula.forward(context, base), formula.size
    factors = formula.factors(context[:1], base[:1], means[:1])
    miss = formula.forward(context, z) - means - z[:, formula.linear] @ factors[0]
    if np.all(np.abs(miss) <= ROUNDING * size):
        formula = replace(formula, factor=factors[0])
    else:
        factors = formula.factors(context, base, means)
    if not np.isfinite(factors).all():
        return None

    observed = points.shape[1] - y.shape[1]
    if observed:
        spread = points.std(axis=0) + ROUNDING * size + np.finfo(float).tiny ** 0.25
        scaled = np.linalg.qr(np.vstack(factors / spread)[:, :observed], mode="r")
        noiseless = null_space(scaled, rcond=ROUNDING)
        width = APART * np.max((size / spread)[:observed], initial=1)
        apart = np.pad(width * noiseless.T, [(0, 0), (0, y.shape[1])]) * spread
        formula = replace(formula, apart=apart)
    roots = formula.roots(factors)
    if roots.shape[1] < roots.shape[2]:
        return None
    widths = np.abs(np.diagonal(roots, axis1=1, axis2=2))
    return formula if np.all(widths > ROUNDING * np.abs(roots).max(axis=1)) else None

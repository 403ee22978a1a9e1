"""A minibatch as its own mixture: rough scores that need no fit, for the steps of an ascent.

The nodes of a row's p(y|c) are the batch's rows with the same c. So few nodes leave gaps and bare
tails. As in kernel density estimation, the components are therefore widened, by gradient ascent on
the likelihood. And they have Student's t law, so that a stray row is not pulled ever harder.

Where c fixes all but y's own noise, these scores climb InfoNCE, a lower bound on the information
(Poole et al., "On Variational Bounds of Mutual Information"). Elsewhere they climb a difference of
leave-one-out estimates. Either is a biased *surrogate*, so the ascent checks its end more closely.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from ...checks.probe import probe
from ...method.theorems import Plan
from ...model.draws import Draws, by_node, power_of_two, sobol
from ...model.objective import Key
from ...model.structure import ancestors, only_own_noise
from ...model.system import System, Values
from ..fit import Density
from .formula import is_upstream, own_noise
from .gaussians import squared_lengths

# All empirical.
ROWS, SAMPLE = 2**9, 2**13  # rows in a batch, and in the sample that batches are cut from
SHARING = 8  # rows that share one c: so many are made to, and so many must on average
LEAST_POWER = 7  # the p of a component (1 + r²/2pw)⁻ᵖ, which is N(0, w) near its centre
LEAST_WIDTH, WIDENING = 1.3, 0.2  # the least w, in noise variances, and the learning rate of log w
ABSENT = 1e30  # the base of a component that does not count


@dataclass(frozen=True)
class Minibatches:
    """How to draw batches in which rows share the c of each score."""

    plan: Plan
    shared: set[str]  # the nodes whose draws are the same throughout a run of rows
    noise_only: set[Key]  # the scores in which c fixes all but y's own noise

    def draws(self, system: System, rng: np.random.Generator) -> Iterator[Draws]:
        """Batches without end: the blocks of one Sobol sample, each column with a random sign."""
        chunks = sobol(system.widths, SAMPLE, rng)
        stacked = (system.stack(chunk.z, system.nodes) for chunk in chunks)
        blocks = (rows[i : i + ROWS] for rows in stacked for i in range(0, len(rows), ROWS))
        for block in cycle(blocks):
            z = by_node(block * rng.choice([-1.0, 1.0], block.shape[1]), system.widths)
            for name in self.shared:
                z[name] = np.repeat(z[name][: len(block) // SHARING], SHARING, axis=0)
            yield Draws(z, np.full(len(block), 1 / len(block)))


def minibatches_of(system: System, plan: Plan) -> Minibatches | None:
    """None unless each y has Gaussian noise of its own, and rows can be found that share each c."""
    values, shared = system.forward(probe(system, ROWS)), set()
    noise_only = {key for key in plan if only_own_noise(system, key)}
    for key in plan:
        if own_noise(system, key) is None:
            return None
        if key in noise_only:
            continue
        if is_upstream(system, key):
            shared |= ancestors(system, key[1])
        elif len(np.unique(system.stack(values, key[1])[:ROWS], axis=0)) > ROWS / SHARING:
            return None
    return Minibatches(plan, shared, noise_only)


class BatchMixture:
    """The densities of each batch in turn. It remembers only its components' width."""

    def __init__(self, batches: Minibatches) -> None:
        self._batches = batches
        # InfoNCE counts a row's own component, which suits an objective that rewards knowing it.
        # Otherwise the component is left out, as in cross-validation.
        self._with_own = sum(batches.plan[key] for key in batches.noise_only) > 0
        self._least_width = 1.0 if self._with_own else LEAST_WIDTH
        self._widths = {target: self._least_width for target, _ in batches.plan}

    def densities(self, system: System, values: Values, z: Values) -> Mapping[Key, Density]:
        """Each score at the batch's rows, and its log density up to a constant that cancels."""
        found = {}
        for target, width in self._widths.items():
            keys = [key for key in self._batches.plan if key[0] == target]
            noise = own_noise(system, keys[0])
            assert noise is not None, "the feasible set keeps a noise level above zero"
            whitener = np.linalg.inv(noise)
            u, own, widenings = system.stack(values, target) @ whitener, system.stack(z, target), []
            for key in keys:
                if key in self._batches.noise_only:
                    log_p, score = _own_component(own)
                else:
                    groups = _groups(system.stack(values, key[1]))
                    (log_p, score), widening = _by_group(u, u - own, groups, width, self._with_own)
                    widenings.append(widening)
                found[key] = Density(log_p, score @ whitener.T)
            width *= np.exp(WIDENING * np.mean(widenings or 0))
            self._widths[target] = max(width, self._least_width)
        return found


def _groups(c: np.ndarray) -> np.ndarray:
    """A line of row numbers for each value of c, padded with -1."""
    if not c.size:
        return np.arange(len(c))[None]
    order = np.lexsort(c.T)
    starts = np.flatnonzero(np.r_[True, np.diff(c[order], axis=0).any(axis=1)])
    sizes = np.diff(np.r_[starts, len(c)])
    groups = np.full((len(sizes), sizes.max()), -1)
    groups[np.arange(sizes.max()) < sizes[:, None]] = order
    return groups


def _power(dim: int) -> int:
    """A p whose tails outweigh the dimension, and for which squaring finds the power p + 1."""
    return power_of_two(max(dim / 2 + 2, LEAST_POWER + 1)) - 1


def _own_component(offsets: np.ndarray) -> Density:
    p = _power(offsets.shape[1])
    bases = 1 + squared_lengths(offsets) / (2 * p)
    return Density(-p * np.log(bases), -offsets / bases[:, None])


def _by_group(
    u: np.ndarray, means: np.ndarray, groups: np.ndarray, width: float, with_own: bool
) -> tuple[Density, float]:
    """The mixture at each point of `u`, over the `means` of its group. The noise is N(0, I).

    With it comes the derivative of its mean log density in log w, as a fraction of dim / 2.
    """
    dim, centre, is_row = u.shape[1], means.mean(axis=0), groups >= 0
    p = _power(dim)
    unit = np.sqrt(2 * p * width)
    y, m = (u - centre) / unit, (means - centre) / unit
    # Single precision is twice as fast, unless the furthest component's weight would underflow.
    largest = 1 + 4 * max(squared_lengths(y).max(), squared_lengths(m).max())
    kind = np.float32 if (p + 1) * np.log(largest) < -np.log(np.finfo(np.float32).tiny) else float
    y, m = y.astype(kind)[groups], m.astype(kind)[groups]

    # The base 1 + |y - m|² is a product of features of y with features of m.
    ones, squares = np.ones_like(y[..., :1]), np.where(is_row, 1 + np.sum(m**2, axis=2), ABSENT)
    y_features = np.concatenate([-2 * y, np.sum(y**2, axis=2, keepdims=True), ones], axis=2)
    m_features = np.concatenate([m, ones, squares[..., None]], axis=2, dtype=kind)
    bases, sizes = y_features @ m_features.transpose(0, 2, 1), is_row.sum(axis=1)
    counts = np.repeat(sizes, sizes)
    if not with_own:  # but a row that is alone in its group keeps its own component
        crowded, diagonal = np.flatnonzero(sizes > 1)[:, None], np.arange(groups.shape[1])
        bases[crowded, diagonal, diagonal] = ABSENT
        counts = np.maximum(counts - 1, 1)

    weights = np.reciprocal(bases, out=bases)
    for _ in range(p.bit_length()):
        np.square(weights, out=weights)
    sums = (weights @ m_features)[is_row]  # Σ base⁻⁽ᵖ⁺¹⁾ times each feature
    total = np.einsum("kf,kf->k", sums, y_features[is_row])  # Σ base⁻ᵖ
    weighted_m, weight = sums[:, :dim] / total[:, None], sums[:, dim] / total

    found, rows = Density(np.empty(len(u)), np.empty_like(u)), groups[is_row]
    found.log_p[rows] = np.log(total / counts) - dim / 2 * np.log(width)
    found.score[rows] = 2 * p / unit * (weighted_m - weight[:, None] * y[is_row])
    return found, float(2 * p * (1 - weight.mean()) / dim - 1)

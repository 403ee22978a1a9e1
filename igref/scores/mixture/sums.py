"""The sum over a mixture's components: its log density, and its score.

If c does not move the components, all rows share them, and each row needs only those near it.
Otherwise they are built for each value of c.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .formula import Formula

BLOCK = 2**17  # numbers at once, so that they stay in the cache
NEGLIGIBLE = 14  # nats below a row's best component: e⁻¹⁴ is under a millionth
LEAST_LOGIT = -60  # below the largest. Lower ones count as zero, since underflow is slow
SMALLEST_CLUSTER = 64  # components. Python's overhead would swamp a smaller one; empirical
LOGIT_ERROR = 1e-3  # allowed. It is about a cluster's squared width times the floats' precision


class Nodes(NamedTuple):
    """The values k of the draws that are listed or on the grid."""

    z: np.ndarray  # a row for each k, with the listed columns first
    log_weights: np.ndarray


class Gaussians(NamedTuple):
    means: np.ndarray  # a row for each component
    whiteners: np.ndarray  # W with Σ⁻¹ = W Wᵀ: one for all, or one for each
    log_heights: np.ndarray  # log wₖ N(mₖ; mₖ, Σₖ)


class Density(NamedTuple):
    log_p: np.ndarray
    score: np.ndarray


def gaussians(formula: Formula, nodes: Nodes, context: np.ndarray, dim: int) -> Gaussians:
    """The components of the first `dim` outputs: every k for each row of the context, in turn."""
    count, width = len(context), formula.example.z.shape[1]
    z = np.zeros((count * len(nodes.z), width), order="F")
    z[:, [*formula.listed, *formula.gridded]] = np.tile(nodes.z, (count, 1))
    context = np.repeat(context, len(nodes.z), axis=0)
    means = formula.forward(context, z)
    factors = formula.factors(context, z, means) if formula.factor is None else formula.factor
    whiteners = np.linalg.inv(formula.roots(factors)[..., :dim, :dim])
    diagonals = np.abs(np.diagonal(whiteners, axis1=-2, axis2=-1))
    heights = np.tile(nodes.log_weights, count) + np.log(diagonals / np.sqrt(2 * np.pi)).sum(-1)

    # A far node of the grid may lie outside a function's domain, where no sample goes.
    invalid = ~np.isfinite(means @ np.ones(means.shape[1]) + heights)
    if invalid.any():
        means[invalid], heights[invalid] = 0, -np.inf
        whiteners = np.nan_to_num(whiteners)
    return Gaussians(means[:, :dim], whiteners, heights)


def _odds(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In place, exp(logits) relative to the largest in each column; and that largest."""
    top = logits.max(axis=0)
    logits -= top
    odds = np.exp(np.maximum(logits, LEAST_LOGIT, out=logits), out=logits)
    odds -= np.exp(odds.dtype.type(LEAST_LOGIT))  # or a far component's pull of 1/σ² would show
    return odds, top


@dataclass(frozen=True)
class ByRow:
    """Components that depend on c."""

    formula: Formula
    nodes: Nodes
    dim: int

    def __call__(self, points: np.ndarray, context: np.ndarray) -> Density:
        count = len(self.nodes.z)
        if count == 1:  # the batch stays whole, for a node may average over it
            return self._summed(points, gaussians(self.formula, self.nodes, context, self.dim))
        order, found = np.lexsort(context.T), Density(np.empty(len(points)), np.empty_like(points))
        for rows in np.array_split(order, -(-len(order) // max(BLOCK // count // self.dim, 1))):
            is_new = np.r_[True, np.diff(context[rows], axis=0).any(axis=1)]
            built = gaussians(self.formula, self.nodes, context[rows[is_new]], self.dim)
            if not is_new.all():  # rows with the same c share their components
                index = ((np.cumsum(is_new) - 1)[:, None] * count + np.arange(count)).ravel()
                built = _taken(built, index)
            found.log_p[rows], found.score[rows] = self._summed(points[rows], built)
        return found

    def work(self, points: np.ndarray, context: np.ndarray) -> float:
        """A forward pass costs about two evaluations for each number that it handles; empirical."""
        free = self.formula.free
        numbers = context.shape[1] + free.dim(free.nodes) + sum(free.widths.values())
        passes = 1 if self.formula.factor is not None else 1 + len(self.formula.linear) + self.dim
        return 2.0 * numbers * passes * len(self.nodes.z)

    def _summed(self, points: np.ndarray, built: Gaussians) -> Density:
        (means, whiteners, heights), (n, d) = built, points.shape
        toward = means - np.repeat(points, len(means) // n, axis=0)
        if whiteners.ndim == 2:
            u = np.dot(toward, whiteners)
            pulls = np.dot(u, whiteners.T)
        else:
            u = np.einsum("kd,kde->ke", toward, whiteners)
            pulls = np.einsum("ke,kde->kd", u, whiteners)  # Σₖ⁻¹(mₖ - y)
        logits = heights - np.einsum("kd,kd->k", u, u) / 2
        odds, top = _odds(logits.reshape(n, -1).T.copy())
        total = odds.sum(axis=0)
        score = (odds.T[:, None] @ pulls.reshape(n, -1, d))[:, 0] / total[:, None]
        return Density(top + np.log(total), score)


def _taken(built: Gaussians, index: np.ndarray) -> Gaussians:
    means, whiteners, heights = built
    own = whiteners if whiteners.ndim == 2 else whiteners.take(index, axis=0)
    return Gaussians(means.take(index, axis=0), own, heights.take(index))


class Cluster:
    """Components near one another. Their logits are one matrix product with features of y."""

    def __init__(self, means: np.ndarray, heights: np.ndarray, precisions: np.ndarray | None):
        """Without `precisions`, each component's is the identity."""
        central = np.argmin(np.sum((means - means.mean(axis=0)) ** 2, axis=1))
        self.centre, self.height = means[central], heights[central]
        self.total = np.logaddexp.reduce(heights)
        offsets = means - self.centre
        self.radius = np.inf  # with covariances of their own, they may reach any row
        if precisions is None:
            self.radius, slopes = np.sqrt(np.sum(offsets**2, axis=1).max()), offsets
        else:
            slopes = np.einsum("kd,kde->ke", offsets, precisions)
        squares = np.sum(offsets * slopes, axis=1)
        terms = [heights - squares / 2, slopes]
        if precisions is not None:
            terms.append(-precisions.reshape(len(means), -1) / 2)
        self.coefficients = np.column_stack(terms)  # of 1, of r = y - centre, and of r ⊗ r
        is_large = 2 * len(means) >= SMALLEST_CLUSTER
        if is_large and squares.max() * np.finfo(np.float32).eps < LOGIT_ERROR:
            self.coefficients = self.coefficients.astype(np.float32)  # three times as fast

    def __call__(self, points: np.ndarray) -> Density:
        r, (n, d) = (points - self.centre).T, points.shape
        is_quadratic = self.coefficients.shape[1] > 1 + d
        features = [np.ones(n), r]
        if is_quadratic:
            features.append((r[:, None] * r).reshape(-1, n))
        odds, top = _odds(self.coefficients @ np.vstack(features, dtype=self.coefficients.dtype))
        total = odds.sum(axis=0)
        mean = self.coefficients[:, 1:].T @ odds / total  # over the posterior of k
        if is_quadratic:
            bend = np.einsum("den,en->dn", mean[d:].reshape(d, d, n), r)
            return Density(top + np.log(total), (mean[:d] + 2 * bend).T)
        return Density(top + np.log(total) - np.sum(r**2, axis=0) / 2, (mean - r).T)


class Shared:
    """Components that all rows share, in units in which the likeliest one is N(mₖ, I)."""

    def __init__(self, formula: Formula, nodes: Nodes, dim: int) -> None:
        built = gaussians(formula, nodes, np.empty((1, 0)), dim)
        valid = np.flatnonzero(np.isfinite(built.log_heights))
        means, whiteners, heights = _taken(built, valid)
        self.whitener, precisions = whiteners, None
        if whiteners.ndim == 3:
            self.whitener = whiteners[nodes.log_weights[valid].argmax()]
            relative = np.linalg.inv(self.whitener) @ whiteners
            precisions = relative @ relative.transpose(0, 2, 1)
        means = means @ self.whitener
        # Finding a row's clusters costs their number, and summing them their size.
        size = max(np.sqrt(2 * len(means)), SMALLEST_CLUSTER)
        self.clusters = [
            Cluster(means[k], heights[k], None if precisions is None else precisions[k])
            for k in _clustered(means, np.arange(len(means)), size)
        ]

    def __call__(self, points: np.ndarray, context: np.ndarray) -> Density:
        u = points @ self.whitener
        log_p, score = np.full(len(u), -np.inf), np.zeros_like(u)
        for cluster, near in zip(self.clusters, self._near(u), strict=True):
            index, step = np.flatnonzero(near), max(BLOCK // max(cluster.coefficients.shape), 1)
            for rows in (index[i : i + step] for i in range(0, len(index), step)):
                part = cluster(u[rows])
                log_p[rows] = joined = np.logaddexp(log_p[rows], part.log_p)
                score[rows] += np.exp(part.log_p - joined)[:, None] * (part.score - score[rows])
        return Density(log_p, score @ self.whitener.T)

    def work(self, points: np.ndarray, context: np.ndarray) -> float:
        """Sixteen features cost about one more component, and a cluster's test four; empirical."""
        sizes, features = np.array([cluster.coefficients.shape for cluster in self.clusters]).T
        visits = self._near(points @ self.whitener).mean(axis=1)
        return float(np.sum(visits * sizes * (1 + features / 16) + 4))

    def _near(self, u: np.ndarray) -> np.ndarray:
        """For each cluster, the rows whose density it may change."""
        centres, heights, totals, radii = (
            np.array([getattr(cluster, field) for cluster in self.clusters])
            for field in ("centre", "height", "total", "radius")
        )
        if len(radii) == 1 or np.isinf(radii).any():
            return np.ones((len(radii), len(u)), bool)
        distances = cdist(centres, u)
        at_least = (heights[:, None] - distances**2 / 2).max(axis=0)  # from the centres alone
        at_most = totals[:, None] - np.maximum(distances - radii[:, None], 0) ** 2 / 2
        return at_most >= at_least - NEGLIGIBLE


def _clustered(means: np.ndarray, index: np.ndarray, size: float) -> Iterator[np.ndarray]:
    """Halve the components along their widest axis, as a k-d tree does, until they are few."""
    own = np.asfortranarray(means[index])
    widths = np.ptp(own, axis=0)
    if len(index) <= size and widths.max() ** 2 * np.finfo(float).eps < LOGIT_ERROR**2:
        yield index
        return
    half = len(index) // 2
    order = index[np.argpartition(own[:, widths.argmax()], half)]
    yield from _clustered(means, order[:half], size)
    yield from _clustered(means, order[half:], size)

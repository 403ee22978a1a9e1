"""The sum over a mixture's components: its log density, and its score.

If c does not move the components, all rows share them, and each row needs only those near it.
Otherwise they are built for each value of c.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from ..fit import Density
from .gaussians import Gaussians, squared_lengths

BLOCK = 2**17  # numbers at once, so that they stay in the cache
NEGLIGIBLE = 14  # nats below a row's best component: e⁻¹⁴ is under a millionth
OUTLINED = 9  # the same, for a cluster that is judged by its moments; empirical
LEAST_LOGIT = -60  # below the largest. Lower ones count as zero, since underflow is slow
SMALLEST_CLUSTER = 64  # components. Python's overhead would swamp a smaller one; empirical
LOGIT_ERROR = 1e-3  # allowed. It is about a cluster's squared width times the floats' precision
# So many features cost as much as one more component, and a cluster's test so many; empirical.
FEATURES, CLUSTER_TEST = 16, 4


def _odds(logits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The odds exp(logits) over the largest in each column, made in place; and that logit."""
    top = logits.max(axis=0)
    logits -= top
    odds = np.exp(np.maximum(logits, LEAST_LOGIT, out=logits), out=logits)
    odds -= np.exp(odds.dtype.type(LEAST_LOGIT))  # or a far component's pull of 1/σ² would show
    return odds, top


@dataclass(frozen=True)
class ByRow:
    """Components that depend on c."""

    build: Callable[[np.ndarray], Gaussians]  # all `count` of them, for each row of c in turn
    count: int

    def __call__(self, points: np.ndarray, context: np.ndarray) -> Density:
        if self.count == 1:  # the batch stays whole, for a node may average over it
            return _summed(points, self.build(context))
        order, found = np.lexsort(context.T), Density(np.empty(len(points)), np.empty_like(points))
        block = max(BLOCK // self.count // points.shape[1], 1)
        for rows in np.array_split(order, -(-len(order) // block)):
            is_new = np.r_[True, np.diff(context[rows], axis=0).any(axis=1)]
            built = self.build(context[rows[is_new]])
            if not is_new.all():  # rows with the same c share their components
                first = (np.cumsum(is_new) - 1) * self.count
                built = built.taken((first[:, None] + np.arange(self.count)).ravel())
            found.log_p[rows], found.score[rows] = _summed(points[rows], built)
        return found


def _summed(points: np.ndarray, built: Gaussians) -> Density:
    """The sum in which each row has its own run of components."""
    n, d = points.shape
    logits, scores = built.density(np.repeat(points, len(built.means) // n, axis=0) - built.means)
    odds, top = _odds(logits.reshape(n, -1).T.copy())
    total = odds.sum(axis=0)
    score = (odds.T[:, None] @ scores.reshape(n, -1, d))[:, 0] / total[:, None]
    return Density(top + np.log(total), score)


class Cluster:
    """Components near one another. Their logits are one matrix product with features of y."""

    def __init__(self, means: np.ndarray, heights: np.ndarray, precisions: np.ndarray | None):
        """Without `precisions`, each component's is the identity."""
        central = np.argmin(squared_lengths(means - means.mean(axis=0)))
        self.centre, self.height = means[central], heights[central]
        self.total = np.logaddexp.reduce(heights)
        offsets = means - self.centre
        self.pairs = None  # the (i, j) with i ≤ j, if the products rᵢrⱼ are features
        self.radius = np.inf  # with covariances of their own, they may reach any row
        if precisions is None:
            self.radius, linear = np.sqrt(squared_lengths(offsets).max()), offsets
        else:
            linear = np.einsum("kd,kde->ke", offsets, precisions)
        squares = np.sum(offsets * linear, axis=1)
        terms = [heights - squares / 2, linear]
        if precisions is not None:
            self.pairs = i, j = _pairs(means.shape[1])
            terms.append(precisions[:, i, j] * np.where(i == j, -0.5, -1))
        self.coefficients = np.column_stack(terms)  # for 1, r = y - centre, and the rᵢrⱼ
        is_large = 2 * len(means) >= SMALLEST_CLUSTER
        if is_large and squares.max() * np.finfo(np.float32).eps < LOGIT_ERROR:
            self.coefficients = self.coefficients.astype(np.float32)  # three times as fast

    def __call__(self, points: np.ndarray) -> Density:
        r, (n, d) = (points - self.centre).T, points.shape
        odds, top = _odds(self.logits(points))
        total = odds.sum(axis=0)
        mean = self.coefficients[:, 1:].T @ odds / total  # over the posterior of k
        if self.pairs is None:
            return Density(top + np.log(total) - np.sum(r**2, axis=0) / 2, (mean - r).T)
        upper, r = np.zeros((d, d, n), mean.dtype), r.astype(mean.dtype, order="C")
        upper[self.pairs] = mean[d:]
        score = mean[:d] + np.einsum("den,en->dn", upper, r) + np.einsum("den,dn->en", upper, r)
        return Density(top + np.log(total), score.T)

    def logits(self, points: np.ndarray) -> np.ndarray:
        """A row for each component, and a column for each point."""
        r = (points - self.centre).T.astype(self.coefficients.dtype, order="C")
        features = [np.ones_like(r[:1]), r]
        if self.pairs is not None:
            features.append(r[self.pairs[0]] * r[self.pairs[1]])
        return self.coefficients @ np.concatenate(features)


@cache
def _pairs(dim: int) -> tuple[np.ndarray, np.ndarray]:
    return np.triu_indices(dim)


class Shared:
    """Components that all rows share, in units in which the likeliest one is N(mₖ, I).

    With `outline`, a row leaves out the clusters whose own Gaussian fit is negligible there, as
    Barnes and Hut's tree code judges a far cluster by its moments. That is no bound, so it suits
    only a mixture that is compared with a second one.
    """

    def __init__(self, built: Gaussians, outline: bool = False) -> None:
        built = built.taken(np.flatnonzero(np.isfinite(built.log_heights)))
        means, whiteners, heights = built
        self.whitener, precisions = whiteners, None
        if whiteners.ndim == 3:
            self.whitener = whiteners[built.log_weights.argmax()]
            relative = np.linalg.inv(self.whitener) @ whiteners
            precisions = relative @ relative.transpose(0, 2, 1)
        means = means @ self.whitener
        # Finding a row's clusters costs their number, and summing them their size.
        size = max(np.sqrt(2 * len(means)), SMALLEST_CLUSTER * (2 if outline else 1))
        groups = list(_clustered(means, np.arange(len(means)), size))
        self.clusters = [
            Cluster(means[k], heights[k], None if precisions is None else precisions[k])
            for k in groups
        ]
        self.outline = None
        if outline and precisions is not None and len(groups) > 1:
            self.outline = _outline(means, np.linalg.inv(precisions), built.log_weights, groups)

    def __call__(self, points: np.ndarray, context: np.ndarray | None = None) -> Density:
        u = points @ self.whitener
        log_p, score = np.full(len(u), -np.inf), np.zeros_like(u)
        for cluster, near in zip(self.clusters, self._near(u), strict=True):
            index, step = np.flatnonzero(near), max(BLOCK // max(cluster.coefficients.shape), 1)
            for rows in (index[i : i + step] for i in range(0, len(index), step)):
                part = cluster(u[rows])
                log_p[rows] = joined = np.logaddexp(log_p[rows], part.log_p)
                score[rows] += np.exp(part.log_p - joined)[:, None] * (part.score - score[rows])
        return Density(log_p, score @ self.whitener.T)

    def work(self, points: np.ndarray) -> float:
        """The cost of a row, in evaluations of one component."""
        sizes, features = np.array([cluster.coefficients.shape for cluster in self.clusters]).T
        visits = self._near(points @ self.whitener).mean(axis=1)
        return float(np.sum(visits * sizes * (1 + features / FEATURES) + CLUSTER_TEST))

    def _near(self, u: np.ndarray) -> np.ndarray:
        """For each cluster, the rows whose density it may change."""
        if self.outline:
            logits = self.outline.logits(u)
            return logits >= logits.max(axis=0) - OUTLINED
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


def _outline(
    means: np.ndarray, covariances: np.ndarray, log_weights: np.ndarray, groups: list[np.ndarray]
) -> Cluster:
    """One Gaussian for each group of components, with its weight, mean and covariance."""
    totals = np.array([np.logaddexp.reduce(log_weights[k]) for k in groups])
    centres, spreads = [], []
    for k, total in zip(groups, totals, strict=True):
        weights = np.exp(log_weights[k] - total)
        centres.append(weights @ means[k])
        offsets = means[k] - centres[-1]
        spreads.append(np.tensordot(weights, covariances[k], 1) + offsets.T * weights @ offsets)
    heights = totals - np.linalg.slogdet(spreads)[1] / 2
    return Cluster(np.array(centres), heights, np.linalg.inv(spreads))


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

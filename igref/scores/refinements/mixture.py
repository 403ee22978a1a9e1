"""The exact score of a signal that takes few values, under Gaussian noise: a finite mixture's.

A network can miss the comb of a dense constellation at every effort, so comparing fits would not
show it. The modes and their shares are counted from the samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common.runtime import warn
from ...method.learner import Batch, Score
from ...model.draws import sobol
from ...model.laws import Choice
from ...model.objective import spell
from ...model.structure import ancestors
from ...model.symbols import stratified
from ..from_graph import batch_of, with_spare
from ..samples import Samples, join

# All empirical.
MOST_MODES = 1024
COUNTED, EFFORTS = 2**15, (0.25, 16)  # rows at effort 1, and the range in which they follow it
REACH = (30, 3)  # a + b·dim: the squared distance that a χ² passes once in 1e7 or less
LEAST_LOGIT = -100  # underflow is slow
ROUNDING = 1e-12  # signals that differ by less than this share of y or c are one mode
UNSEEN = 1e-3  # the most of the samples that may come from modes too rare to be listed
APART = 1e3  # noise widths for a standard deviation of c, so that its values never mix
LEARNABLE = 16  # modes along one axis, for a network
MISSED = 0.005  # a network's squared error, in units of the noise's own score
BLOCK = 2**16  # distances at once, so that they stay in the cache

STAND_IN = "mixture, in place of the network"  # as a result's method
STAND_IN_WARNING = (
    "the learner's network missed modes of a discrete signal, so the exact mixture stood in for "
    "it; leave out scores=, or raise the learner's steps and width"
)


@dataclass(frozen=True)
class MixtureScore:
    centre: np.ndarray  # of y beside c
    matrix: np.ndarray  # takes those to units in which the noise is N(0, I)
    modes: np.ndarray  # in those units
    shares: np.ndarray
    unlisted: float  # the log share of a mode that was not seen; -inf if there can be none
    method: str = "mixture"

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        d = y.shape[1]
        return self._evaluate(y, c)[0][:, :d] @ self.matrix[:d, :d].T

    def surprisal(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        """log p(c) - log p(y, c). The first is the same sum over modes, in c alone."""
        d = y.shape[1]
        log_norm = np.linalg.slogdet(self.matrix[:d, :d])[1] - d * np.log(2 * np.pi) / 2
        of_c = replace(
            self, centre=self.centre[d:], matrix=self.matrix[d:, d:], modes=self.modes[:, d:]
        )
        log_c = of_c._evaluate(c, c[:, :0])[1] if c.size else 0.0
        return log_c - self._evaluate(y, c)[1] - log_norm

    def _evaluate(self, y: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E[mode | point] - point, and log Σ share·exp(-‖point - mode‖²/2), for each row."""
        points = ((np.hstack([y, c]) - self.centre) @ self.matrix).T
        offsets = (np.log(self.shares) - np.sum(self.modes**2, axis=1) / 2)[:, None]
        pull, level = np.empty_like(points), np.empty(len(y))
        step = BLOCK // len(self.modes)
        for rows in (slice(i, i + step) for i in range(0, len(y), step)):
            logits = self.modes @ points[:, rows] + offsets
            top = logits.max(axis=0)
            weights = np.exp(np.maximum(logits - top, LEAST_LOGIT))
            total = weights.sum(axis=0)
            pull[:, rows] = self.modes.T @ weights / total - points[:, rows]
            level[rows] = top + np.log(total) - np.sum(points[:, rows] ** 2, axis=0) / 2
        # A point beyond the reach of every mode is from an unlisted one.
        # Such a mode stands alone, and so its score averages to zero.
        far = -2 * (level - self.unlisted) > REACH[0] + REACH[1] * y.shape[1]
        pull[:, far], level[far] = 0, self.unlisted - y.shape[1] / 2
        return pull.T, level


def mixture_score(samples: Samples) -> MixtureScore | None:
    """The mixture, if c and the signal m in y = m + z @ noise take few values."""
    if samples.noise is None or not has_few_values(samples.draw(4 * MOST_MODES), samples.noise):
        return None
    batch, weights = _weighted(samples, int(COUNTED * np.clip(samples.effort, *EFFORTS)))
    mixture, counts = _counted(batch, weights, samples.noise)
    # By Good and Turing, the share of the modes seen once estimates that of the unseen ones.
    if len(counts) > MOST_MODES or mixture.shares[counts == 1].sum() > UNSEEN:
        return None
    return replace(mixture, unlisted=-np.inf) if _is_listed(samples) else mixture


def _weighted(samples: Samples, n: int) -> tuple[Batch, np.ndarray]:
    """Rows and their weights. From a graph, each symbol has exactly its probability."""
    if samples._graph is None:
        batch = samples.draw(n)
        return batch, np.full(len(batch.y), 1 / len(batch.y))
    system, key = samples._graph, samples.key
    chunks = [stratified(draws, system) for draws in sobol(with_spare(system, key), n, samples.rng)]
    batch = join(batch_of(system, key, system.forward(draws.z), draws.z) for draws in chunks)
    return batch, np.concatenate([draws.weights for draws in chunks])


def _is_listed(samples: Samples) -> bool:
    """Whether the signal comes from one Choice alone, so that every mode has been seen."""
    if samples._graph is None:
        return False
    upstream = ancestors(samples._graph, samples.target + samples.given) - set(samples.target)
    laws = [law for name in upstream if (law := samples._graph.nodes[name].noise)]
    return len(laws) == 1 and isinstance(laws[0], Choice)


def has_few_values(batch: Batch, noise: np.ndarray) -> bool:
    """Whether c and the signal repeat, as a constellation's do."""
    few = Batch(*(part[: 4 * MOST_MODES] for part in batch))
    counts = _counted(few, np.ones(len(few.y)), noise)[1]
    return len(counts) <= counts.sum() / 4


def checked_for_modes(network: Score, samples: Samples, batch: Batch) -> Score:
    """The network, unless it misses modes that the samples show exactly."""
    if samples.noise is not None and has_few_values(batch, samples.noise):
        mixture = mixture_score(samples)
        y, c = batch.y[:MOST_MODES], batch.c[:MOST_MODES]
        if mixture and np.mean(((network(y, c) - mixture(y, c)) @ samples.noise.T) ** 2) > MISSED:
            return replace(mixture, method=STAND_IN)
    elif samples.modes > LEARNABLE**samples.dim:
        warn(
            f"{spell(samples.key)} has up to {samples.modes} modes. If the noise leaves them "
            "apart, a network misses them, and the result is wrong beyond its error; use fewer "
            "points, exact scores, or Gaussian noise on the output alone"
        )
    return network


def overall_method(methods: Sequence[str]) -> str:
    """That of several fits: the first one's, unless the mixture stood in for any of them."""
    return STAND_IN if STAND_IN in methods else methods[0]


def _counted(
    batch: Batch, weights: np.ndarray, noise: np.ndarray
) -> tuple[MixtureScore, np.ndarray]:
    """The mixture of the batch's distinct signals, and how often each was seen."""
    d, both = batch.y.shape[1], np.asfortranarray(np.hstack([batch.y, batch.c]))
    centre, spread = both.mean(axis=0), both.std(axis=0)
    matrix = np.diag(APART / np.where(np.ptp(both, axis=0) > 0, spread, np.inf))
    matrix[:d, :d] = np.linalg.inv(noise)
    signals = (both - centre) @ matrix
    signals[:, :d] -= batch.z

    # Sorted along any direction that is not special, equal signals are neighbours.
    order = np.argsort(signals @ np.random.default_rng(0).uniform(1, 2, len(matrix)))
    signals, weights = signals[order], weights[order]
    rounding = ROUNDING * np.abs(both).max(axis=0) @ np.abs(matrix)
    starts = np.flatnonzero(np.r_[True, (np.abs(np.diff(signals, axis=0)) > rounding).any(axis=1)])
    counts = np.diff(np.r_[starts, len(signals)])
    shares = np.add.reduceat(weights, starts)
    return MixtureScore(centre, matrix, signals[starts], shares, np.log(weights.min())), counts

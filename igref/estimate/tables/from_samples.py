"""The mutual information of a system known only by its samples."""

from typing import Any

import numpy as np
from scipy import special, stats

from ...common.runtime import one_thread, progress, warn
from ...scores.default import as_learner
from ...scores.dsm import DSM
from ...scores.from_data import as_batch, as_columns, recorded
from ...scores.samples import Learner
from ..entropy import entropy
from ..result import Estimate

FOLDS = 2


@one_thread()
def mutual_information_from_samples(
    x: Any, y: Any, *, scores: Learner | None = None, rng: Any = None
) -> Estimate:
    """I(X;Y) in nats from paired, independent rows of x and y, by the Fisher integral.

    Each column becomes normal scores, which keeps the information and removes units and tails.
    Each half of the rows is then judged by scores fitted to the other half.
    """
    x, y = as_columns(x, "x"), as_columns(y, "y")
    if len(x) != len(y):
        raise ValueError(f"x has {len(x)} rows and y has {len(y)}; give rows in pairs")
    learner, rng = as_learner(scores), np.random.default_rng(rng)
    order = rng.permutation(len(x))
    x, y = _informative(x[order]), _informative(y[order])
    if not x.size or not y.size:
        return Estimate(0.0, 0.0)
    if _informative(np.hstack([x, y])).shape[1] < x.shape[1] + y.shape[1]:
        raise ValueError(
            "a column of y is identical to one of x, or a monotone function of it, so the "
            "information is infinite (for discrete data, their entropy); drop that column"
        )
    # y needs a density. Breaking its ties at random gives it one and changes no information.
    x, y = sorted((x, y), key=lambda side: (-round(_tied(side), 1), -side.shape[1]))
    x = _normal_scores(x)
    y = _normal_scores(y + rng.uniform(-0.25, 0.25, y.shape))

    terms, cut = _cross_fitted(x, y, learner, rng, effort=0.5, share=1.0)
    weaker, _ = _cross_fitted(x, y, DSM(), rng, effort=0.125, share=0.5)
    gap = terms.mean() - weaker.mean()
    error = np.linalg.norm([terms.std() / np.sqrt(len(terms)), gap, cut])
    result = Estimate(float(terms.mean()), float(error))
    if abs(gap) > max(0.05, 0.1 * result.value):
        warn(f"the scores fit too badly to trust: the value is {result}. Give more rows")
    return result


def _cross_fitted(
    x: np.ndarray,
    y: np.ndarray,
    learner: Learner,
    rng: np.random.Generator,
    effort: float,
    share: float,
) -> tuple[np.ndarray, float]:
    """Each row's term in h(y) - h(y|x), from scores fitted to a `share` of the other folds."""
    terms, cuts = np.zeros(len(y)), []
    for test in progress(np.array_split(np.arange(len(y)), FOLDS), "folds"):
        train = np.delete(np.arange(len(y)), test)
        train = train[: int(share * len(train))]
        rows = np.tile(test, max(1, 2**14 // len(test)))  # each with several draws of the noise
        for sign, c in ((1, x[:, :0]), (-1, x)):
            held_out = as_batch(y[rows], c[rows], rng)
            h, cut, _ = entropy(recorded(y[train], c[train], rng, effort), held_out, learner)
            terms[test] += sign * h.reshape(-1, len(test)).mean(axis=0)
            cuts.append(cut)
    return terms, sum(cuts) / FOLDS


def _informative(columns: np.ndarray) -> np.ndarray:
    """The ranks of each column that is neither constant nor a monotone copy of an earlier one."""
    ranks = stats.rankdata(columns, axis=0) - (len(columns) + 1) / 2
    kept: list[int] = []
    for j, column in enumerate(ranks.T):
        copies = (np.array_equal(sign * column, ranks[:, i]) for i in kept for sign in (1, -1))
        if column.any() and not any(copies):
            kept.append(j)
    return ranks[:, kept]


def _tied(ranks: np.ndarray) -> float:
    return 1 - min(len(np.unique(column)) for column in ranks.T) / len(ranks)


def _normal_scores(columns: np.ndarray) -> np.ndarray:
    return special.ndtri((stats.rankdata(columns, axis=0) - 0.5) / len(columns))

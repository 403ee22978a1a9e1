"""The two estimators that people compare with, in their usual forms, on standardised columns."""

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from scipy import special, stats
from scipy.spatial.distance import cdist

from igref.method.network import Weights, mlp, train, uniform_start

# All empirical.
NEIGHBOURS = 10
CHUNK = 20  # rows whose distances to all others stay in the cache
LAYERS, BATCH, RATE = (64, 64, 16), 256, 0.003
ROUNDS, STEPS, PATIENCE = 15, 100, 3  # training ends after so many rounds without a gain
BLOCK = 1000  # held-out rows that are told apart


def ksg(x: np.ndarray, y: np.ndarray) -> float:
    """Kraskov, Stögbauer and Grassberger's first estimator: ψ(k) + ψ(n) - ⟨ψ(nx+1) + ψ(ny+1)⟩."""
    x, y = stats.zscore(x), stats.zscore(y)
    terms = []
    for rows in np.array_split(np.arange(len(x)), len(x) // CHUNK):  # a tree is slower in 25-D
        in_x, in_y = (cdist(side[rows], side, "chebyshev") for side in (x, y))
        radius = np.partition(np.maximum(in_x, in_y), NEIGHBOURS, axis=1)[:, [NEIGHBOURS]]
        # Each count includes the row itself.
        near_x, near_y = (np.count_nonzero(gaps < radius, axis=1) for gaps in (in_x, in_y))
        terms.append(special.digamma(near_x) + special.digamma(near_y))
    return float(special.digamma(NEIGHBOURS) + special.digamma(len(x)) - np.hstack(terms).mean())


def infonce(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> float:
    """The critic f(x)·g(y), trained on half the rows: its best bound on the other half."""
    x, y = (stats.zscore(side).astype(np.float32) for side in (x, y))
    half = len(x) // 2

    def bound(weights: Weights, rows: np.ndarray) -> float:
        f, g = mlp(weights[: len(LAYERS)], x[rows]), mlp(weights[len(LAYERS) :], y[rows])
        logits = anp.dot(f, g.T)
        top = getval(logits).max(axis=1, keepdims=True)
        partition = anp.log(anp.sum(anp.exp(logits - top), axis=1)) + top[:, 0]
        return anp.sum(anp.sum(f * g, axis=1) - partition) / len(rows) + float(np.log(len(rows)))

    def loss(weights: Weights) -> float:
        return -bound(weights, rng.choice(half, BATCH, replace=False))

    weights = [w for side in (x, y) for w in uniform_start([side.shape[1], *LAYERS], rng)]
    blocks = np.array_split(np.arange(half, len(x)), half // BLOCK)
    bounds: list[float] = []
    while len(bounds) < ROUNDS:
        weights = train(loss, weights, np.full(STEPS, RATE))
        bounds.append(float(np.mean([bound(weights, rows) for rows in blocks])))
        if len(bounds) - 1 - np.argmax(bounds) >= PATIENCE:
            break
    return max(bounds)

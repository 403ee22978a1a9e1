"""Exact scores at the values of a forward pass, with one row for each draw.

The stage files promise 1e-10. `oracle.score` refines its grid only to about 1e-5, so the small
nonlinear models here have a fixed, fine grid of their own.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import softmax

from ..._closed_form.linear import LinearGaussian
from ..._model.files import Array
from ..._model.forward import Channel, Pass
from ..._model.graph import Model, Query, resolve, upstream

Names = tuple[str, ...]
Score = Callable[[Names, Names, Pass], Array]  # s(target | given)

# On nodes of order one with a std from 0.3 up, a finer or longer grid changes only the rounding.
GRID = np.linspace(-9.0, 9.0, 241)


def exact_scores(model: Model) -> Score:
    """The scores of any linear-Gaussian model, or of a nonlinear one of a few scalar nodes."""
    if all(node.linear for node in model.nodes):
        return linear_scores(model)
    return partial(_on_a_grid, model)


def linear_scores(model: Model) -> Score:
    linear = LinearGaussian(model)

    def score(target: Names, given: Names, run: Pass) -> Array:
        y = np.vstack([run.values[name] for name in target])
        c = np.vstack([y[:0], *(run.values[name] for name in given)])
        return linear.score(target, given)(y.T, c.T)

    return score


def _on_a_grid(model: Model, target: Names, given: Names, run: Pass) -> Array:
    """By Fisher's identity, s(target | given) = E[d log p(all nodes) / d target | target, given].

    The other nodes are summed out, so each must be a discrete root or a scalar with noise.
    """
    seen, model = target + given, upstream(model, target + given)
    noisy = tuple(node.name for node in model.nodes if node.points is None)
    joint = Channel(replace(model, query=Query((), noisy)), float)  # It observes every node.
    # The state of a node is its value, or for a discrete root the index of its point.
    states = run.draws | {name: run.values[name] for name in noisy}

    hidden = [node for node in model.nodes if node.name not in seen]
    sizes = [len(GRID if node.points is None else resolve(model, node.points)) for node in hidden]
    cells = int(np.prod(sizes))
    grid, log_prior = {}, np.zeros(cells)
    for node, index in zip(hidden, np.indices(sizes).reshape(len(hidden), cells), strict=True):
        grid[node.name] = GRID[None, index] if node.points is None else index
        if node.probs is not None:
            log_prior += np.log(node.probs[index])

    def at(draw: int) -> Array:
        every = grid | {name: states[name].take([draw] * cells, axis=-1) for name in seen}
        observed = joint.forward(every, every)
        slopes = joint.likelihood_slopes(observed)
        posterior = softmax(log_prior - joint.misfit(observed))
        return np.vstack([slopes[name] for name in target]) @ posterior

    return np.array([at(draw) for draw in range(run.values[target[0]].shape[1])])

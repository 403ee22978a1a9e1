"""The one MLP, Adam, and the one training loop, that every learner shares.

All in float32, which is several times faster. One float64 array in the loss would undo that.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import count, pairwise

import numpy as np
from autograd import grad

from ..model.params import Array
from .fast_layers import affine, silu

Weights = list[Array]  # one matrix a layer, with the bias as its last row
Optimiser = Callable[[np.ndarray], np.ndarray]  # from each gradient in turn to a step's direction

CACHED_ROWS = 512  # rows at once, so that a layer's values stay in the cache
BETA_1, BETA_2, EPSILON = 0.9, 0.999, 1e-8  # Kingma and Ba's defaults


def mlp(weights: Weights, x: Array) -> Array:
    """The network's output. Each layer is affine, x @ W + b, and a hidden one ends in x·σ(x)."""
    return affine(hidden_layers(weights, x)[-1], weights[-1])


def hidden_layers(weights: Weights, x: Array) -> list[Array]:
    layers = [x]
    for layer in weights[:-1]:
        layers.append(silu(affine(layers[-1], layer)))
    return layers[1:]


def adam(layer: np.ndarray) -> Optimiser:
    """The gradient's running mean over its running size, entry by entry."""
    mean, square, steps = np.zeros_like(layer), np.zeros_like(layer), count(1)

    def direction(gradient: np.ndarray) -> np.ndarray:
        step = next(steps)
        mean[:] += (1 - BETA_1) * (gradient - mean)
        square[:] += (1 - BETA_2) * (gradient**2 - square)
        size = np.sqrt(square / (1 - BETA_2**step)) + EPSILON
        return mean / (1 - BETA_1**step) / size

    return direction


def train(
    loss: Callable[[Weights], Array],
    weights: Weights,
    rates: np.ndarray,
    decay: float = 0.0,
    parts: int = 1,
) -> Weights:
    """One step for each learning rate. `loss` picks its own batch at each call.

    A step sums the gradients of `parts` calls, which keeps a large batch within the cache.
    """
    gradient = grad(lambda traced: loss(list(traced)))
    directions = [adam(layer) for layer in weights]
    for rate in rates.tolist():
        by_layer = zip(*(gradient(weights) for _ in range(parts)), strict=True)
        weights = [
            (1 - rate * decay) * layer - rate * direction(reduce(np.add, gradients))
            for layer, direction, gradients in zip(weights, directions, by_layer, strict=True)
        ]
    return weights


def uniform_start(sizes: Sequence[int], rng: np.random.Generator) -> Weights:
    """Every weight uniform within ±1/√fan_in, as in PyTorch."""
    return [
        (rng.uniform(-1, 1, (fan_in + 1, fan_out)) / np.sqrt(fan_in)).astype(np.float32)
        for fan_in, fan_out in pairwise(sizes)
    ]

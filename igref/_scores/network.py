"""The one MLP and the one training loop, shared by every learner.

All in float32, which is several times faster. One float64 array in the loss would undo that.
"""

from collections.abc import Callable, Sequence

import autograd.numpy as anp
import numpy as np
from autograd import grad
from autograd.extend import defvjp, primitive
from autograd.tracer import getval

from .._params import Array

Weights = list[Array]  # one matrix a layer, with the bias as its last row


def silu(x: Array) -> Array:
    """x·σ(x). The exponential is the dearest part of a step, so both passes share one."""
    e = np.clip(getval(x), -20, 20)
    np.exp(np.negative(e, out=e), out=e)
    e += 1
    return _gated(x, np.divide(1, e, out=e))


_gated = primitive(lambda x, sigmoid: x * sigmoid)
defvjp(_gated, lambda y, x, sigmoid: lambda g: g * (y + sigmoid * (1 - y)))


def _affine(x: Array, layer: Array) -> Array:
    return anp.dot(anp.concatenate([x, np.ones((len(x), 1), np.float32)], axis=1), layer)


def hidden_layers(weights: Weights, x: Array) -> list[Array]:
    layers = [x]
    for layer in weights[:-1]:
        layers.append(silu(_affine(layers[-1], layer)))
    return layers[1:]


def mlp(weights: Weights, x: Array) -> Array:
    return _affine(hidden_layers(weights, x)[-1], weights[-1])


def uniform_start(sizes: Sequence[int], rng: np.random.Generator) -> Weights:
    """Every weight uniform within ±1/√fan_in, as is usual."""
    return [
        (rng.uniform(-1, 1, (fan_in + 1, fan_out)) / np.sqrt(fan_in)).astype(np.float32)
        for fan_in, fan_out in zip(sizes, sizes[1:], strict=False)
    ]


def fitted_start(x: np.ndarray, width: int, outputs: int, rng: np.random.Generator) -> Weights:
    """Two hidden layers and output zero. Each first-layer unit bends at a sample, some sharply."""
    dim = x.shape[1]
    _, second, last = uniform_start([dim, width, width, outputs], rng)
    sharpness = np.geomspace(1, 1 + 8 / dim, width)
    slopes = rng.standard_normal((dim, width))
    slopes *= sharpness / np.linalg.norm(slopes, axis=0)
    biases = -np.sum(x[rng.integers(len(x), size=width)] * slopes.T, axis=1)
    second[:-1] *= 2 / sharpness[:, None]
    return [np.vstack([slopes, biases]).astype(np.float32), second, 0 * last]


def cosine(rate: float, steps: int) -> np.ndarray:
    """Learning rates that rise quickly to `rate`, then fall to zero along a cosine."""
    t = (np.arange(steps) + 0.5) / steps
    return rate * np.minimum(20 * t, 0.5 + 0.5 * np.cos(np.pi * t))


class Adam:
    """Adam for one matrix, optionally in the singular vectors of its recent gradients.

    Along those axes the loss is closer to separable, so fewer steps reach a closer fit
    (Vyas et al.'s SOAP). Without `rotate` the axes stay the coordinate ones: plain Adam.
    """

    def __init__(self, layer: np.ndarray, rotate: bool) -> None:
        self.rotate, self.step, self.memory = rotate, 0, 0.99 if rotate else 0.999
        self.mean, self.square = np.zeros_like(layer), np.zeros_like(layer)
        self.left, self.right = (np.eye(n, dtype=layer.dtype) for n in layer.shape)
        self.rows, self.columns = 0 * self.left, 0 * self.right

    def direction(self, g: Array) -> np.ndarray:
        self.step += 1
        if self.rotate:
            self.rows, self.columns = 0.95 * self.rows + g @ g.T, 0.95 * self.columns + g.T @ g
            if self.step < 4 or self.step % 20 == 0:
                self.left, self.right = (np.linalg.eigh(m)[1] for m in (self.rows, self.columns))
        self.mean += 0.1 * (g - self.mean)
        self.square += (1 - self.memory) * ((self.left.T @ g @ self.right) ** 2 - self.square)
        mean = self.left.T @ self.mean @ self.right / (1 - 0.9**self.step)
        size = np.sqrt(self.square / (1 - self.memory**self.step)) + (1e-6 if self.rotate else 1e-8)
        # New axes may meet sizes measured along the old ones, so bound the step.
        return (
            self.left @ np.clip(mean / size, -1, 1) @ self.right.T if self.rotate else mean / size
        )


def train(
    loss: Callable[[Weights], Array],
    weights: Weights,
    rates: np.ndarray,
    decay: float = 0.0,
    rotate: bool = True,
    parts: int = 1,
) -> Weights:
    """AdamW, one step for each learning rate. `loss` picks its own batch at each call.

    A step sums the gradients of `parts` calls, which keeps a large batch within the cache.
    """
    optimisers = [Adam(layer, rotate) for layer in weights]
    gradient = grad(lambda traced: loss(list(traced)))
    for rate in rates.tolist():
        gradients = map(sum, zip(*(gradient(weights) for _ in range(parts)), strict=True))
        weights = [
            layer - rate * (adam.direction(g) + decay * layer)
            for layer, adam, g in zip(weights, optimisers, gradients, strict=True)
        ]
    return weights

"""A first layer that is fitted to the data before any training."""

import numpy as np

from ..network import Weights, uniform_start

SHARPEST = 8  # how much steeper than 1 a unit may be, for one input; empirical


def fitted_start(x: np.ndarray, width: int, outputs: int, rng: np.random.Generator) -> Weights:
    """Two hidden layers and output zero. Each first-layer unit bends at a sample, some sharply."""
    dim = x.shape[1]
    _, second, last = uniform_start([dim, width, width, outputs], rng)
    sharpness = np.geomspace(1, 1 + SHARPEST / dim, width)
    slopes = rng.standard_normal((dim, width))
    slopes *= sharpness / np.linalg.norm(slopes, axis=0)
    biases = -np.sum(x[rng.integers(len(x), size=width)] * slopes.T, axis=1)
    second[:-1] *= 2 / sharpness[:, None]
    return [np.vstack([slopes, biases]).astype(np.float32), second, 0 * last]

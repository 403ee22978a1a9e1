"""Adam, and the schedule of its learning rate."""

from collections.abc import Callable
from itertools import count

import numpy as np

Optimiser = Callable[[np.ndarray], np.ndarray]  # from each gradient in turn to a step's direction

BETA_1, BETA_2, EPSILON = 0.9, 0.999, 1e-8  # Kingma and Ba's defaults
WARM_UP = 0.05  # the share of the steps over which the rate rises; empirical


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


def cosine(rate: float, steps: int) -> np.ndarray:
    """Learning rates that rise quickly to `rate`, then fall to zero along a cosine."""
    t = (np.arange(steps) + 0.5) / steps
    return rate * np.minimum(t / WARM_UP, 0.5 + 0.5 * np.cos(np.pi * t))

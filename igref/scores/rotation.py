"""Adam in the singular vectors of the recent gradients (Vyas et al.'s SOAP).

Along those axes the loss is closer to separable, so fewer steps reach a closer fit.
"""

import numpy as np

from ..method.network import BETA_1

# All empirical.
BETA_2, EPSILON = 0.99, 1e-6
AXES_MEMORY = 0.95  # of the gradients' outer products
FIRST_STEPS, PERIOD = 3, 20  # the axes are renewed at each of the first steps, then periodically


class RotatedAdam:
    def __init__(self, layer: np.ndarray) -> None:
        self.step, self.mean, self.square = 0, np.zeros_like(layer), np.zeros_like(layer)
        self.left, self.right = (np.eye(n, dtype=layer.dtype) for n in layer.shape)
        self.rows, self.columns = 0 * self.left, 0 * self.right

    def __call__(self, gradient: np.ndarray) -> np.ndarray:
        self.step += 1
        self.rows = AXES_MEMORY * self.rows + gradient @ gradient.T
        self.columns = AXES_MEMORY * self.columns + gradient.T @ gradient
        if self.step <= FIRST_STEPS or self.step % PERIOD == 0:
            mean = self.left @ self.mean @ self.right.T
            self.left, self.right = (np.linalg.eigh(m)[1] for m in (self.rows, self.columns))
            self.mean = self.left.T @ mean @ self.right

        rotated = self.left.T @ gradient @ self.right
        self.mean += (1 - BETA_1) * (rotated - self.mean)
        self.square += (1 - BETA_2) * (rotated**2 - self.square)
        size = np.sqrt(self.square / (1 - BETA_2**self.step)) + EPSILON
        # New axes may meet sizes measured along the old ones, so bound the step.
        direction = np.clip(self.mean / (1 - BETA_1**self.step) / size, -1, 1)
        return self.left @ direction @ self.right.T

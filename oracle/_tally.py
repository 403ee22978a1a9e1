"""The mean of many independent arrays and its standard error, in constant memory."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import norm

from ._model.errors import ModelError
from ._model.files import Array

SIGNIFICANT = 3.0  # Standard errors. A Gaussian vector strays further at most 0.3% of the time.
ROUNDING = 1e-8  # An error below this is enough, even on a result too near zero for any rtol.


def check_rtol(rtol: Any) -> None:
    if not (isinstance(rtol, numbers.Real) and 0 < float(rtol) < 1):
        raise ModelError(f"rtol must be a number between 0 and 1, such as 0.01, not {rtol!r}")


@dataclass(frozen=True)
class Tally:
    """Welford's running mean. `squares` is the sum of squared deviations from it."""

    count: int = 0
    mean: Any = 0.0
    squares: Any = 0.0

    def add(self, value: Array) -> "Tally":
        deviation = value - self.mean
        mean = self.mean + deviation / (self.count + 1)
        return Tally(self.count + 1, mean, self.squares + deviation * (value - mean))

    @property
    def error(self) -> Array:
        """The standard error of each entry of the mean."""
        return np.sqrt(self.squares / (self.count * (self.count - 1)))

    def size(self, margin: float = 0.0) -> float:
        """The norm of the true mean, from E |mean|^2 = |true mean|^2 + |error|^2.

        `margin` takes off that many standard deviations of what noise alone adds to |mean|^2.
        """
        noise = norm(self.error) ** 2 + margin * math.sqrt(2) * norm(self.error**2)
        return math.sqrt(max(norm(self.mean) ** 2 - noise, 0.0))

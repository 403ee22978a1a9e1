"""A box of parameter values, for networks that take η as an input."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.precision import ACCUMULATED
from .system import System


@dataclass(frozen=True)
class Span:
    """A finite box over the entries `index` of η."""

    index: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def unit(self, eta: np.ndarray) -> np.ndarray:
        """The position in the box, from 0 to 1."""
        return (eta[self.index] - self.low) / (self.high - self.low)

    def outside(self, eta: np.ndarray) -> np.ndarray:
        """The positions in η of the entries that are not in the box."""
        return self.index[np.abs(self.unit(eta) - 0.5) > 0.5 + ACCUMULATED]

    def place(self, eta: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """A copy of `eta` with the box's entries at the position `unit`."""
        eta = eta.copy()
        eta[self.index] = self.low * (1 - unit) + self.high * unit
        return eta


def span_of(bounds: Mapping[str, tuple[Any, Any]], system: System) -> Span:
    low, high = system.layout.limits(bounds)
    span = Span(system.layout.indices(bounds), low, high)
    wrong = span.index[~(np.isfinite(low) & np.isfinite(high) & (low < high))]
    if wrong.size:
        label = system.layout.labels()[wrong[0]]
        raise ValueError(f"the bounds of {label!r} must be finite, low < high")
    return span

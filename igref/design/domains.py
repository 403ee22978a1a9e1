"""The values for which a law's parameters are valid, which an ascent keeps by itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.dag import DAG
from ..model.laws import Choice, Normal
from ..model.params import Layout, Slot

FLOOR = 1e-4  # of its start, for a noise level. At 0 itself, a root has no derivative; empirical


@dataclass(frozen=True)
class Domain:
    """The values that exceed a floor: in each entry, or for a covariance in each direction."""

    slot: Slot
    floor: np.ndarray  # in the slot's shape
    is_weights: bool  # of a Choice, and not the level of a Gaussian

    def nearest(self, value: np.ndarray) -> np.ndarray:
        if value.ndim < 2:
            return np.maximum(value, self.floor)
        excess, axes = np.linalg.eigh((value + value.conj().T) / 2 - self.floor)
        return self.floor + (axes * np.maximum(excess, 0)) @ axes.conj().T


def nearest_valid(domains: Sequence[Domain], eta: np.ndarray) -> np.ndarray:
    eta = eta.copy()
    for domain in domains:
        slot = domain.slot
        eta[slot.start : slot.stop] = slot.entries(domain.nearest(slot.read(eta)))
    return eta


def domains_of(dag: DAG, layout: Layout, eta: np.ndarray, lows: np.ndarray) -> list[Domain]:
    """One for each tuned level of a Gaussian, and for each tuned set of weights.

    Where the user's own bound among the `lows` is above zero, it stands in for the floor.
    """
    domains = {}
    for node in dag._nodes.values():
        if isinstance(node.noise, Normal):
            name, share = node.noise._level, FLOOR
        elif isinstance(node.noise, Choice):
            name, share = node.noise._probs, 0.0
        else:
            continue
        slot = layout.named(name) if isinstance(name, str) else None
        if not isinstance(slot, Slot) or len(set(slot.shape)) > 1 or slot.ndim > 2:
            continue  # a constant, or else a mistake that `bind` will name
        value = slot.read(eta)
        sizes = np.abs(np.diag(value) if slot.ndim == 2 else value)
        floor = share * np.where(sizes > 0, sizes, sizes.max() or 1.0)
        floor = np.diag(floor) if slot.ndim == 2 else floor * (slot.read(lows).real <= 0)
        if layout.tuned[slot.positions].any():
            domains[slot.name] = Domain(slot, floor, isinstance(node.noise, Choice))
    return list(domains.values())

"""The values for which the graph is valid and has a derivative, which an ascent keeps by itself.

A variance, or a power under a square root, has an *edge* at zero. The pathwise gradient is 0·∞
there, and ever noisier nearby. So the ascent keeps a small margin from an edge, and nears it or
leaves it only by a bounded factor at each step, as an interior-point method does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import autograd.numpy as anp
import numpy as np

from ..checks.probe import probe
from ..common.precision import ACCUMULATED
from ..model.autodiff import make_vjp
from ..model.dag import DAG, bind
from ..model.laws import Choice, Normal
from ..model.params import Array, Layout, Slot
from ..model.system import System
from .projection import Bounds, Gradients, Inequalities

# All empirical. The margins are fractions of the start's distance from the edge.
MARGIN = 1e-4  # for a noise level or a standard deviation, and for any start on an edge
POWER_MARGIN = 1e-8  # for a signal's power: what the margins hold is lost to the other entries
FALL, RISE = 2, 4  # the factors by which one step may change the distance from an edge
ROWS = 16  # rows in a test for an edge, which shows in every row


@dataclass(frozen=True)
class Domain:
    """The values between a floor and a ceiling: in each entry, or in each direction of a matrix."""

    slot: Slot
    kind: str  # "level" or "covariance" of a Gaussian, "weights" of a Choice, or "root"
    floor: np.ndarray  # in the slot's shape
    ceiling: np.ndarray | float = np.inf

    def nearest(self, value: np.ndarray) -> np.ndarray:
        if self.kind != "covariance":
            return np.clip(value, self.floor, self.ceiling)
        excess, axes = np.linalg.eigh((value + value.conj().T) / 2 - self.floor)
        return self.floor + (axes * np.maximum(excess, 0)) @ axes.conj().T

    def near(self, eta: np.ndarray) -> "Domain":
        """The part of the domain that one step from `eta` may reach."""
        value = self.slot.read(eta)
        if self.kind == "weights":
            return self
        floor = value / FALL + self.floor * (1 - 1 / FALL)
        if self.kind == "covariance":
            return replace(self, floor=floor)
        ceiling = value / FALL + self.ceiling * (1 - 1 / FALL)
        # The margin is added since the distance to the floor itself may be zero.
        up, down = (RISE - 1) * (value - self.floor), (RISE - 1) * (self.ceiling - value)
        margin = POWER_MARGIN * (np.abs(value).max() or 1.0)
        floor = np.maximum(floor, value - down - margin)
        return replace(self, floor=floor, ceiling=np.minimum(ceiling, value + up + margin))

    def inequalities(self) -> Inequalities:
        """A covariance's domain: it is Hermitian, and no eigenvalue is below the floor."""
        slot = self.slot

        def linearise(eta: np.ndarray) -> tuple[np.ndarray, Gradients]:
            value = slot.read(eta)
            skew = (value - value.conj().T) / 2
            excess, axes = np.linalg.eigh(value - skew - self.floor)
            asymmetry = np.linalg.norm(skew)

            def gradient(i: int) -> np.ndarray:
                found = np.zeros_like(eta)
                matrix = -np.outer(axes[:, i - 1], axes[:, i - 1].conj()) if i else skew / asymmetry
                found[slot.start : slot.stop] = slot.entries(matrix)
                return found

            is_rounding = asymmetry <= ACCUMULATED * np.linalg.norm(value)
            return np.r_[0 if is_rounding else asymmetry, -excess], gradient

        return Inequalities(linearise, f"a valid covariance {slot.name!r}", convex=True)


def nearest_valid(domains: Sequence[Domain], eta: np.ndarray) -> np.ndarray:
    """The nearest point that is in all the domains."""
    eta = eta.copy()
    for domain in domains:
        slot = domain.slot
        eta[slot.start : slot.stop] = slot.entries(domain.nearest(slot.read(eta)))
    return eta


def levels_and_weights(
    dag: DAG, layout: Layout, eta: np.ndarray, lows: np.ndarray, power_margin: float = MARGIN
) -> list[Domain]:
    """The domain of each tuned level of a Gaussian, and of each tuned set of weights.

    Where the user's own bound among the `lows` is above zero, it stands in for the floor.
    """
    domains = {}
    for node in dag._nodes.values():
        if isinstance(node.noise, Normal):
            is_power = not node.parents and node.noise._kind != "std"
            name, kind, margin = node.noise._level, "level", power_margin if is_power else MARGIN
        elif isinstance(node.noise, Choice):
            name, kind, margin = node.noise._probs, "weights", 0.0
        else:
            continue
        slot = layout.named(name) if isinstance(name, str) else None
        if not isinstance(slot, Slot) or len(set(slot.shape)) > 1 or slot.ndim > 2:
            continue  # a constant, or else a mistake that `bind` will name
        value = slot.read(eta)
        if slot.ndim == 2:
            domain = Domain(slot, "covariance", np.diag(margin * _scales(np.diag(value))))
        else:
            domain = Domain(slot, kind, margin * _scales(value) * (slot.read(lows).real <= 0))
        if layout.tuned[slot.positions].any() and (slot.ndim == 2 or not slot.is_complex):
            domains[slot.name] = domain
    return list(domains.values())


def roots(
    dag: DAG, layout: Layout, eta: np.ndarray, bounds: Bounds, known: Sequence[Domain]
) -> list[Domain]:
    """The domain of each other parameter on whose bound the graph has no derivative, as √P on 0.

    A parameter that is not negative, and for which the graph fails if it is, has a bound at zero.
    """
    taken, inside, suspects = {domain.slot.name for domain in known}, eta.copy(), {}
    for slot in layout.slots.values():
        at = slot.positions.ravel()
        if slot.is_complex or slot.name in taken or not at.size or not layout.tuned[at].all():
            continue
        low, high = bounds[:, at]
        if np.isfinite([low, high]).any() or (eta[at] >= 0).all():
            suspects[slot] = low, np.where(high > low, high, np.inf)
            margin = MARGIN * _scales(eta[at])
            on_low = (eta[at] == 0) | (eta[at] - low < margin)
            inside[at] += np.where(on_low, margin, -margin * (high - eta[at] < margin))
    if not suspects:
        return []
    try:
        system = bind(dag, layout.unflatten(nearest_valid(known, inside)), layout.fixed)
    except ValueError:  # `prepare` will explain it, if it holds at the start too
        return []
    found = []
    for slot, (low, high) in suspects.items() if _has_derivative(system) else ():
        at = slot.positions.ravel()
        if (low < 0).all() and (inside[at] > 0).all() and _fails_at(system, at, -inside[at]):
            low = np.zeros(len(at))
        edges = [
            side if _fails_at(system, at, side) else np.full(len(at), beyond)
            for side, beyond in ((low, -np.inf), (high, np.inf))
        ]
        if np.isfinite(edges).any():
            low, high = (edge.reshape(slot.shape) for edge in edges)
            found.append(Domain(slot, "root", low, high))
    return found


def inset(root: Domain, eta: np.ndarray, margin: float) -> Domain:
    """A domain that `roots` found, less a `margin` at each edge, for an ascent from `eta`."""
    value = root.slot.read(eta)
    low, high = (
        margin * _scales(np.where(np.isfinite(edge), value - edge, 0))
        for edge in (root.floor, root.ceiling)
    )
    return replace(root, floor=root.floor + low, ceiling=root.ceiling - high)


def _scales(distances: np.ndarray) -> np.ndarray:
    """Each entry's distance from its edge; or, for one that lies on it, the largest of them."""
    sizes = np.abs(distances)
    return np.where(sizes > ACCUMULATED * sizes.max(), sizes, sizes.max() or 1.0)


def _fails_at(system: System, positions: np.ndarray, values: np.ndarray) -> bool:
    """Whether the graph has no derivative with the entries at `positions` set to finite `values`.

    Half of them move at a time, since a whole vector of zeros cannot even be normalised.
    """
    for half in (slice(0, None, 2), slice(1, None, 2)):
        eta = system.eta.copy()
        eta[positions[half]] = np.where(np.isfinite(values), values, eta[positions])[half]
        if (eta != system.eta).any() and not _has_derivative(system.at(eta)):
            return True
    return False


@np.errstate(all="ignore")
def _has_derivative(system: System) -> bool:
    """Whether the forward pass and its derivative are finite, on a few draws."""
    try:
        backward, _ = make_vjp(partial(_sum_of_signals, system), system.eta)
        return bool(np.isfinite(backward(1.0)).all())
    except (ValueError, TypeError, NotImplementedError):  # autograd's ways to fail
        return False


def _sum_of_signals(system: System, eta: Array) -> Array:
    return sum(anp.sum(value) for value in system.forward(probe(system, ROWS), eta).values())

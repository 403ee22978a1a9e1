"""What draws too rare to have been made may add. The scatter of the batches cannot show that.

There are two kinds: an output that confuses two far symbols, and Gaussian sources far in their
tail, where a function that is flat elsewhere may come alive. Each array has an entry for the value,
and then one for each entry of the gradient.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import chi

from .._model.files import Array
from .._quadrature.differences import Step
from .lattice import Lattice
from .slopes import change
from .system import Draws, System

# A draw at odds of 1 to e^8, about the rarest that a run sees, carries this many nats.
SURPRISE = 8.0
RAREST, COMMONEST = 1e-8, 1e-2  # The tail probabilities that are looked at.


@dataclass(frozen=True)
class Unseen:
    confusion: Array  # What one confused output adds to a sum over outputs.
    rarities: Array  # For each draw from the tail, the probability of one further out,
    shares: Array  # and a row with its share of the mean.
    outside: float  # The probability beyond the lattice's ball.

    def error(self, outputs: int) -> Array:
        """After a run of this many outputs."""
        missed = self.rarities < max(1 / outputs, self.outside)
        return self.confusion / outputs + self.shares[missed].sum(axis=0)


def survey(
    system: System, lattice: Lattice, steps: list[Step], trial: Draws, rng: np.random.Generator
) -> Unseen:
    """Size up both kinds, from how far the output lies from its usual value, and how it moves."""
    confusion = np.zeros(1 + len(steps))
    if any(source.symbols is not None for source in lattice.sources.values()):
        confusion = SURPRISE * np.append(1.0, _speeds(system, steps, trial).mean(axis=0))
    axes, usual = len(lattice.spacings), system.output(trial)
    if not axes:
        return Unseen(confusion, np.empty(0), np.empty((0, len(confusion))), outside=0.0)

    rarities = np.geomspace(RAREST, COMMONEST, len(usual.mean))
    directions = rng.standard_normal((len(rarities), axes))
    far = directions * (chi.isf(rarities, axes) / np.linalg.norm(directions, axis=1))[:, None]
    draws = trial | lattice.by_source(far, list(lattice.sources))
    law = system.output(draws)
    offset = (law.mean - np.median(usual.mean, axis=0)) / law.std
    stretch = np.log(law.std / np.median(usual.std, axis=0))
    distance = np.linalg.norm(np.hypot(offset, stretch), axis=1, keepdims=True)
    # The information of a Gaussian channel whose signal is that large, and its slopes.
    value = np.log1p(distance**2) / 2
    slopes = distance / (1 + distance**2) * _speeds(system, steps, draws)
    shares = SURPRISE * np.gradient(rarities)[:, None] * np.hstack([value, slopes])
    return Unseen(confusion, rarities, shares, outside=float(chi.sf(lattice.radius, axes)))


def _speeds(system: System, steps: list[Step], draws: Draws) -> Array:
    """How fast the output's law moves, in noise stds, with axes (draw, entry)."""
    centre = system.output(draws)
    speeds = np.empty((len(centre.mean), len(steps)))
    for entry, step in enumerate(steps):
        moved = change(system.at(step.taken(system.params, 1)).output(draws), centre)
        speeds[:, entry] = np.linalg.norm(moved, axis=1) / step.size
    return speeds

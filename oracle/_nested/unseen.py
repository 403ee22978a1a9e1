"""What draws too rare to have been made may add. The scatter of the batches cannot show that.

There are three kinds: an output that confuses two far symbols; Gaussian sources far in their tail,
where a function that is flat elsewhere may come alive; and a feature too narrow for the lattice.
Each array has an entry for the value, and then one for each entry of the gradient.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import chi

from .._model.files import Array
from .derivatives import Jacobian
from .lattice import Lattice
from .system import Draws, Normal, select

# A draw at odds of 1 to e^8, about the rarest that a run sees, carries this many nats.
SURPRISE = 8.0
RAREST, COMMONEST, BANDS = 1e-8, 1e-2, 16  # The tail probabilities that are looked at, in bands.


@dataclass(frozen=True)
class Unseen:
    rare_output: Array  # What one rare output adds to a sum over outputs.
    rarities: Array  # For each band of the tail, the probability of a draw beyond it,
    contributions: Array  # and a row with what it adds to the mean.
    outside: float = 0.0  # The probability beyond the lattice's ball.

    def error(self, outputs: float) -> Array:
        """The bound on what is missed after a run of this many outputs."""
        missed = self.rarities < max(1 / outputs, self.outside)
        return self.rare_output / outputs + self.contributions[missed].sum(axis=0)


def unseen_by_sampling(jacobian: Jacobian, trial: Draws, rng: np.random.Generator) -> Unseen:
    """Any state may be rare, and in many dimensions no search finds it: allow for one output."""
    count = len(next(iter(trial.values())))
    typical = jacobian.sensitivity(trial, np.full(count, 1 / count), rng)
    return Unseen(SURPRISE * np.append(1.0, typical), np.empty(0), np.empty((0, 1 + len(typical))))


def unseen_by_lattice(
    jacobian: Jacobian,
    lattice: Lattice,
    trial: Draws,
    uncovered: tuple[Draws, Array],
    rng: np.random.Generator,
) -> Unseen:
    """`uncovered` holds the draws that no lattice point acts like, and their probabilities."""
    system, axes = jacobian.system, len(lattice.spacings)
    rare_output = np.zeros(1 + system.entries)
    if any(source.symbols is not None for source in lattice.sources.values()):
        rare_output = unseen_by_sampling(jacobian, trial, rng).rare_output
    if not axes:
        return Unseen(rare_output, np.empty(0), np.empty((0, len(rare_output))))

    usual = system.output(trial)
    rarities = np.geomspace(RAREST, COMMONEST, len(usual.mean))
    directions = rng.standard_normal((len(rarities), axes))
    far = directions * (chi.isf(rarities, axes) / np.linalg.norm(directions, axis=1))[:, None]
    draws = trial | lattice.by_source(far, list(lattice.sources))
    bands = np.array_split(np.arange(len(rarities)), BANDS)
    parts = [(select(draws, rows), np.gradient(rarities)[rows]) for rows in bands]
    beyond = [rarities[rows].mean() for rows in bands]
    if len(uncovered[1]):  # No number of outputs finds these.
        parts, beyond = [*parts, uncovered], [*beyond, 0.0]
    contributions = np.array([_contribution(jacobian, usual, *part, rng) for part in parts])
    return Unseen(rare_output, np.array(beyond), contributions, float(chi.sf(lattice.radius, axes)))


def _contribution(
    jacobian: Jacobian, usual: Normal, draws: Draws, probabilities: Array, rng: np.random.Generator
) -> Array:
    """What these draws add to the mean, judged by how far their output is from the usual one."""
    law = jacobian.system.output(draws)
    offset = (law.mean - np.median(usual.mean, axis=0)) / law.std
    stretch = np.log(law.std / np.median(usual.std, axis=0))
    distance = np.linalg.norm(np.hypot(offset, stretch), axis=1)
    # The information of a Gaussian channel whose signal is that large, and its derivatives.
    value = probabilities @ np.log1p(distance**2) / 2
    gradient = jacobian.sensitivity(draws, probabilities * distance / (1 + distance**2), rng)
    return SURPRISE * np.append(value, gradient)

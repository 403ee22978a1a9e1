"""A first guess at y from c: the graph's own forward pass, with every noise silenced."""

from functools import partial

import numpy as np

from ..method.learner import Guess
from ..model.guards import allowing_nan
from ..model.objective import Key
from ..model.system import System

RESIDUE = 1e-3  # the fraction left of a noise upstream, since a node may divide by it; empirical


def guess_of(system: System, key: Key) -> Guess:
    return partial(_guess, allowing_nan(system), key)


def _guess(system: System, key: Key, c: np.ndarray) -> np.ndarray:
    target, given = key
    # Irregular numbers, so that a noise that a node reads as a matrix has an inverse.
    pattern = np.cos(np.arange(max(system.widths.values())) ** 2)
    z = {}
    for name, width in system.widths.items():
        level = 0.0 if name in target else RESIDUE
        z[name] = np.broadcast_to(level * pattern[:width], (len(c), width))
    y = system.stack(system.forward(z, held=system.split(c, given)), target)
    return np.nan_to_num(y, posinf=0, neginf=0)

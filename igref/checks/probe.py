"""The draws that the checks run through a graph, at parameters that the user never chose."""

import numpy as np

from ..model.draws import independent, on_enough_rows
from ..model.system import System

ROWS = 1024  # so a fault that touches 1% of the samples is all but sure to show
FEW = 256  # rows, for a test that is repeated often; they show a fault in 2% of the samples
LENGTHS = np.geomspace(1e-12, 1e12, 49)  # the units that a parameter may plausibly have


def probe(system: System, rows: int = ROWS) -> dict[str, np.ndarray]:
    """The draws of a check: `rows` of them, or more if the graph cannot run on so few.

    They are always the same, so that a check's verdict owes nothing to the user's seed.
    """

    def tried(rows: int) -> dict[str, np.ndarray]:
        z = independent(system, rows, np.random.default_rng(0))
        system.forward(z)
        return z

    try:
        return on_enough_rows(tried, rows)
    except ValueError:  # the caller's own forward pass reports it, or runs at another η
        return independent(system, rows, np.random.default_rng(0))


def values_at(system: System, z: dict[str, np.ndarray], eta: np.ndarray) -> dict[str, np.ndarray]:
    """The forward pass at `eta`; empty if the graph cannot run there."""
    try:
        return system.forward(z, eta)
    except ValueError:
        return {}


def natural_length(system: System, group: np.ndarray) -> float:
    """How far the entries `group` of η must move for some node to change by half its spread."""
    z = probe(system)
    values, direction = system.forward(z), np.zeros_like(system.eta)
    spreads = {name: value.std(axis=0) for name, value in values.items()}
    direction[group] = 1 / np.sqrt(len(group))
    for length in LENGTHS:
        for name, moved in values_at(system, z, system.eta + length * direction).items():
            change = np.abs(moved - values[name]).mean(axis=0)
            if np.any((change > spreads[name] / 2) & (spreads[name] > 0)):
                return length
    return 1.0

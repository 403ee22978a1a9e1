"""A first spacing for the lattice, fine enough for the narrow features that random draws find."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._model.files import Array
from .._quadrature.refinement import covering_step
from .lattice import Axis, Lattice
from .system import Draws, Normal, System, change, select


def covering_lattice(
    system: System, lattice: Lattice, draws: Draws, tolerance: float = 0.0
) -> tuple[Lattice, tuple[Draws, Array]]:
    """The lattice that has a point to act like each draw, but for a fraction `tolerance` of them.

    Also returns those other draws, and the probability of each.
    """
    centre, spacings = system.output(draws), {}
    missed = np.zeros(len(centre.mean), bool)
    for axis in lattice.spacings:
        column, moved = draws[axis[0]][:, axis[1]], partial(_moved, system, draws, centre, axis)
        spacings[axis], uncovered = covering_step(column, 1.0, moved, tolerance)
        missed |= uncovered
    rows = np.flatnonzero(missed)
    return replace(lattice, spacings=spacings), (select(draws, rows), missed[rows] / len(missed))


def _moved(system: System, draws: Draws, centre: Normal, axis: Axis, column: Array) -> Array:
    """The change of the output when one Gaussian coordinate takes these values."""
    name, index = axis
    source = draws[name].copy()
    source[:, index] = column
    return change(system.output(draws | {name: source}), centre)

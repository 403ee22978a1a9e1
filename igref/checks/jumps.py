"""The pathwise gradient needs every node to be continuous in η. autograd takes that on trust."""

from collections.abc import Callable, Collection

import numpy as np

from ..common.precision import ROUNDING
from ..model.failures import check_finite
from ..model.symbols import with_held_probabilities
from ..model.system import System
from .probe import natural_length, probe, values_at

NEARBY = 0.05  # how far around a parameter to look, relative to its size; empirical
FEW_ROWS = 128  # along a path, where speed counts; empirical
BEHIND = 0.4  # the fraction of that which lies behind η; off centre, so η is on no grid
FAR = (-1.5, -0.1)  # a factor and a shift that take η to any other point, across zero
ZOOMS = 16  # by a factor 4 each, down to 2e-10 of the move, well above rounding
NEGLIGIBLE = 1e-5  # a step too small to matter, relative to the node's spread; empirical
CERTAIN = 100  # times negligible: a step that is still this large at the end is a jump; empirical
ADVICE = (
    "a jump (sign, round, a comparison) between a parameter and the output makes the pathwise "
    "gradient wrong; use a smooth stand-in such as tanh(x / 0.05)"
)


def check_jumps_nearby(system: System, traced: Collection[str], gradient: np.ndarray) -> None:
    """Refuse a jump near η. autograd sees η in the `traced` nodes, whose sum has `gradient`."""
    system = with_held_probabilities(system)
    z, eta, tuned = probe(system), system.eta, system.layout.tuned
    # autograd drops the trace at a function like sign, yet the node's value still follows η.
    values = system.forward(z)
    for name, far in values_at(system, z, np.where(tuned, FAR[0] * eta + FAR[1], eta)).items():
        if name not in traced and not np.array_equal(far, values[name]):
            raise ValueError(
                f"node {name!r} depends on a parameter but has no derivative: {ADVICE}"
            )

    moves = [NEARBY * tuned * np.where(eta == 0, 1.0, eta)]
    flat = tuned & (gradient == 0)
    if flat.any():  # such a parameter may be a threshold, which a small move would not show
        moves.append(flat * natural_length(system, np.flatnonzero(flat)))
    for move in moves:
        move = move * np.random.default_rng(0).uniform(0.5, 1, len(move))  # break symmetries
        try:
            _zoom(system, z, eta - BEHIND * move, move, np.max)
        except ValueError:
            check_finite(system, gradient)  # at the jump itself, this names the operation
            raise


def check_jumps_along(system: System, end: np.ndarray, pieces: int = 1) -> None:
    """Refuse a jump that many samples make at once, on the straight line from η to `end`."""
    system = with_held_probabilities(system)
    z, move = probe(system, FEW_ROWS), (end - system.eta) / pieces
    for piece in range(pieces):
        _zoom(system, z, system.eta + piece * move, move, np.mean)


def _zoom(
    system: System, z: dict[str, np.ndarray], start: np.ndarray, move: np.ndarray, pool: Callable
) -> None:
    """Cut the move into quarters, and keep zooming in on the one whose step stands out most.

    A continuous node's steps become equal as they shrink. A jump keeps its size.
    """
    floors: dict[str, np.ndarray] = {}
    for _ in range(ZOOMS):
        move, excess = move / 4, {}
        grid = [values_at(system, z, start + i * move) for i in range(5)]
        if not all(grid):  # outside the domain of some node, so close in on η itself
            start = system.eta - BEHIND * move
            continue
        for name in system.nodes:
            path = np.array([values[name] for values in grid])
            if name not in floors:
                floors[name] = NEGLIGIBLE * path.std(axis=(0, 1)) + np.finfo(float).tiny
                floors[name] = floors[name] + ROUNDING * np.abs(path).max(axis=0)
            steps = np.diff(path, axis=0)
            median = (steps.sum(axis=0) - steps.max(axis=0) - steps.min(axis=0)) / 2
            excess[name] = pool((np.abs(steps - median) / floors[name]).max(axis=2), axis=1)
        by_quarter = np.max(list(excess.values()), axis=0)
        if by_quarter.max() < 1:
            return
        start = start + by_quarter.argmax() * move
    for name, by_quarter in excess.items():
        if by_quarter.max() > CERTAIN:
            raise ValueError(f"node {name!r} jumps as the parameters change: {ADVICE}")

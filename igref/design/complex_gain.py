"""The real parameters of a complex system that would gain from being complex.

A parameter keeps the type of its start, so one that starts at `np.eye(2)` stays real.
"""

from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from ..checks.probe import FEW, probe, values_at
from ..estimate.efforts import EFFORT_STEP
from ..estimate.gradient.averages import gradient_at
from ..estimate.measurement import ZERO
from ..model.params import Layout, Slot
from ..model.system import System
from ..model.trees import map_tree
from .ascent import Ascent, Position

# All empirical.
MUCH = 0.1  # nats, to first order, for an imaginary part as large as the real one
FAR, ALIKE = 10.0, 10.0  # times a parameter's size; and the ratio of two signals' sizes


def complex_gains(ascent: Ascent, here: Position, rng: np.random.Generator) -> list[str]:
    """A warning for each such parameter."""
    problem, feasible, found = ascent.problem.at(here.state.eta), ascent.feasible, []
    system = problem.system
    if not any(node.is_complex for node in system.nodes.values()):
        return []
    for slot in system.layout.slots.values():
        at = slot.positions.ravel()
        # What must not be negative is a power, a level or a modulus, and real by its nature.
        if (
            slot.is_complex
            or not system.layout.tuned[at].all()
            or (feasible.bounds[0, at] >= 0).all()
        ):
            continue
        widened, twin = _made_complex(system, slot)
        size = float(norm(system.eta[at]))
        if not size or not _is_a_coefficient(widened, twin, size):
            continue
        other = replace(problem, system=widened)
        try:
            each = gradient_at(other, ascent.learner, here.scores, 1 / EFFORT_STEP, rng, "sampling")
        except ValueError:  # autograd cannot follow it as a complex number
            continue
        length, error = (norm(twin.read(part).imag) for part in (each.value, each.error.sampling))
        if length * size > MUCH and length > ZERO * error:
            found.append(
                f"parameter {slot.name!r} stayed real, as it started, but the objective would gain "
                "from an imaginary part; if it may be complex, add 0j to its start"
            )
    return found


def _made_complex(system: System, slot: Slot) -> tuple[System, Slot]:
    """The same system at the same point with this parameter complex, and its slot there."""
    slots = system.layout.slots
    params = map_tree(lambda path, v: v + 0j if slots[path] is slot else v, system.params)
    layout = Layout(params, system.layout.fixed)
    (twin,) = (each for path, each in layout.slots.items() if slots[path] is slot)
    return replace(system, layout=layout, eta=layout.flatten(params)), twin


def _is_a_coefficient(system: System, slot: Slot, size: float) -> bool:
    """Whether the signals grow alike for a large real and a large imaginary change of a parameter.

    They do not for a phase or a delay, whose imaginary part would be an exponential gain.
    """
    z, peaks = probe(system, FEW), []
    change = FAR * max(size, 1.0) * np.random.default_rng(0).uniform(0.5, 1, slot.shape)
    for turn in (1, 1j, -1j):
        eta = system.eta.copy()
        eta[slot.start : slot.stop] += slot.entries(turn * change + 0j)
        if not (values := values_at(system, z, eta)):
            return False
        peaks.append([np.abs(value).max() for value in values.values()])
    return bool((np.max(peaks[1:], axis=0) <= ALIKE * np.array(peaks[0])).all())

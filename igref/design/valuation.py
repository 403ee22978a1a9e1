"""The objective's value at the end of a run: to rank it among others, and to report it."""

from typing import Any

import numpy as np

from ..estimate.efforts import EFFORT_STEP
from ..estimate.result import Estimate
from ..estimate.value.estimator import value_tolerance, values
from ..method.theorems import plan_entropies
from ..model.objective import Objective
from ..model.query import simplify
from ..model.system import System
from ..scores.default import Default
from ..scores.from_graph import known_score
from ..scores.mixture import grid_of
from .ascent import Ascent
from .run import EFFORT, Run

# A Fisher integral trains a network at each of many noise levels, which takes about as long as so
# many steps of an ascent that trains one. Empirical.
STEPS_OF_A_FISHER_INTEGRAL = 50


def ranking_value(system: System, objective: Objective, seed: Any, eta: np.ndarray) -> float:
    """The value at `eta`, on draws that depend on the `seed` alone."""
    rng, tolerance = np.random.default_rng(seed), value_tolerance()
    return values(system.at(eta), [objective], rng, tolerance, max_effort=EFFORT_STEP)[0].value


def affordable_value(
    ascent: Ascent, objective: Objective, run: Run, rng: np.random.Generator
) -> Estimate | None:
    """The value at the end of a `run`, unless it would cost more than the run did, or be poor.

    The cost is counted in steps and not in seconds, so that a seed always gives the same result.
    """
    if run.stopped in ("interrupted", "time"):
        return None
    system, steps = ascent.problem.system.at(run.eta), len(run.history)
    try:
        keys = plan_entropies(system, simplify(system, objective))
        has_formulas = all(known_score(system, key) or grid_of(system, key) for key in keys)
        is_long = isinstance(ascent.learner, Default) and steps >= STEPS_OF_A_FISHER_INTEGRAL
        if not (has_formulas or is_long):
            return None
        effort = min(steps * EFFORT / EFFORT_STEP, 1.0)
        (found,) = values(system, [objective], rng, value_tolerance(), max_effort=effort)
    except (ValueError, KeyboardInterrupt):  # a gradient may exist where the value does not
        return None
    if value_tolerance().is_poor(found) or any(caveat.warning for caveat in found.caveats):
        return None
    error = float(found.error.total)
    return Estimate(float(found.value), error, found.converged, found.methods, found.efforts)

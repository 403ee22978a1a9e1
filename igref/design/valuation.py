"""The objective's value at the end of a run: to rank it among others, and to report it."""

from typing import Any

import numpy as np

from ..estimate.efforts import EFFORT_STEP
from ..estimate.measurement import Measurement
from ..estimate.result import Estimate
from ..estimate.value.estimator import value_tolerance, values
from ..method.theorems import plan_entropies
from ..model.objective import Objective
from ..model.query import simplify
from ..scores.choice import has_a_mixture
from ..scores.default import Default
from ..scores.from_graph import samples_of
from .ascent import Ascent
from .run import EFFORT, Run

# A Fisher integral trains a network at each of many noise levels, which takes about as long as so
# many steps of an ascent that trains one. Empirical.
STEPS_OF_A_FISHER_INTEGRAL = 50


def ranking_value(ascent: Ascent, objective: Objective, seed: Any, eta: np.ndarray) -> float:
    """The value at `eta`, on draws that depend on the `seed` alone."""
    system, rng = ascent.problem.system.at(eta), np.random.default_rng(seed)
    effort = 1.0 if ascent.minibatches else EFFORT_STEP  # or it would outlast the run
    return values(system, [objective], rng, value_tolerance(), max_effort=effort)[0].value


def affordable_value(
    ascent: Ascent, objective: Objective, run: Run, rng: np.random.Generator
) -> Estimate | None:
    """The value at the end of a `run`, unless it would cost more than the run did, or be poor.

    The cost is counted in steps and not in seconds, so that a seed always gives the same result.
    """
    if run.stopped in ("interrupted", "time"):
        return None
    found = run.value or _value(ascent, objective, run, rng)
    if found is None or value_tolerance().is_poor(found):
        return None
    if any(caveat.warning for caveat in found.caveats):
        return None
    error = float(found.error.total)
    return Estimate(float(found.value), error, found.converged, found.methods, found.efforts)


def _value(
    ascent: Ascent, objective: Objective, run: Run, rng: np.random.Generator
) -> Measurement | None:
    system, steps = ascent.problem.system.at(run.eta), len(run.history)
    try:
        keys = plan_entropies(system, simplify(system, objective))
        requests = (samples_of(system, key, np.random.default_rng(0)) for key in keys)
        has_formulas = all(each.known or has_a_mixture(each) for each in requests)
        is_long = isinstance(ascent.learner, Default) and steps >= STEPS_OF_A_FISHER_INTEGRAL
        if not (has_formulas or is_long):
            return None
        effort = min(steps * EFFORT / EFFORT_STEP, 1.0)
        return values(system, [objective], rng, value_tolerance(), max_effort=effort)[0]
    except (ValueError, KeyboardInterrupt):  # a gradient may exist where the value does not
        return None

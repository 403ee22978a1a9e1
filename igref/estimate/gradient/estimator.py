"""The information gradient: its arguments, and the defaults that depend on the graph's size."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.arguments import positive
from ...common.runtime import one_thread
from ...method.learner import Learner
from ...model.dag import DAG
from ...model.draws import Draws
from ...model.objective import Objective
from ...model.params import Params
from ...model.system import System
from ...scores.default import as_learner
from ..efforts import top_efforts
from ..fitting import advice
from ..measurement import Tolerance, report
from ..problem import prepare
from ..result import Estimate
from .averages import refined_gradient

# All empirical.
SMALL_RTOL = 0.0015  # for scores of one or two dimensions
RTOL, RTOL_DIMENSIONS, WIDEST_RTOL = 0.0075, 8, 0.025  # for more dimensions
RTOL_GROWTH = 0.7  # the power of the dimension that it grows like, between those two
POOR_RTOL, POOR_EXCESS = 0.01, 1.5  # a poor fit errs by more than this, and so many tolerances


@one_thread()
def information_gradient(
    dag: DAG,
    params: Params,
    objective: Objective,
    *,
    scores: Learner | None = None,
    rng: Any = None,
    rtol: float | None = None,
    max_effort: float | None = None,
    samples: int | None = None,
    draws: Sequence[Draws] | None = None,
) -> Estimate:
    """The gradient of an objective in every parameter.

    Parameters
    ----------
    dag : DAG
    params : dict
    objective : MI, or a weighted sum of such terms
    scores : learner, optional
        By default the Gaussian mixture where a score has that formula, and a network elsewhere.
    rng : seed or Generator, optional
    rtol : float, optional
        The error to aim for, as a fraction of the gradient's length. Missing one that you gave is a
        warning. By default 0.3% if mixtures give every score, or 0.8% where that is slow. With
        networks it is 0.15% for one or two dimensions, and 0.75% up to eight, rising to 2.5%.
    max_effort : float, optional
        The highest effort. Efforts rise to it from 1, and the time grows about in proportion.
    samples : int, optional
        A fixed number of draws for the expectation, which is rounded up.
    draws : list of Draws, optional
        Or the draws themselves, one `Draws` for each of two or more replicates.

    Returns
    -------
    Estimate
        With `.value` and `.error` shaped like `params`, in nats per unit of each parameter.

    Examples
    --------
    >>> import igref, oracle
    >>> dag, params, objective = igref.from_model(oracle.systems.multipath())
    >>> g = igref.information_gradient(dag, params, objective, rng=0)
    >>> round(g.value["eta1"], 6), round(2 / 7, 6)
    (0.285714, 0.285714)
    """
    learner, rng = as_learner(scores), np.random.default_rng(rng)
    problem = prepare(dag, params, objective, learner=learner)
    usual = _default_rtol(problem.dim)
    tolerance = Tolerance(rtol=usual, poor_rtol=max(POOR_RTOL, POOR_EXCESS * usual))
    if rtol is not None:
        rtol = positive(rtol, "rtol")
        tolerance = replace(tolerance, rtol=rtol, asked=f"rtol={rtol:g}")
    tops = top_efforts(problem.system, max_effort, problem.dim)
    fixed: float | list[Draws] | None = None
    if draws is not None:
        fixed = _checked(problem.system, draws)
    elif samples is not None:
        fixed = positive(samples, "samples")
    found = refined_gradient(problem, learner, tolerance, tops, rng, draws=fixed)
    return report(found, tolerance, advice(learner), problem.system.layout.unflatten)


def _default_rtol(dim: int) -> float:
    if dim <= 2:
        return SMALL_RTOL
    return float(np.clip(RTOL * (dim / RTOL_DIMENSIONS) ** RTOL_GROWTH, RTOL, WIDEST_RTOL))


def _checked(system: System, replicates: Sequence[Draws]) -> list[Draws]:
    """The user's draws, in which a node without noise may be left out."""
    if not isinstance(replicates, Sequence) or len(replicates) < 2:
        raise ValueError("draws must be a list of two or more Draws, whose spread gives the error")
    checked = []
    for draws in replicates:
        n = len(draws.weights)
        z = {name: draws.z.get(name, np.empty((n, 0))) for name in system.nodes}
        for name, width in system.widths.items():
            if np.shape(z[name]) != (n, width):
                raise ValueError(f"draws need z[{name!r}] of shape {(n, width)}")
        checked.append(Draws(z, draws.weights))
    return checked

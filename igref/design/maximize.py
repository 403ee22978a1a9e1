"""Constrained maximisation, with the paper's two answers to non-convexity."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..checks.probe import probe, values_at
from ..common.arguments import positive, whole
from ..common.runtime import one_thread, warn
from ..estimate.error_bar import RUNG
from ..estimate.problem import Problem, prepare
from ..estimate.value import value_target, values
from ..method.learner import Learner
from ..model.complex_values import from_columns
from ..model.dag import DAG
from ..model.laws import ComplexNormal, Normal
from ..model.objective import Objective
from ..model.params import Array, Layout, Params, parameter_table
from ..model.query import oriented, simplify
from ..model.system import System
from ..scores.default import as_learner
from .ascent import Ascent
from .diagnosis import Diagnosis
from .feasible import Constraints, feasible_set
from .history import History
from .jobs import check_sendable, run_jobs, streams
from .run import Run, Schedule, run

TRIES = 100  # for a random start at which the graph can run; empirical


@dataclass(frozen=True, repr=False)
class Optimum:
    """Where an ascent ended.

    Attributes
    ----------
    params : dict
    history : tuple
        The steps, each with `.params`, `.gradient` and `.progress`, the nats gained so far.
    stopped : {"converged", "steps", "stationary", "interrupted"}
    diagnosis : tuple
        With `.flat_start`, `.unfinished`, `.poor_fit`, `.on_floor`, `.stand_in`,
        `.wrong_derivative`, `.missed_budgets` and `.doubts`. Each also warns.

    Examples
    --------
    >>> import igref, oracle
    >>> system = igref.from_model(oracle.systems.linear_cascade())
    >>> best = igref.maximize(*system, constraint=igref.Ball(4), rng=0)
    >>> best.stopped, best.diagnosis.poor_fit, round(best.history[-1].progress, 2)
    ('converged', False, 0.35)
    """

    params: Any
    history: History
    stopped: str
    diagnosis: Diagnosis = field(default=Diagnosis(), compare=False)

    def __repr__(self) -> str:
        return f"{parameter_table(value=self.params)}\n{self.history}, stopped: {self.stopped}"

    def plot(self, ax: Any = None) -> Any:
        """The progress in the objective against the step, on `ax` or new axes, which it returns."""
        return self.history.plot(ax)


@one_thread()
def maximize(
    dag: DAG,
    params: Params,
    objective: Objective,
    *,
    constraint: Constraints = None,
    fixed: str | Iterable[str] = (),
    scores: Learner | None = None,
    rng: Any = None,
    max_steps: int = 500,
    tolerance: float = 1.5e-4,
    step_size: float | None = None,
    restarts: int = 0,
    anneal: Sequence[float] = (),
    executor: Executor | None = None,
) -> Optimum:
    """Projected gradient ascent to a local optimum. Ctrl-C keeps the progress.

    Every parameter moves unless it is `fixed`. Tuned variances and covariances stay valid.

    Parameters
    ----------
    dag, params, objective, rng
        As for `information_gradient`. The ascent starts at `params`.
    constraint : Ball, Sphere, Box, Simplex or Cost, or a list of them, optional
    fixed : str or list of str, optional
        Parameters to hold. Their recorded gradient is zero.
    scores : learner, optional
        It is fine-tuned after each step.
    max_steps, tolerance : optional
        It stops once seven steps together gain under `tolerance` nats.
    step_size : float, optional
        Take `max_steps` of the paper's fixed steps instead.
    restarts : int, optional
        More runs, from random starts. The best by estimated value wins.
    anneal : list of float, optional
        Levels of extra output noise to climb through first, in units of the output's spread.
    executor : concurrent.futures.Executor, optional
        For the restarts. A seed gives the same result on any number of workers.

    Returns
    -------
    Optimum

    Examples
    --------
    >>> import igref, oracle
    >>> system = igref.from_model(oracle.systems.multipath(1.0, 0.0))
    >>> best = igref.maximize(*system, constraint=igref.Sphere(power=1.0), rng=0)
    >>> round(best.params["eta1"], 2), round(best.params["eta2"], 2)
    (0.81, 0.59)
    """
    layout, learner, rng = Layout(params, fixed), as_learner(scores), np.random.default_rng(rng)
    if not layout.tuned.any():
        raise ValueError("there is no parameter to tune; put one in params, and not in fixed")
    schedule = Schedule(
        whole(max_steps, "max_steps"),
        positive(tolerance, "tolerance"),
        None if step_size is None else positive(step_size, "step_size"),
    )
    given = layout.flatten(params)
    feasible = feasible_set(dag, constraint, layout, given)
    check_sendable(
        executor, dag, {"the objective": objective, "the constraint": constraint, "scores": learner}
    )
    starts = [feasible.project(given)]
    problem = prepare(dag, layout.unflatten(starts[0]), objective, layout.fixed, learner)
    ascent = Ascent(problem, feasible, learner)
    starts += [_random_start(ascent, rng) for _ in range(whole(restarts, "restarts", 0))]
    guides = [_noisier(dag, problem.system, objective, level) for level in np.ravel(anneal)]

    # All runs are ranked with one seed, so that their values compare closely.
    ranking = partial(_value, problem.system, objective, rng.integers(2**63)) if restarts else None
    jobs = [
        partial(_attempt, partial(run, ascent, schedule, start, stream, guides), ranking)
        for start, stream in zip(starts, streams(rng, len(starts)), strict=True)
    ]
    results, cut = run_jobs(jobs, executor, "starts", lambda r: r[0].stopped == "interrupted")
    unstarted = Run(starts[0], History(), "interrupted"), -np.inf
    best, _ = max(results, key=lambda result: result[1], default=unstarted)

    found = best.diagnosis
    if starts[0].any() and not given.any() and not restarts:  # only the projection left zero
        found = found._replace(flat_start=True)
    for message in found.warnings():
        warn(message)
    stopped = "interrupted" if cut else best.stopped
    return Optimum(layout.unflatten(best.eta), best.history, stopped, found)


@one_thread()
def _attempt(ascend: Callable[[], Run], value_at: Callable | None) -> tuple[Run, float]:
    """One run, and the value at its end if runs are to be ranked."""
    found = ascend()
    if value_at is None or found.stopped == "interrupted":
        return found, -np.inf
    try:
        return found, value_at(found.eta)
    except KeyboardInterrupt:
        return found._replace(stopped="interrupted"), -np.inf


def _value(system: System, objective: Objective, seed: int, eta: np.ndarray) -> float:
    rng, target = np.random.default_rng(seed), value_target()
    return values(system.at(eta), [objective], rng, target, max_effort=RUNG)[0].value


def _random_start(ascent: Ascent, rng: np.random.Generator) -> np.ndarray:
    system = ascent.problem.system
    for _ in range(TRIES):
        eta = ascent.feasible.random_point(system.eta, rng)
        if values_at(system, probe(system), eta):
            return eta
    raise ValueError("no random start was valid for the graph; bound the parameters with a Box")


def _noisier(dag: DAG, system: System, objective: Objective, level: float) -> Problem:
    """The problem with each output replaced by a noisier copy."""
    level, noisier = positive(level, "anneal"), DAG()
    terms = [oriented(system, term) for term in simplify(system, objective)]
    noisier._nodes, sample = dict(dag._nodes), system.forward(probe(system))
    for name in dict.fromkeys(name for term in terms for name in term.b):
        std = level * sample[name].std(axis=0)
        if system.nodes[name].is_complex:
            noise: Normal = ComplexNormal(std=np.abs(from_columns(std)))
        else:
            noise = Normal(std=std)
        noisier.node(f"{name} + noise", _copy, [name], noise)
    terms = [term._replace(b=tuple(f"{name} + noise" for name in term.b)) for term in terms]
    return prepare(noisier, system.params, Objective(terms, objective._means), system.layout.fixed)


def _copy(params: Params, value: Array) -> Array:
    return value

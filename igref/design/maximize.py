"""Constrained maximisation, with the paper's two answers to non-convexity."""

import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..checks.probe import probe, values_at
from ..common.arguments import positive, whole
from ..common.runtime import one_thread
from ..estimate.problem import Problem, prepare
from ..estimate.result import Estimate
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
from .constraints import Sphere
from .diagnosis import Diagnosis
from .feasible import Constraints, feasible_set
from .history import History, Step
from .jobs import check_sendable, streams
from .minibatch import minibatches_for
from .monitor import Monitor
from .restarts import best_run
from .run import Schedule, run
from .valuation import affordable_value, ranking_value

TRIES = 100  # for a random start at which the graph can run; empirical


@dataclass(frozen=True, repr=False)
class Optimum:
    """The end of an ascent, and the way there.

    Attributes
    ----------
    params : dict
    history : tuple
        The steps, each with `.params`, `.gradient` and `.progress`, the nats gained so far.
        On minibatches, the progress before the last step is rough, and mostly too low.
    stopped : str
        "converged" at a stationary point; "stationary" if the start was one; "stalled" short of
        one; or, for what ended it, "steps", "time", "callback" or "interrupted".
    diagnosis : tuple
        With `.flat_start`, `.unfinished`, `.poor_fit`, `.on_floor`, `.stand_in`,
        `.wrong_derivative`, `.missed_budgets` and `.doubts`. Each also warns.
    value : Estimate or None
        The objective at `params`. It is None after Ctrl-C or `max_seconds`, and where it would
        cost more than the ascent did, or be poor; `mutual_information` then gives it.

    Examples
    --------
    >>> import igref, oracle
    >>> system = igref.from_model(oracle.systems.linear_cascade())
    >>> best = igref.maximize(*system, constraint=igref.Ball(4), rng=0)
    >>> best.stopped, best.diagnosis.poor_fit, round(best.history[-1].progress, 2)
    ('converged', False, 0.35)
    >>> f"{best.value:.2f}"
    '0.55'
    """

    params: Any
    history: History
    stopped: str
    diagnosis: Diagnosis = field(default=Diagnosis(), compare=False)
    value: Estimate | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        gain, steps = self.history[-1].progress if self.history else 0.0, len(self.history)
        lines = [f"gained {gain:.6g} nats in {steps} steps, stopped: {self.stopped}"]
        lines += [f"objective: {self.value}"] * (self.value is not None)
        return "\n".join([*lines, parameter_table(value=self.params)])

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
    callback: Callable[[Step], Any] | None = None,
    max_seconds: float | None = None,
) -> Optimum:
    """Projected gradient ascent to a local optimum. Ctrl-C keeps the progress.

    Every parameter moves unless it is `fixed`. Tuned variances and covariances stay valid.
    With many parameters and the default scores, a step is 50 updates of Adam on minibatches.

    Parameters
    ----------
    dag, params, objective, rng
        As for `information_gradient`. The ascent starts at `params`.
    constraint : Ball, Sphere, Box, Simplex or Cost, or a list of them, optional
        A list is the intersection of its sets.
    fixed : str or list of str, optional
        Parameters to hold. Their recorded gradient is zero.
    scores : learner, optional
        It is fine-tuned after each step.
    max_steps, tolerance : optional
        It stops once seven steps together gain under `tolerance` nats, and a step along the
        projected gradient would too. On minibatches the tolerance counts 50 times.
    step_size : float, optional
        Take `max_steps` of the paper's fixed steps instead.
    restarts : int, optional
        More runs, from random starts. The best by estimated value wins.
    anneal : list of float, optional
        Levels of extra output noise to climb through first, in units of the output's spread.
    executor : concurrent.futures.Executor, optional
        For the restarts. A seed gives the same result on any number of workers.
    callback : callable, optional
        It gets each step of `.history` as it is made, and may raise `StopIteration` to end the
        whole call. It sees the runs in turn, each from a `.progress` of 0, and is always called in
        this thread: the steps of a restart on an `executor` come when that run has ended.
    max_seconds : float, optional
        A limit on the wall-clock time of the whole call, which is checked after each step.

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
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one step, not {callback!r:.40}")
    seconds = np.inf if max_seconds is None else positive(max_seconds, "max_seconds")
    monitor = Monitor(callback, time.time() + seconds)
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
    starts = [feasible.first_point(given)]
    problem = prepare(dag, layout.unflatten(starts[0]), objective, layout.fixed, learner)
    batches = minibatches_for(problem, learner) if step_size is None else None
    ascent = Ascent(problem, feasible, learner, batches)
    starts += [_random_start(ascent, rng) for _ in range(whole(restarts, "restarts", 0))]
    guides = [_noisier(dag, problem.system, objective, level) for level in np.ravel(anneal)]

    # All runs are ranked with one seed, so that their values compare closely.
    seed = rng.integers(2**63) if restarts else None
    ranking = partial(ranking_value, ascent, objective, seed) if restarts else None
    runs = [
        partial(run, ascent, schedule, start, stream, guides)
        for start, stream in zip(starts, streams(rng, len(starts)), strict=True)
    ]
    best = best_run(ascent, starts, runs, ranking, monitor, executor)

    found = best.diagnosis
    on_sphere = any(isinstance(part, Sphere) for part, _ in feasible.parts)
    if on_sphere and not given.any() and not restarts:  # only the projection left zero
        found = found._replace(flat_start=True)
    for message in found.warnings():
        monitor.warn(message)
    value = affordable_value(ascent, objective, best, rng)
    return Optimum(layout.unflatten(best.eta), best.history, best.stopped, found, value)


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

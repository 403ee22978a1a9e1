"""Constrained maximisation, with the paper's two answers to non-convexity."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._graph import DAG
from .._laws import Normal
from .._objective import Objective
from .._params import Layout, Params, positive, whole
from .._plan import oriented, simplify
from .._problem import Problem, prepare
from .._results import Estimate, parameter_table
from .._runtime import one_thread, warn
from .._samples import Learner, as_learner
from .._scores.dsm import DSM
from .._values.fisher import values
from .climb import VANISHES, Climber, History, Run
from .constraints import Constraint, FeasibleSet, feasible_set
from .jobs import run_jobs, streams


@dataclass(frozen=True, repr=False)
class Optimum:
    """Where an ascent ended. `stopped` is "converged", "steps", "stationary" or "interrupted"."""

    params: dict[str, Any]
    history: History
    stopped: str

    def __repr__(self) -> str:
        return f"{parameter_table(value=self.params)}\n{self.history}, stopped: {self.stopped}"

    def plot(self, ax: Any = None) -> Any:
        """The progress in the objective against the step."""
        return self.history.plot(ax)


@one_thread()
def maximize(
    dag: DAG,
    params: Params,
    objective: Objective,
    *,
    constraint: Constraint | Sequence[Constraint] | None = None,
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
    """Projected gradient ascent from `params`, in every parameter that is not `fixed`.

    It stops once seven steps together gain under `tolerance` nats. With a `step_size` it takes
    `max_steps` of the paper's fixed steps instead. `restarts` adds runs from random starts, on
    `executor` if given, and keeps the best by estimated MI. `anneal` first climbs with extra noise
    on the output at each level given, in units of the output's spread. Ctrl-C keeps the progress.
    """
    layout, rng = Layout(params, fixed), np.random.default_rng(rng)
    if not layout.tuned.any():
        raise ValueError("there is no parameter to tune; put one in params, and not in fixed")
    feasible = feasible_set(constraint, layout)
    climber = Climber(
        feasible,
        as_learner(scores, DSM()),
        whole(max_steps, "max_steps"),
        positive(tolerance, "tolerance"),
        None if step_size is None else positive(step_size, "step_size"),
    )
    given = layout.flatten(params)
    starts = [feasible.project(given)]
    prepared = partial(prepare, params=layout.unflatten(starts[0]), fixed=layout.fixed)
    problem = prepared(dag, objective=objective)
    starts += [_random_start(problem, feasible, rng) for _ in range(whole(restarts, "restarts", 0))]
    noisier = [
        _blurred(dag, problem, objective, positive(level, "anneal")) for level in np.ravel(anneal)
    ]
    stages = [prepared(graph, objective=goal) for graph, goal in noisier]

    seed = int(rng.integers(2**63)) if restarts else None
    jobs = [
        partial(_attempt, climber, [*stages, problem], objective, start, stream, seed)
        for start, stream in zip(starts, streams(rng, len(starts)), strict=True)
    ]
    results, cut = run_jobs(jobs, executor, "starts", lambda r: r[0].stopped == "interrupted")
    unstarted = Run(starts[0], History(), "interrupted", []), None
    best, _ = max(results or [unstarted], key=lambda r: r[1].value if r[1] else -np.inf)

    left_zero = starts[0].any() and not given.any() and not restarts  # by the projection alone
    for message in dict.fromkeys(best.warnings + [VANISHES] * bool(left_zero)):
        warn(message)
    return Optimum(layout.unflatten(best.eta), best.history, "interrupted" if cut else best.stopped)


@one_thread()
def _attempt(
    climber: Climber,
    stages: list[Problem],
    objective: Objective,
    start: np.ndarray,
    rng: np.random.Generator,
    seed: int | None,
) -> tuple[Run, Estimate | None]:
    """One ascent, and with a `seed` its value. All share the seed, so that they compare closely."""
    run = climber.climb(stages, start, rng)
    if seed is not None and run.stopped != "interrupted":
        try:
            system = stages[-1].system.at(run.eta)
            return run, values(
                system, [objective], DSM(), np.random.default_rng(seed), max_effort=4
            )[0]
        except KeyboardInterrupt:
            run = run._replace(stopped="interrupted")
    return run, None


def _random_start(problem: Problem, feasible: FeasibleSet, rng: np.random.Generator) -> np.ndarray:
    """A random feasible point at which the graph can run."""
    for _ in range(100):
        eta = feasible.random_point(problem.system.eta, rng)
        with suppress(ValueError):
            problem.system.forward(next(problem.draws(256, rng)).z, eta)
            return eta
    raise ValueError("no random start was valid for the graph; bound the parameters with a Box")


def _blurred(
    dag: DAG, problem: Problem, objective: Objective, level: float
) -> tuple[DAG, Objective]:
    """The graph and the objective with each output replaced by a noisier copy."""
    system, noisier = problem.system, DAG()
    terms = [oriented(system, term) for term in simplify(system, objective)]
    noisier._nodes, sample = dict(dag._nodes), dag.sample(system.params, 4096, rng=0)
    for name in dict.fromkeys(name for term in terms for name in term.b):
        noise = Normal(std=level * sample[name].std(axis=0))
        noisier.node(f"{name} + noise", lambda p, y: y, [name], noise)
    terms = [term._replace(b=tuple(f"{name} + noise" for name in term.b)) for term in terms]
    return noisier, Objective(terms)

"""The information gradient with an error bar, refined until two score fits agree."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.linalg import norm

from ._draws import Draws
from ._graph import DAG, System
from ._objective import Objective
from ._params import Params, positive
from ._problem import Problem, Scores, prepare
from ._results import Estimate
from ._runtime import one_thread, progress, warn
from ._samples import Learner, as_learner
from ._scores.dsm import DSM

REPLICATES = 8  # independent scramblings of the Sobol points
COMPARED = 2  # of those, how many the other fits are evaluated on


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
    """The gradient of `objective` in every parameter, in nats per unit of the parameter.

    `scores` is the learner, `DSM()` by default. Its effort goes 1, 4, 16, ... up to `max_effort`,
    until the error is within `rtol` of the gradient's length: by default 0.15% for scalar scores
    and 0.4% for vectors. The expectation takes at least `samples` Sobol draws, or
    else the given `draws`, one `Draws` for each replicate.
    """
    problem = prepare(dag, params, objective)
    if draws is not None:
        _check_draws(problem.system, draws)
    value, error = refine(
        problem,
        as_learner(scores, DSM()),
        np.random.default_rng(rng),
        efforts(problem.system, max_effort),
        positive((0.0015 if problem.dim == 1 else 0.004) if rtol is None else rtol, "rtol"),
        samples=None if samples is None else positive(samples, "samples"),
        draws=draws,
    )
    return Estimate(*map(problem.system.layout.unflatten, (value, error)))


def efforts(system: System, max_effort: float | None) -> list[float]:
    """The ladder of efforts. By default it is shorter for a large graph, where a rung is slow."""
    if max_effort is None:
        width = sum(system.widths.values())
        max_effort = 16 if width <= 32 else 4 if width <= 128 else 1
    top = positive(max_effort, "max_effort")
    return [4.0**i for i in range(16) if 4.0**i <= top] or [top]


def refine(
    problem: Problem,
    learner: Learner,
    rng: np.random.Generator,
    ladder: list[float],
    rtol: float,
    atol: float = 0.0,
    samples: float | None = None,
    draws: Sequence[Draws] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and its error as flat vectors, from the first effort that is good enough."""
    default = learner == DSM()
    fitted: Scores = {}
    for effort in progress(ladder if getattr(learner, "refines", False) else ladder[:1], "scores"):
        weaker, fitted = fitted, problem.fit(learner, rng, effort)
        if default:  # two fits at a quarter of the effort, since one may agree by luck
            checks = [fit or problem.fit(learner, rng, effort / 4) for fit in (weaker, {})]
        else:
            check = getattr(learner, "check", DSM())
            checks = [problem.fit(check, rng, effort)] if check else []
        n = (samples or 2**15 * effort) / REPLICATES
        sobol = [problem.draws(n, rng) for _ in range(REPLICATES)]
        value, sampling, gap = measure(problem, fitted, checks, [[d] for d in draws or ()] or sobol)
        # The weaker fits err several times more, but in many dimensions they share some bias.
        fitting = gap / 2 if default and problem.dim <= 6 else gap
        error = np.hypot(sampling, fitting)

        if not checks or norm(error) <= max(rtol * norm(value), atol):
            return value, error
        negligible = norm(error) <= 2 * rtol * problem.spread(fitted, rng)
        if negligible and norm(value) <= 4 * norm(error):  # zero, as far as anyone can tell
            return value, error
    if not negligible and norm(fitting) > max(0.01 * norm(value), 2 * norm(sampling)):
        advice = "the learner's steps or width, or use the default scores"
        warn(
            f"the scores fit too badly to trust: two fits give gradients {norm(gap):.2g} apart, "
            f"for a gradient of length {norm(value):.2g}. "
            f"Raise {f'max_effort (try {4 * effort:g})' if default else advice}"
        )
    return value, error


def measure(
    problem: Problem, scores: Scores, checks: list[Scores], replicates: Sequence[Iterable[Draws]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gradient, its sampling error, and its gap to the gradients of other fits.

    The spread across replicates cannot show the scores' bias. The gap, on the same draws, can.
    """
    values, gaps = [], []
    for i, chunks in enumerate(replicates):
        fits = [scores, *checks] if i < COMPARED else [scores]
        rows = sum(np.array([problem.gradient(fit, [draws]) for fit in fits]) for draws in chunks)
        value, *others = np.array(rows)
        values.append(value)
        gaps += [value - other for other in others]
    sampling = np.std(values, axis=0, ddof=1) / np.sqrt(len(values))
    gap = np.sqrt(np.mean(np.square(gaps), axis=0)) if gaps else 0 * sampling
    if sampling.any():  # a gap below what is typical for its entry's spread is likely luck
        typical = np.median(gap[sampling > 0] / sampling[sampling > 0])
        gap = np.maximum(gap, sampling * min(typical, 8))
    return np.mean(values, axis=0), sampling, gap


def _check_draws(system: System, replicates: Sequence[Draws]) -> None:
    if not isinstance(replicates, Sequence) or len(replicates) < 2:
        raise ValueError("draws must be a list of two or more Draws, whose spread gives the error")
    for draws in replicates:
        for name, width in system.widths.items():
            shape = (len(draws.weights), width)
            if np.shape(draws.z.get(name, ())) != shape:
                raise ValueError(f"draws need z[{name!r}] of shape {shape}")

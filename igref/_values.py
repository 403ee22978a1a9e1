"""The value of an objective: by the Fisher integral, or by the path integral of its gradient."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate

from ._checks import check_functions
from ._dsm import DSM
from ._entropy import entropy
from ._gradient import efforts, refine
from ._graph import DAG, System, bind
from ._laws import Frozen
from ._objective import Objective
from ._params import Params, positive
from ._plan import Key, plan_entropies, prune, simplify
from ._problem import prepare
from ._results import Estimate
from ._runtime import one_thread, progress, warn
from ._samples import Learner, as_learner, join, only_own_noise, samples_of
from ._structure import ancestors, dependence

REPLICATES = 8


@one_thread()
def mutual_information(
    dag: DAG,
    params: Params,
    objective: Objective,
    *,
    scores: Learner | None = None,
    rng: Any = None,
    atol: float = 0.001,
    max_effort: float | None = None,
) -> Estimate:
    """The objective's value in nats, by the Fisher integral over added noise.

    The learner's effort rises, up to `max_effort`, until each entropy's fit is within `atol` nats.
    """
    system = prune(bind(dag, params), objective)
    check_functions(system)
    learner, rng = as_learner(scores, DSM()), np.random.default_rng(rng)
    (result,) = values(system, [objective], learner, rng, positive(atol, "atol"), max_effort)
    if result.error > max(0.02, 0.02 * abs(result.value)):
        warn(
            f"the scores fit too badly to trust: the value is {result}. Raise max_effort, or add "
            "noise to the output if it has almost none"
        )
    return result


def values(
    system: System,
    objectives: Sequence[Objective],
    learner: Learner,
    rng: np.random.Generator,
    atol: float = 0.001,
    max_effort: float | None = None,
) -> list[Estimate]:
    """Several objectives at once. An entropy that two of them share is found once."""
    if hasattr(learner, "check"):
        raise ValueError(
            "the Fisher integral learns scores at many noise levels, so fixed scores cannot "
            "serve; leave out scores=, or use path_integral"
        )
    ladder = [effort / 4 for effort in efforts(system, max_effort)]
    plans = [plan_entropies(system, simplify(system, objective)) for objective in objectives]
    keys = dict.fromkeys(key for plan in plans for key in plan)
    h = {key: _entropy(system, key, learner, rng, atol, ladder) for key in keys}
    return [
        Estimate(
            float(sum(weight * h[key][0] for key, weight in plan.items())),
            float(np.linalg.norm([weight * h[key][1] for key, weight in plan.items()])),
        )
        for plan in plans
    ]


def _entropy(
    system: System,
    key: Key,
    learner: Learner,
    rng: np.random.Generator,
    atol: float,
    ladder: list[float],
) -> tuple[float, float]:
    """h(target | given) and its error."""
    samples = samples_of(system, key, rng)
    if only_own_noise(system, key):
        h = sum(_noise_entropy(system, name) for name in samples.target)
        if np.isfinite(h):
            return h, 0.0

    free = dependence(system, *key)[1] & ancestors(system, samples.target)
    lumpy = any(law and law.discrete for law in (system.nodes[name].noise for name in free))

    held_out = join(samples.draw(2**12 * min(samples.dim, 4)) for _ in range(REPLICATES))

    def run(learner: Learner, effort: float) -> tuple[float, float]:
        terms, cut = entropy(replace(samples, effort=effort), held_out, learner, lumpy)
        means = terms.reshape(REPLICATES, -1).mean(axis=1)
        return means.mean(), np.hypot(means.std(ddof=1) / np.sqrt(REPLICATES), cut)

    default = learner == DSM()
    value = run(learner, ladder[0] / 4)[0] if default else np.nan
    for effort in progress(ladder if getattr(learner, "refines", False) else ladder[:1], "entropy"):
        weaker, (value, error) = value, run(learner, effort)
        gap = (value - weaker) / 2 if default else value - run(DSM(), effort)[0]
        if abs(gap) <= atol:
            break
    return value, np.hypot(error, gap)


def _noise_entropy(system: System, name: str) -> float:
    node, factor = system.nodes[name], system.noise_factor(name)
    if isinstance(node.noise, Frozen) and not node.noise.discrete:
        return np.broadcast_to(node.noise.frozen.entropy(), node.dim).sum()
    if factor is None:
        return np.nan
    return node.dim * np.log(2 * np.pi * np.e) / 2 + np.linalg.slogdet(factor)[1]


@one_thread()
def path_integral(
    dag: DAG,
    start: Params,
    end: Params,
    objective: Objective,
    *,
    scores: Learner | None = None,
    rng: Any = None,
    atol: float = 0.001,
    max_effort: float | None = None,
) -> Estimate:
    """I(end) - I(start) = ∫ ⟨∇I, dη⟩ along the straight line, by adaptive Gauss-Kronrod.

    The ends themselves are never evaluated, so a start that blocks the signal is fine.
    """
    first = bind(dag, start)
    direction = first.layout.flatten(end) - first.eta
    learner, rng = as_learner(scores, DSM()), np.random.default_rng(rng)
    for t in (0.9, 0.1, 0.5):
        problem = prepare(dag, first.layout.unflatten(first.eta + t * direction), objective)
    ladder, atol = efforts(problem.system, max_effort), positive(atol, "atol") * problem.dim**0.5
    errors: dict[float, float] = {}

    @cache
    def slope(t: float) -> float:
        here = replace(problem.at(first.eta + t * direction), along=direction)
        (value,), (errors[t],) = refine(here, learner, rng, ladder, 0.002, 2 * atol)
        return value

    # The rule's estimate is the error of its embedded 7 points, far above that of its 15.
    result = integrate.cubature(
        lambda t: np.array([slope(point) for point in progress(t[:, 0].tolist(), "path")]),
        [0.0],
        [1.0],
        rule="gk15",
        atol=5 * atol,
        max_subdivisions=6,
    )
    if result.status != "converged":
        warn("the gradient changes too sharply along the path; split it, or use mutual_information")
    points = sorted(errors)  # the scores' biases may all point one way, so their errors add up
    fitting = np.interp(np.linspace(0, 1, 1001), points, [errors[t] for t in points]).mean()
    return Estimate(float(result.estimate), float(np.hypot(fitting, result.error / 5)))

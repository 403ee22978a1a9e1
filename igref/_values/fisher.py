"""The value of an objective, as a sum of entropies by the Fisher integral."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import check_functions
from .._gradient import efforts
from .._graph import DAG, System, bind
from .._laws import Frozen
from .._objective import Objective
from .._params import Params, positive
from .._plan import plan_entropies, prune, simplify
from .._results import Estimate
from .._runtime import one_thread, progress, warn
from .._samples import Exact, Learner, Samples, as_learner, join, only_own_noise, samples_of
from .._scores.conditioned import Conditioned
from .._scores.dsm import DSM
from .entropy import entropy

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
    if isinstance(learner, Exact | Conditioned):
        raise ValueError(
            "the Fisher integral learns scores at many noise levels, so fixed scores cannot "
            "serve; leave out scores=, or use path_integral"
        )
    ladder = [effort / 4 for effort in efforts(system, max_effort)]
    plans = [plan_entropies(system, simplify(system, objective)) for objective in objectives]
    keys = dict.fromkeys(key for plan in plans for key in plan)
    requests = {key: samples_of(system, key, rng, beside=keys) for key in keys}
    h = {key: _entropy(system, requests[key], learner, atol, ladder) for key in keys}
    return [
        Estimate(
            float(sum(weight * h[key][0] for key, weight in plan.items())),
            float(np.linalg.norm([weight * h[key][1] for key, weight in plan.items()])),
        )
        for plan in plans
    ]


def _entropy(
    system: System, samples: Samples, learner: Learner, atol: float, ladder: list[float]
) -> tuple[float, float]:
    """h(w(target) | given) and its error. The warp's share cancels in the objective."""
    if only_own_noise(system, (samples.target, samples.given)):
        h = sum(_noise_entropy(system, name) for name in samples.target)
        if np.isfinite(h):
            return h, 0.0

    held_out = join(samples.draw(2**12 * min(samples.dim, 4)) for _ in range(REPLICATES))

    def run(learner: Learner, effort: float) -> tuple[float, float]:
        terms, cut = entropy(replace(samples, effort=effort), held_out, learner)
        means = terms.reshape(REPLICATES, -1).mean(axis=1)
        return means.mean(), np.hypot(means.std(ddof=1) / np.sqrt(REPLICATES), cut)

    default = learner == DSM()
    value = run(learner, ladder[0] / 4)[0] if default else np.nan
    for effort in progress(ladder if getattr(learner, "refines", False) else ladder[:1], "entropy"):
        weaker, (value, error) = value, run(learner, effort)
        gap = value - (weaker if default else run(DSM(), effort)[0])
        if default and samples.dim <= 2:  # there the weaker fit errs several times more
            gap /= 2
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

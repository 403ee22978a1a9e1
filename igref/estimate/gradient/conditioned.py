"""Score networks that take η as an input: trained once over a box, then used anywhere in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ...common.arguments import positive
from ...common.runtime import one_thread, progress
from ...method.learner import Batch, Learner, Samples, Score
from ...model.dag import DAG
from ...model.draws import power_of_two, sobol
from ...model.objective import Key, Objective, spell
from ...model.params import Params
from ...model.span import Span, span_of
from ...model.system import System
from ...scores.default import as_learner
from ...scores.from_graph import join, known_score, with_spare
from ...scores.guess import guess_of
from ...scores.mixture import own_noise
from ..efforts import EFFORT_STEP
from ..problem import prepare

SETTINGS = 512  # values of η in each half of the training data; empirical
TWO_POINTS = ((0.1, 0.4), (0.6, 0.9))  # in the box, as ranges: any that differ in every entry


def over_span(
    system: System, key: Key, span: Span, rng: np.random.Generator, effort: float
) -> Samples:
    """The request for s(target | given, η), with η spread over the box as more columns of c."""
    dim, width = system.dim(key[0]), len(span.index)

    def draw(n: int) -> Batch:
        batches, half = [], power_of_two(n / 2)
        rows = min(max(half // SETTINGS, 1), SETTINGS)
        for _half in range(2):
            # More settings near the faces of the box, where a network sees only one side.
            even = np.vstack([special.ndtr(d.z[0]) for d in sobol({0: width}, half // rows, rng)])
            units = iter(np.sin(np.pi / 2 * even) ** 2)
            for draws in sobol(with_spare(system, dim), half, rng):
                for i in range(0, len(draws.weights), rows):
                    z, unit = {k: v[i : i + rows] for k, v in draws.z.items()}, next(units)
                    here = system.at(span.place(system.eta, unit))
                    values = here.forward(z)
                    y, c = here.sides(values, key)
                    c = context(here, key, c, unit)
                    batches.append(Batch(y, c, here.stack(z, key[0]), z[None]))
        return join(batches)

    # The own noise can serve only if the box leaves its level alone.
    ends = (span.place(system.eta, np.linspace(a, b, width)) for a, b in TWO_POINTS)
    noise, other = (own_noise(system.at(eta), key) for eta in ends)
    if noise is None or other is None or not np.array_equal(noise, other):
        noise = None
    return Samples(key[0], (*key[1], "η"), dim, draw, rng, effort, noise=noise)


def context(system: System, key: Key, c: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """What a conditioned network sees beside y: c, the guess at y from it, and η."""
    guessed = [guess_of(system, key)(c)] if key[1] else []
    return np.hstack([c, *guessed, np.tile(unit, (len(c), 1))])


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A learner that learns nothing more: it reads its networks at the parameters asked for."""

    system: System
    span: Span
    networks: dict[Key, Score]
    check: "Conditioned | None"
    fixed: ClassVar[bool] = True

    def __call__(self, samples: Samples) -> Score:
        key, labels = samples.key, self.system.layout.labels()
        if key not in self.networks:
            if samples.known:
                return samples.known
            raise ValueError(f"the conditioned scores lack {spell(key)}; train for this objective")
        eta = self.system.layout.flatten(samples.params)
        moved = np.setdiff1d(np.flatnonzero(eta != self.system.eta), self.span.index)
        for i in np.union1d(moved, self.span.outside(eta)):
            raise ValueError(
                f"parameter {labels[i]!r} = {eta[i]:g} lies outside what the conditioned scores "
                "were trained on; widen their bounds, or hold it with a constraint or fixed="
            )
        system, unit = self.system.at(eta), self.span.unit(eta)
        return lambda y, c: self.networks[key](y, context(system, key, c, unit))


@one_thread()
def conditioned_scores(
    dag: DAG,
    params: Params,
    objective: Objective,
    *,
    bounds: Mapping[str, tuple[Any, Any]],
    scores: Learner | None = None,
    rng: Any = None,
    effort: float = 16,
) -> Learner:
    """Train an objective's scores once, with the parameters as inputs of the networks.

    Parameters
    ----------
    dag, params, objective, scores, rng
        As for `information_gradient`.
    bounds : dict
        ``{name: (low, high)}``. The other parameters keep their values in `params`.
    effort : float, optional

    Returns
    -------
    learner
        For `scores=`, anywhere within the bounds, with no more training.

    Examples
    --------
    >>> import igref, oracle
    >>> dag, params, objective = igref.from_model(oracle.systems.tanh_channel())
    >>> bounds = {"eta": (0.7, 1.0)}
    >>> scores = igref.conditioned_scores(dag, params, objective, bounds=bounds, effort=1, rng=0)
    >>> box = igref.Box(bounds)
    >>> igref.maximize(dag, {"eta": 0.8}, objective, constraint=box, scores=scores, rng=0).params
    {'eta': 1.0}
    """
    problem, rng = prepare(dag, params, objective), np.random.default_rng(rng)
    system, learner = problem.system, as_learner(scores)
    span = span_of(bounds, system)
    centre = system.at(span.place(system.eta, np.array(0.5)))
    keys = [key for key in problem.plan if not known_score(centre, key)]

    def trained(effort: float, check: Conditioned | None) -> Conditioned:
        networks = {
            key: learner(over_span(system, key, span, rng, effort))
            for key in progress(keys, "scores")
        }
        return Conditioned(system, span, networks, check)

    return trained(positive(effort, "effort"), trained(effort / EFFORT_STEP, None))

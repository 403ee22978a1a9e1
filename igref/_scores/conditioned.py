"""Score networks that take η as an input: trained once over a box, then used anywhere in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._draws import CHUNK, power_of_two, sobol
from .._graph import DAG, System
from .._objective import Objective
from .._params import Params, positive
from .._plan import Key
from .._problem import prepare
from .._runtime import one_thread, progress
from .._samples import (
    Batch,
    Learner,
    Samples,
    Score,
    as_learner,
    guess,
    join,
    own_noise,
    samples_of,
    spell,
    with_spare,
)
from .dsm import DSM

SETTINGS = 512  # values of η in each half of the training data


@dataclass(frozen=True)
class Span:
    """A finite box over the entries `index` of η."""

    index: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def unit(self, eta: np.ndarray) -> np.ndarray:
        """The position in the box, from 0 to 1."""
        return (eta[self.index] - self.low) / (self.high - self.low)

    def value(self, unit: np.ndarray) -> np.ndarray:
        """The inverse of `unit`."""
        return self.low * (1 - unit) + self.high * unit

    def place(self, eta: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """`eta` with the box's entries at the position `unit`."""
        eta = eta.copy()
        eta[self.index] = self.value(unit)
        return eta


def span_of(bounds: Mapping[str, tuple[Any, Any]], system: System) -> Span:
    low, high = system.layout.limits(bounds)
    span = Span(system.layout.indices(bounds), low, high)
    for i in span.index[~(np.isfinite(low) & np.isfinite(high) & (low < high))]:
        raise ValueError(f"the bounds of {system.layout.labels()[i]!r} must be finite, low < high")
    return span


def over_span(
    system: System, key: Key, span: Span, rng: np.random.Generator, effort: float
) -> Samples:
    """The request for s(target | given, η), with η spread over the box as more columns of c."""
    dim, width = system.dim(key[0]), len(span.index)

    def draw(n: int) -> Batch:
        batches, half = [], power_of_two(n / 2)
        rows = min(max(half // SETTINGS, 1), CHUNK)
        for _half in range(2):
            # More settings near the faces of the box, where a network sees only one side.
            even = np.vstack([special.ndtr(d.z[0]) for d in sobol({0: width}, half // rows, rng)])
            units = iter(np.sin(np.pi / 2 * even) ** 2)
            for draws in sobol(with_spare(system, key), half, rng):
                for i in range(0, len(draws.weights), rows):
                    z, unit = {k: v[i : i + rows] for k, v in draws.z.items()}, next(units)
                    here = system.at(span.place(system.eta, unit))
                    values = here.forward(z)
                    y, c = (here.stack(values, names) for names in key)
                    c = context(here, key, c, unit)
                    batches.append(Batch(y, c, here.stack(z, key[0]), z[None]))
        return join(batches)

    # The own noise can serve only if the box leaves its level alone.
    ends = (span.place(system.eta, np.linspace(a, b, width)) for a, b in ((0.1, 0.4), (0.6, 0.9)))
    noise, other = (own_noise(system.at(eta), key) for eta in ends)
    if noise is None or other is None or not np.array_equal(noise, other):
        noise = None
    return Samples(key[0], (*key[1], "η"), dim, draw, rng, effort, noise=noise)


def context(system: System, key: Key, c: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """What a conditioned network sees beside y: c, the guess at y from it, and η."""
    guessed = [guess(system, key, c)] if key[1] else []
    return np.hstack([c, *guessed, np.tile(unit, (len(c), 1))])


@dataclass(frozen=True)
class Conditioned:
    """A learner that learns nothing more: it reads its networks at the parameters asked for."""

    system: System
    span: Span
    networks: dict[Key, Score]
    check: "Conditioned | None"

    def __call__(self, samples: Samples) -> Score:
        key, labels = (samples.target, samples.given), self.system.layout.labels()
        if key not in self.networks:
            if samples.known:
                return samples.known
            raise ValueError(f"the conditioned scores lack {spell(key)}; train for this objective")
        eta = self.system.layout.flatten(samples.params)
        unit = self.span.unit(eta)
        outside = eta != self.system.eta
        outside[self.span.index] = np.abs(unit - 0.5) > 0.5 + 1e-9
        for i in np.flatnonzero(outside):
            raise ValueError(
                f"parameter {labels[i]!r} = {eta[i]:g} lies outside what the conditioned scores "
                "were trained on; widen their bounds, or hold it with a constraint or fixed="
            )
        return lambda y, c: self.networks[key](y, context(self.system.at(eta), key, c, unit))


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
    """Train the objective's scores once over `bounds`, {name: (low, high)}, for `scores=`."""
    problem, rng = prepare(dag, params, objective), np.random.default_rng(rng)
    system, learner = problem.system, as_learner(scores, DSM())
    span = span_of(bounds, system)
    centre = system.at(span.place(system.eta, np.array(0.5)))
    keys = [key for key in problem.plan if not samples_of(centre, key, rng).known]

    def trained(effort: float, check: Conditioned | None) -> Conditioned:
        networks = {
            key: learner(over_span(system, key, span, rng, effort))
            for key in progress(keys, "scores")
        }
        return Conditioned(system, span, networks, check)

    return trained(positive(effort, "effort"), trained(effort / 4, None))

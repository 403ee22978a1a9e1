"""Averages of the information density ι, such as log p(y|x) - log p(y).

The objective's value is its mean, and the gradient in a source's probabilities is another average.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..method.learner import Learner, Samples
from ..model.objective import Key, mean_terms
from ..model.system import Values
from ..scores.default import Default, check_for, checked
from ..scores.fit import Fit, Fits, as_fit
from ..scores.from_graph import batch_of, mixture_of
from .entropy import UNSEEN_NATS, fisher_integral
from .error_bar import REPLICATES, Comparison
from .parts import Part
from .problem import Problem

ROWS = 2**12  # of a replicate at effort 1, and of the pilot of a Fisher integral; empirical


class Rows(NamedTuple):
    """A chunk of draws, and the linear map from their ι to what they add to the average."""

    values: Values
    z: Mapping[Any, np.ndarray]
    reduce: Callable[[np.ndarray], np.ndarray]


def density_part(
    samples: Samples, learner: Learner, rungs: list[float], symbol: str, lighter: float = 1
) -> Part:
    """log p(y|c) on the ladder. A Fisher integral's networks take an effort that is `lighter`."""

    def fit(learner: Learner, effort: float) -> Fits:
        return {samples.key: _log_density(replace(samples, effort=effort), learner, lighter)}

    return Part([samples.key], Comparison(learner, fit, samples.dim), rungs, symbol)


def _log_density(samples: Samples, learner: Learner, lighter: float) -> Fit:
    if samples.known and has_entropy(samples.known):
        return as_fit(samples.known)
    mixture = mixture_of(samples) if isinstance(learner, Default) else None
    if mixture:
        return mixture
    pilot = samples.draw(ROWS)
    learned = fisher_integral(replace(samples, effort=samples.effort / lighter), pilot, learner)
    mixture = check_for(learner, samples)
    if mixture is None:
        return learned
    assert mixture.log_density and learned.log_density
    gap = np.mean(mixture.log_density(pilot) - learned.log_density(pilot))
    return checked(learned, mixture, far_off=abs(gap) > UNSEEN_NATS * samples.dim)


def has_entropy(score: Any) -> bool:
    return isinstance(score, Fit) and score.entropy is not None


def allowance(problem: Problem, fits: Fits) -> float:
    """The nats by which the fits' doubts may move ι."""
    weights = problem.entropies
    return sum(abs(weights[key]) * doubt.allowance for key in fits for doubt in fits[key].doubts)


def measure(
    problem: Problem, rows: Callable[[], Iterable[Rows]], fits: Fits, checks: list[Fits]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The average over replicates of `rows`, and what each check would change in it."""

    def terms(key: Key, fit: Fit, chunk: Rows) -> Any:
        """An entropy's share of ι. One in closed form needs no draws."""
        if fit.log_density is None or fit.entropy is not None:
            return problem.entropies[key] * (fit.entropy or 0.0)
        batch = batch_of(problem.system, key, chunk.values, chunk.z)
        return -problem.entropies[key] * fit.log_density(batch)

    totals: list[Any] = [0.0] * REPLICATES
    gaps: list[Any] = [0.0] * len(checks)
    for i in range(REPLICATES):
        for chunk in rows():
            zero = np.zeros(len(chunk.z[None]))
            found = {key: terms(key, fit, chunk) for key, fit in fits.items()}
            totals[i] += chunk.reduce(
                sum(found.values(), zero) + mean_terms(chunk.values, problem.means)
            )
            for j, check in enumerate(checks):
                change = sum((terms(key, check[key], chunk) - found[key] for key in check), zero)
                gaps[j] += chunk.reduce(change) / REPLICATES
    return np.array(totals), gaps

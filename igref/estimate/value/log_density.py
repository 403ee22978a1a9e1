"""Averages of the information density ι, such as log p(y|x) - log p(y).

The objective's value is its mean, and the gradient in a source's probabilities is another average.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...method.learner import Learner, Samples
from ...model.objective import Key, mean_terms
from ...model.system import Values
from ...scores.choice import mixture_of
from ...scores.default import Default, check_for, checked
from ...scores.fit import Caveat, Fit, Fits, as_fit
from ...scores.from_graph import batch_of
from ..average import Average
from ..fitting import Comparison, Part
from .fisher_integral import UNSEEN_NATS, fisher_integral

ROWS = 2**12  # rows in a replicate at effort 1, and in a Fisher integral's pilot; empirical


class Rows(NamedTuple):
    """A chunk of draws, and the linear map from their ι to what they add to the average."""

    values: Values
    z: Mapping[Any, np.ndarray]
    reduce: Callable[[np.ndarray], np.ndarray]
    own: bool = True  # the graph makes these values from these draws, with its own probabilities


class DensityAverage(Average):
    """An average of ι, whose fits are log densities."""

    @abstractmethod
    def rows(self, effort: float) -> Iterator[Rows]:
        """The chunks of one replicate."""

    def replicates(
        self, fits: Fits, checks: list[Fits], effort: float, count: int
    ) -> tuple[np.ndarray, list[np.ndarray], tuple[Caveat, ...]]:
        totals: list[Any] = [0.0] * count
        gaps: list[Any] = [0.0] * len(checks)
        for i in range(count):
            for chunk in self.rows(effort):
                zero = np.zeros(len(chunk.z[None]))
                terms = {key: self._terms(key, fit, chunk) for key, fit in fits.items()}
                means = mean_terms(chunk.values, self.problem.means)
                totals[i] += chunk.reduce(sum(terms.values(), zero) + means)
                for j, check in enumerate(checks):
                    changes = (self._terms(key, check[key], chunk) - terms[key] for key in check)
                    gaps[j] += chunk.reduce(sum(changes, zero)) / count
        return np.array(totals), gaps, ()

    def bias(self, fits: Fits, value: Any) -> Any:
        """The nats by which the caveats of the `fits` may move ι."""
        weights = self.problem.entropies
        return sum(abs(weights[key]) * caveat.bias for key in fits for caveat in fits[key].caveats)

    def _terms(self, key: Key, fit: Fit, chunk: Rows) -> Any:
        """One entropy's part of ι, for each row. An entropy in closed form needs no draws."""
        weight = self.problem.entropies[key]
        if fit.log_density is None or fit.entropy is not None:
            return weight * (fit.entropy or 0.0)
        batch = batch_of(self.problem.system, key, chunk.values, chunk.z)
        if fit.at_draws and chunk.own:
            return -weight * fit.at_draws(batch.y, batch.c, chunk.z).log_p
        return -weight * fit.log_density(batch)


def density_part(
    samples: Samples, learner: Learner, levels: list[float], symbol: str, lighter: float = 1
) -> Part:
    """log p(y|c) at each effort. A Fisher integral's networks take an effort that is `lighter`."""

    def fit(learner: Learner, effort: float) -> Fits:
        return {samples.key: _log_density(replace(samples, effort=effort), learner, lighter)}

    return Part(Comparison(learner, fit, samples.dim), levels, symbol)


def _log_density(samples: Samples, learner: Learner, lighter: float) -> Fit:
    if samples.known and has_entropy(samples.known):
        return as_fit(samples.known)
    mixture = mixture_of(samples, for_value=True) if isinstance(learner, Default) else None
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

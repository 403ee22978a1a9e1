"""The default learner: the simplest model that is exact, or else a network."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..method.learner import Score
from .dsm import DSM
from .refinements.baseline import usable_noise
from .refinements.gaussian import GaussianScore, gaussian_score
from .refinements.inversion import FEWEST_DIMENSIONS, can_invert
from .refinements.mixture import MixtureScore, mixture_score
from .refinements.whitening import PILOT, whiten
from .samples import Learner, Samples

CATCH_UP = 1.5  # at effort e, a lean network is sized for e to this power dimensions; empirical


class Lean(DSM):
    """A network that starts small in any dimension, and grows into it as the effort rises."""

    def _growth(self, samples: Samples) -> tuple[float, float]:
        return 1, np.clip(samples.effort**CATCH_UP, 1, super()._growth(samples)[1])


# Both empirical. In one or two dimensions a small network has no bias to speak of, and the last
# layer's data set the error. After an inversion, little is left for either.
FOR_FEW_DIMENSIONS = Lean(steps=80, width=40, samples=2**16)
AFTER_INVERSION = Lean(steps=80, width=40, samples=2**14)


@dataclass(frozen=True)
class Default:
    refines: ClassVar[bool] = True

    @property
    def check(self) -> Learner:
        return self

    def __call__(self, samples: Samples) -> Score:
        return samples.known or self.exact(samples) or self.network(samples)(samples)

    def exact(self, samples: Samples) -> GaussianScore | MixtureScore | None:
        return gaussian_score(samples) or mixture_score(samples)

    def network(self, samples: Samples) -> DSM:
        if samples._fresh and samples.dim < FEWEST_DIMENSIONS:
            return FOR_FEW_DIMENSIONS
        if can_invert(samples) and usable_noise(samples, whiten(samples, samples.draw(PILOT // 4))):
            return AFTER_INVERSION
        return DSM()


def as_learner(scores: Any) -> Learner:
    """The `scores=` argument of a public function."""
    if scores is None:
        return Default()
    if isinstance(scores, type) or not callable(scores):
        raise TypeError(f"scores must be a learner such as DSM() or Exact(...), not {scores!r:.60}")
    return scores

"""The default learner: the simplest model that is exact, or else a network."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ..method.learner import Score
from .dsm import DSM
from .refinements.gaussian import GaussianScore, gaussian_score
from .refinements.mixture import MixtureScore, mixture_score
from .samples import Learner, Samples


@dataclass(frozen=True)
class Default:
    refines: ClassVar[bool] = True

    @property
    def check(self) -> Learner:
        return self

    def __call__(self, samples: Samples) -> Score:
        return samples.known or self.exact(samples) or DSM()(samples)

    def exact(self, samples: Samples) -> GaussianScore | MixtureScore | None:
        return gaussian_score(samples) or mixture_score(samples)


def as_learner(scores: Any) -> Learner:
    """The `scores=` argument of a public function."""
    if scores is None:
        return Default()
    if isinstance(scores, type) or not callable(scores):
        raise TypeError(f"scores must be a learner such as DSM() or Exact(...), not {scores!r:.60}")
    return scores

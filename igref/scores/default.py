"""The default learner: the mixture where it can serve, and else a network."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..checks.probe import ROWS
from ..method.exact import learner_from
from ..method.learner import Learner, Samples, Score
from .blind_spots import blind_spots, too_many_dimensions
from .choice import mixture_of
from .fit import Caveat, Fit, as_fit
from .from_graph import GraphDraw
from .network import DSM, lean_network

# A network is far off at this squared error, in units of the noise's own score. Between the modes
# of symbols a gradient is small, so there a small error swamps it. Empirical.
MISSED, MISSED_MODES = 0.1, 0.005
# Past so many dimensions, a network with no inversion misses this much of a gradient. Empirical.
RESOLVED, UNSEEN = 32, 0.1

STOOD_IN = Caveat(
    "the learner's network was far off, as when it misses the modes of a discrete signal, so the "
    "exact mixture stood in for it (.methods says for which score); leave out scores=, or raise "
    "the learner's steps and width"
)


@dataclass(frozen=True)
class Default:
    """The first that serves: a known score, the mixture, or a network."""

    refines: ClassVar[bool] = True

    def __call__(self, samples: Samples) -> Score:
        return samples.known or mixture_of(samples) or lean_network(samples)


def as_learner(scores: Any) -> Learner:
    """The `scores=` argument of a public function."""
    return Default() if scores is None else learner_from(scores)


def learn(learner: Learner, samples: Samples) -> Fit:
    """The learner's score. The mixture checks a network that was asked for by name."""
    fit = as_fit(learner(samples))
    if not fit.learned:
        return fit
    mixture = check_for(learner, samples)
    if mixture is None:
        too_wide = samples.dim > RESOLVED and not fit.with_draws
        caveat = too_many_dimensions(samples, UNSEEN) if too_wide else None
        return replace(fit, caveats=blind_spots(samples, caveat))
    y, c, *_ = (part[:ROWS] for part in samples.draw(ROWS))
    truth = mixture(y, c)
    # The Fisher information of the noise, or without one that of y, sets the units.
    if samples.noise is None:
        covariance = np.linalg.inv(truth.T @ truth / len(y))
    else:
        covariance = samples.noise.T @ samples.noise
    gap = fit(y, c) - truth
    allowed = MISSED_MODES if samples.modes > 1 else MISSED
    return checked(fit, mixture, far_off=np.mean(gap @ covariance * gap) > allowed)


def check_for(learner: Learner, samples: Samples) -> Fit | None:
    """The mixture that checks this learner, on a grid fine enough to count as the truth."""
    if not isinstance(learner, DSM) or not isinstance(samples.draw, GraphDraw):
        return None
    grid = samples.draw.grid()
    return grid.fit(2.0, samples.rng) if grid else None


def checked(network: Fit, mixture: Fit, far_off: bool) -> Fit:
    """The network with the mixture as its check; or else the mixture in its place."""
    if far_off:
        return replace(mixture, method="mixture, in place of the network", caveats=(STOOD_IN,))
    return replace(network, check=mixture, caveats=())

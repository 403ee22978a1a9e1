"""A score with the terms put back that the gradient can do without.

The gradient takes only differences of scores, and averages them. So a fit may leave out a term that
all scores of a target share, or one whose mean is zero. Someone who looks at a score needs them.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..method.learner import Samples
from ..method.recipe import PaperScore
from ..model.scipy_laws import ByQuantiles
from ..model.system import System
from .change_of_variables import Gaussianisation
from .fit import Fit
from .from_graph import zero_score
from .guess import guess_of

STEP = 1e-5  # the step, in interquartile ranges: near the cube root of float64's precision


def absolute(fit: Fit, system: System, samples: Samples) -> Fit:
    """The `fit` of this request, as ∇ log p(y|c) itself."""
    if fit.score is zero_score:
        laws = [system.nodes[name].noise for name in samples.target]
        if any(law and law.edges for law in laws):
            return replace(fit, method="zero, in place of a score with edges")
        return replace(fit, score=partial(_noise_score, system, samples))
    w = samples.warp
    if fit.learned and isinstance(w, Gaussianisation) and not isinstance(fit.score, PaperScore):
        return replace(fit, score=lambda y, c: fit(y, c) + w.jacobian_score(y))
    return fit


def _noise_score(system: System, samples: Samples, y: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The score of SciPy's laws, by a central difference, where c fixes the signal."""
    medians = guess_of(system, samples.key)(c)
    scores = []
    for name, offset in system.split(y - medians, samples.target).items():
        law = system.nodes[name].noise
        assert isinstance(law, ByQuantiles)
        noise, log_p = law.quantile(0.5) + offset, law.distribution.logpdf
        step = STEP * (law.quantile(0.75) - law.quantile(0.25))
        with np.errstate(invalid="ignore"):  # outside the support, where the score counts as zero
            change = log_p(noise + step) - log_p(noise - step)
        scores.append(np.where(np.isfinite(change), change, 0) / (2 * step))
    return np.hstack(scores)

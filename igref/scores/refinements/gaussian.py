"""The first rung: a score with no hidden layers, for graphs that are linear and Gaussian."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...model.checks.probe import values_at
from ...model.draws import independent
from ...model.query import restrict
from ..samples import Samples
from .whitening import Whitening, whiten

# The held-out test, as (rows, their standard deviation). Most graphs fail the first trial, the
# second sees a bend that touches 0.1% of the samples, and the third one as far out as 6σ.
TRIALS = ((16, 1.0), (2048, 1.0), (512, 3.0))
ROUNDING = 1e-12  # of a value's size; empirical
ROWS = 2**13  # for the regression. With matched moments it is exact for any number


@dataclass(frozen=True)
class GaussianScore:
    """s(u|x) = -u: a linear regression is all that there is to learn."""

    whitening: Whitening
    method: ClassVar[str] = "Gaussian fit"

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        return self.whitening.pull_back(-self.whitening(y, c)[0], y)

    def log_density(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        u, log_jacobian = self.whitening(y, c)[0], np.linalg.slogdet(self.whitening.matrix)[1]
        return log_jacobian - np.sum(u**2 + np.log(2 * np.pi), axis=1) / 2


def gaussian_score(samples: Samples) -> GaussianScore | None:
    """The Gaussian fit, if the true score is Gaussian."""
    if not is_gaussian(samples):
        return None
    batch = samples.draw(int(ROWS * max(samples.effort, 1)))
    return GaussianScore(whiten(replace(samples, guess=None), batch))


def is_gaussian(samples: Samples) -> bool:
    """Whether y and c are affine in the standard normal draws, and so jointly Gaussian.

    An affine g has g(a) + g(b) = 2·g((a + b)/2). That holds to rounding or not at all, so unlike
    a statistical test, this one does not pass a weak nonlinearity.
    """
    if samples._graph is None:
        return False
    names = samples.target + samples.given
    system, rng = restrict(samples._graph, names), np.random.default_rng(0)
    for rows, std in TRIALS:
        a, b = independent(system, rows, rng), independent(system, rows, rng)
        z = {k: std * np.vstack([a[k], b[k], (a[k] + b[k]) / 2]) for k in a}
        values = values_at(system, z, system.eta)
        if not values:
            return False
        at_a, at_b, between = np.split(system.stack(values, names), 3)
        if not np.all(np.abs(at_a + at_b - 2 * between) <= ROUNDING * np.abs(at_a).max(axis=0)):
            return False
    return True

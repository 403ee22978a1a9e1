"""The first rung: a score with no hidden layers, for graphs that are linear and Gaussian."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import linalg

from ...method.learner import Batch
from ...model.checks.probe import values_at
from ...model.draws import CHUNK, Draws, by_node, independent, power_of_two, sobol
from ...model.objective import Names
from ...model.query import restrict
from ...model.system import System
from ..samples import Samples, join
from .whitening import Whitening, whiten

# The held-out test, as (rows, their standard deviation). Most graphs fail the first trial, the
# second sees a bend that touches 0.1% of the samples, and the third one as far out as 6σ.
TRIALS = ((16, 1.0), (1024, 1.0), (256, 3.0))
FEWEST_ROWS = 512  # below this, fewer rows save no time; empirical
ROUNDING = 1e-12  # of a value's size; empirical


@dataclass(frozen=True)
class GaussianScore:
    """s(u|x) = -u: a linear regression is all that there is to learn."""

    whitening: Whitening
    method: ClassVar[str] = "Gaussian fit"

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        return self.whitening.pull_back(-self.whitening(y, c)[0], y)

    @property
    def entropy(self) -> float:
        matrix = self.whitening.matrix
        return len(matrix) * np.log(2 * np.pi * np.e) / 2 - np.linalg.slogdet(matrix)[1]

    def surprisal(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        """-log p(y|c)."""
        return self.entropy + np.sum(self.whitening(y, c)[0] ** 2 - 1, axis=1) / 2


def gaussian_score(samples: Samples) -> GaussianScore | None:
    """The Gaussian fit, if the true score is Gaussian."""
    if samples._graph is None:
        return None
    names, batches = samples.target + samples.given, []
    system = restrict(samples._graph, names)
    if not is_affine(system, names):
        return None
    for draws in sobol(system.widths, rows_to_match(system) * max(samples.effort, 1), samples.rng):
        values = system.forward(match_moments(draws, system).z)
        y, c = (system.stack(values, part) for part in samples.key)
        batches.append(Batch(y, c, y[:, :0], y[:, :0]))
    return GaussianScore(whiten(replace(samples, guess=None), join(batches)))


def is_affine(system: System, names: Names) -> bool:
    """Whether the named nodes are affine in the standard normal draws, and so jointly Gaussian.

    An affine g has g(a) + g(b) = 2·g((a + b)/2). That holds to rounding or not at all, so unlike
    a statistical test, this one does not pass a weak nonlinearity.
    """
    rng = np.random.default_rng(0)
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


def rows_to_match(system: System) -> int:
    return power_of_two(np.clip(2 * sum(system.widths.values()), FEWEST_ROWS, CHUNK))


def can_match(draws: Draws, system: System) -> bool:
    return 0 < 2 * sum(system.widths.values()) <= len(draws.weights)


def match_moments(draws: Draws, system: System) -> Draws:
    """Give the draws a mean of exactly 0 and a covariance of exactly I, if they are enough.

    Then the average of any quadratic is exact, and with it all of a linear-Gaussian graph. On any
    other graph this would add a bias.
    """
    if not can_match(draws, system):
        return draws
    z = system.stack(draws.z, system.nodes)
    z -= z.mean(axis=0)
    root = linalg.cholesky(z.T @ z / len(z))
    return Draws(by_node(z @ linalg.inv(root), system.widths), draws.weights)

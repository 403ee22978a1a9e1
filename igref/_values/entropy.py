"""A conditional entropy by the Fisher integral.

Let u be y whitened, and u_θ = cos θ·u + sin θ·z, which runs from u to pure noise. By de Bruijn's
identity, the entropy falls short of the Gaussian fit's by

    KL(u ‖ N(0, I)) = ∫ E‖s(u_θ | c) + u_θ‖² sin²θ d(log tan θ).

The Gaussian part is in closed form, however many nats it holds. Only this departure is learned.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._params import Array
from .._samples import Batch, Learner, Samples, Score, evaluate
from .._scores.mixture import has_few_values
from .._scores.whiten import whiten
from .._warp import unwarped

TOP, BOTTOM = 4.0, 2.0**-10  # the range of tan θ, in steps of a factor 2
SETTLED = 3e-4  # nats


def entropy(samples: Samples, held_out: Batch, learner: Learner) -> tuple[np.ndarray, float]:
    """One term for each held-out row, averaging to h(y|c), and the error of cutting the integral.

    The trapezoid rule in log tan θ goes down until the integrand has settled. Discrete values in
    y can hide at any scale, so with those it goes at least down to the noise or to their spacing.
    """
    draw = cache(samples.draw)
    whitening = whiten(samples, pilot := draw(2**14))
    # Pairs over y's own noise as well make the fit far less noisy. Heavy tails rule that out,
    # because they must be made logarithmic for the Gaussian fit to mean anything.
    own, edge = np.zeros((samples.dim, samples.dim)), 4.0
    if samples.noise is not None and np.abs(whitening(pilot.y, pilot.c)[0]).max() < 7:
        own, edge = samples.noise @ whitening.matrix, np.inf
    noise = float(np.linalg.svd(own, compute_uv=False)[-1])
    depth = 1 / max(8, 2 * min(samples.modes, 2**60) ** (1 / samples.dim))
    if noise and samples.noise is not None and has_few_values(pilot, samples.noise):
        depth = min(noise, 1 / 8)

    def whitened(batch: Batch) -> tuple[Batch, np.ndarray]:
        """The batch with u less its own noise as y, and the Gaussian fit's -log density."""
        u = whitening(batch.y, batch.c)[0]
        tail = np.maximum(np.abs(u) - edge, 0)
        u = u - np.sign(u) * (tail - np.log1p(tail))
        surprise = np.sum(u**2 / 2 + np.log(2 * np.pi) / 2 + np.log1p(tail), axis=1)
        z = batch.z if noise else batch.spare
        spare = batch.spare if noise else samples.rng.standard_normal(u.shape)
        return Batch(u - z @ own, batch.c, z, spare), surprise - np.linalg.slogdet(
            whitening.matrix
        )[1]

    training = cache(lambda n: whitened(draw(n))[0])
    test, terms = whitened(held_out)

    def fisher_at(tan: float, previous: Score | None) -> tuple[np.ndarray, Score]:
        level = Level(np.arctan(tan), own)
        effort = samples.effort / max(tan, 1)  # under much noise there is little to learn
        request = level.request(replace(samples, previous=previous, effort=effort), training)
        score = learner(request)
        return level.relative_fisher(request, score, test), score

    first, start = fisher_at(1 / 2, None)  # where the departure is easiest to see
    terms = terms - _weight(1 / 2) * first

    tan, fisher, score = 1 / 2, first, start
    while tan < TOP:
        fisher, score = fisher_at(tan := 2 * tan, score)
        terms -= _weight(tan) * fisher
    beyond = TOP * 2.0 ** np.arange(1, 30)  # there the Fisher information falls like cos²θ
    terms -= fisher * np.sum(_weight(beyond) * (1 + TOP**2) / (1 + beyond**2))

    tan, fisher, score, cut = 1 / 2, first, start, np.inf
    while tan > BOTTOM and (tan > depth or cut > SETTLED):
        last, (fisher, score) = fisher, fisher_at(tan := tan / 2, score)
        terms -= _weight(tan) * fisher
        cut = _weight(tan) * abs(np.mean(fisher - last)) / 3
    return terms - _weight(tan) * fisher / 3, cut  # below, it is level: 1/4 + 1/16 + ... = 1/3


def _weight(tan: Array) -> Array:
    return np.log(2) * tan**2 / (1 + tan**2)  # the step in log tan θ, times sin²θ


@dataclass(frozen=True)
class Level:
    """u_θ = cos θ·m + z @ factor, with u's own noise and the added noise as one Gaussian."""

    theta: float
    own: np.ndarray

    @property
    def factor(self) -> np.ndarray:
        added = np.sin(self.theta) ** 2 * np.eye(len(self.own))
        return np.linalg.cholesky(np.cos(self.theta) ** 2 * self.own.T @ self.own + added).T

    def blur(self, batch: Batch) -> Batch:
        return batch._replace(y=np.cos(self.theta) * batch.y + batch.z @ self.factor)

    def request(self, samples: Samples, draw: Callable[[int], Batch]) -> Samples:
        return replace(
            samples,
            draw=lambda n: self.blur(draw(n)),
            noise=self.factor,
            known=None,
            relative=False,
            warp=unwarped,
        )

    def relative_fisher(self, request: Samples, score: Score, test: Batch) -> np.ndarray:
        """Terms that average to E‖f‖², f = s + u_θ, less the squared error of the learned f.

        f is the regression of g = u_θ + (the noise's score), so E[2 f·g - ‖f‖²] errs only at
        second order.
        """
        key, total = (request.target, request.given), np.zeros(len(test.y))
        for z in (test.z, -test.z):
            point = self.blur(test._replace(z=z)).y
            f = evaluate({key: score}, key, point, test.c) + point
            g = point - z @ np.linalg.inv(self.factor).T
            total += np.sum(f * (2 * g - f), axis=1) / 2
        return total * (total.mean() > 0)  # else f = 0 is the better fit

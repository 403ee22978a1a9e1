"""A conditional entropy by the Fisher integral.

Let u be y whitened, and u_θ = cos θ·u + sin θ·z, which runs from u to pure noise. By de Bruijn's
identity, the entropy falls short of the Gaussian fit's by

    KL(u ‖ N(0, I)) = ∫ E‖s(u_θ | c) + u_θ‖² sin²θ d(log tan θ).

The Gaussian part is in closed form, however many nats it holds. Only this departure is learned.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...method.learner import Batch, Learner, Samples, evaluate, identity
from ...scores.blind_spots import blind_spots, too_many_dimensions
from ...scores.fit import Caveat, Fit, as_fit
from ...scores.whitening import PILOT, TAIL, Whitening, whiten

# All empirical. The levels of tan θ go in steps of a factor 2.
FIRST = 0.5  # where the departure is easiest to see
TOP, BOTTOM = 2.0**6, 2.0**-10
LOWEST_TOP, SHALLOWEST = 4.0, 1 / 8  # the integral goes at least this far up, and down
SETTLED = 3e-4  # nats that the levels beyond either end may still hold
HEAVY = 7.0  # a whitened value beyond this makes the tails logarithmic
# Beyond so many dimensions, the integral's networks may all stay near the Gaussian fit. That fit
# misses about this much of each dimension of a tanh layer.
RESOLVED, UNSEEN_NATS = 16, 0.01
# The trapezoid rule's error, as a fraction of the departure. Far modes add terms like
# exp(-1/tan²θ), which are analytic within π/4 of the real axis in log tan θ.
STEP_ERROR = 2 * np.exp(-2 * np.pi * (np.pi / 4) / np.log(2))


class Learned(NamedTuple):
    """One level of the integral."""

    level: "Level"
    fit: Fit
    fisher: float  # E‖s + u_θ‖², on the held-out rows


def fisher_integral(samples: Samples, held_out: Batch, learner: Learner) -> Fit:
    """log p(y|c), by the trapezoid rule in log tan θ, until `held_out` shows it settled."""
    draw = cache(samples.draw)
    frame = Frame.fitted(samples, draw(PILOT))
    training = cache(lambda n: frame.whitened(draw(n))[0])
    test, learned = frame.whitened(held_out)[0], {}

    def learn(tan: float, previous: Fit | None) -> Learned:
        level = Level(np.arctan(tan), frame.own)
        effort = samples.effort / max(tan, 1)  # under much noise there is little to learn
        fit = as_fit(
            learner(level.request(replace(samples, previous=previous, effort=effort), training))
        )
        return Learned(level, fit, max(level.relative_fisher(samples, fit, test).mean(), 0.0))

    learned[FIRST] = learn(FIRST, None)
    top, above = FIRST, np.inf  # above the top, the integrand is taken to fall like cos²θ
    while top < TOP and (top < LOWEST_TOP or above > SETTLED):
        learned[2 * top], top = learn(2 * top, learned[top].fit), 2 * top
        fisher, expected = learned[top].fisher, learned[top / 2].fisher / 4
        above = _weight(top) * min(abs(fisher - expected), fisher) / 3
    bottom, below, depth = FIRST, np.inf, _depth(samples, frame)  # below, to stay level
    while bottom > BOTTOM and (bottom > depth or below > SETTLED):
        learned[bottom / 2], bottom = learn(bottom / 2, learned[bottom].fit), bottom / 2
        below = _weight(bottom) * abs(learned[bottom].fisher - learned[2 * bottom].fisher) / 3

    weights = {tan: _weight(tan) for tan in learned}
    for end in bottom, top:
        weights[end] *= 4 / 3  # the levels beyond add 1/4 + 1/16 + ...
    departure = sum(weights[tan] * learned[tan].fisher for tan in learned)

    def log_density(batch: Batch) -> np.ndarray:
        rows, surprise = frame.whitened(batch)
        for tan, (level, fit, fisher) in learned.items():
            if fisher:  # else the Gaussian fit is the better one
                surprise -= weights[tan] * level.relative_fisher(samples, fit, rows)
        return -surprise

    caveats, first = [Caveat("", above + below + STEP_ERROR * departure)], learned[FIRST].fit
    if first.learned:
        too_wide = too_many_dimensions(samples, UNSEEN_NATS * samples.dim)
        caveats += blind_spots(samples, too_wide if samples.dim > RESOLVED else None)
    return Fit(first.method, None, log_density, tuple(caveats))


def check_can_learn(learner: Learner, purpose: str) -> None:
    if getattr(learner, "fixed", None) is True:
        raise ValueError(
            f"{purpose} takes the Fisher integral, which learns scores at many noise levels, so "
            "fixed scores cannot serve; leave out scores=, or use path_integral or fixed="
        )


def _weight(tan: float) -> float:
    return np.log(2) * tan**2 / (1 + tan**2)  # the step in log tan θ, times sin²θ


def _depth(samples: Samples, frame: "Frame") -> float:
    """Discrete values in y can hide at any scale, so go down to the noise or to their spacing."""
    if frame.own.any():
        return min(np.linalg.svd(frame.own, compute_uv=False)[-1], SHALLOWEST)
    per_axis = min(samples.modes, sys.maxsize) ** (1 / samples.dim)
    return min(1 / (2 * per_axis), SHALLOWEST)


@dataclass(frozen=True)
class Frame:
    """The coordinates u of the integral."""

    whitening: Whitening
    own: np.ndarray  # the factor of u's own noise, or zeros if that is not used
    edge: float  # beyond which u is logarithmic
    rng: np.random.Generator

    @classmethod
    def fitted(cls, samples: Samples, pilot: Batch) -> "Frame":
        # Pairs over y's own noise as well make the fit far less noisy. Heavy tails rule that out,
        # because they must be made logarithmic for the Gaussian fit to mean anything.
        whitening = whiten(samples, pilot.y, pilot.c)
        if samples.noise is not None and np.abs(whitening(pilot.y, pilot.c)[0]).max() < HEAVY:
            return cls(whitening, samples.noise @ whitening.matrix, np.inf, samples.rng)
        return cls(whitening, np.zeros((samples.dim, samples.dim)), TAIL, samples.rng)

    def whitened(self, batch: Batch) -> tuple[Batch, np.ndarray]:
        """The batch with u less its own noise as y, and the Gaussian fit's -log density."""
        u = self.whitening(batch.y, batch.c)[0]
        tail = np.maximum(np.abs(u) - self.edge, 0)
        u = u - np.sign(u) * (tail - np.log1p(tail))
        surprise = np.sum(u**2 / 2 + np.log(2 * np.pi) / 2 + np.log1p(tail), axis=1)
        surprise -= np.linalg.slogdet(self.whitening.matrix)[1]
        if self.own.any():
            return batch._replace(y=u - batch.z @ self.own), surprise
        return Batch(u, batch.c, batch.spare, self.rng.standard_normal(u.shape)), surprise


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
            warp=identity,
        )

    def relative_fisher(self, samples: Samples, score: Fit, test: Batch) -> np.ndarray:
        """Terms that average to E‖f‖², f = s + u_θ, less the squared error of the learned f.

        f is the regression of g = u_θ + (the noise's score), so E[2 f·g - ‖f‖²] errs only at
        second order.
        """
        total = np.zeros(len(test.y))
        for z in (test.z, -test.z):
            point = self.blur(test._replace(z=z)).y
            f = evaluate(samples.key, score, point, test.c) + point
            g = point - z @ np.linalg.inv(self.factor).T
            total += np.sum(f * (2 * g - f), axis=1) / 2
        return total

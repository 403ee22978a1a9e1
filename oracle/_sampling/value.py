"""The information itself, between two bounds from annealing.

I = E[log p(y | a, given) - log p(y | given)], and each density is the normalising constant of a
posterior. Chains that anneal from the prior to that posterior have weights whose mean is the
constant, so the logarithm of their mean is too low on average. If one of them instead anneals back
from the draws that made y, it is too high. Both hold however badly the chains mix. See Grosse,
Ghahramani and Adams, "Sandwiching the marginal likelihood using bidirectional Monte Carlo", and for
several chains Brekelmans et al., "Improving Mutual Information Estimation with Annealed and
Energy-Based Bounds".
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import lstsq, pinvh
from scipy.special import logsumexp
from tqdm import tqdm

from .._answer import Estimate
from .._model.files import Array
from .._model.forward import Channel, Pass
from .chains import Kernel, Posterior, State, move, posteriors
from .tuning import LEAPFROGS, tuned_kernel

# All of these are empirical.
FORWARD_CHAINS = 8  # Chains for each output. They narrow the gap as longer chains would.
PILOT_OUTPUTS, PILOT_MOVES = 256, 32  # Also the fewest outputs of the run itself.
FEWEST_MOVES = 4
FRESH_OUTPUTS = 16  # Fresh outputs for each output, to centre its control variate.


@dataclass(frozen=True)
class Annealer:
    posterior: Posterior
    kernel: Kernel
    snr: float  # Roughly, how many times narrower than the prior the posterior's variance is.

    def bounds(
        self, origin: Pass, moves: int, chains: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Two estimates of each output's log density: too low on average, and too high."""
        # Each step in beta then narrows the chains' law by the same factor.
        betas = (np.geomspace(1, 1 + self.snr, moves + 1) - 1) / self.snr
        start = self.posterior.start(origin)
        forward = [
            self._log_weight(self.posterior.from_prior(start, rng), betas, rng)
            for _ in range(chains)
        ]
        backward = -self._log_weight(start, betas[::-1], rng)
        low = logsumexp(forward, axis=0, b=1 / chains)
        return low, logsumexp([backward, *forward[1:]], axis=0, b=1 / chains)

    def _log_weight(self, state: State, betas: Array, rng: np.random.Generator) -> Array:
        log_weight = np.zeros(state.normals.shape[1])
        for beta, following in pairwise(betas.tolist()):
            log_weight -= (following - beta) * self.posterior.misfit(state)
            state = move(self.posterior, self.kernel, state, rng, following)
        return log_weight


@dataclass(frozen=True)
class Terms:
    """Each output's middle of the bounds, half their gap, and its row of control variates."""

    middle: Array
    half_gap: Array
    controls: Array

    def controlled(self, pilot: "Terms") -> Array:
        """The middles, less the part of their scatter that the control variates explain."""
        coefficients = lstsq(pilot.controls - pilot.controls.mean(axis=0), pilot.middle)[0]
        return self.middle - self.controls @ coefficients


def information(
    channel: Channel, work: float, at_once: int, rng: np.random.Generator
) -> Estimate[float]:
    """The information, from about `work` moves of single chains, `at_once` side by side.

    The error is the root of the sum of squares of the standard error and of half the gap.
    """
    origin = channel.sample(at_once, rng)
    annealers = {sign: _annealer(each, origin, rng) for sign, each in posteriors(channel).items()}
    if not annealers:  # Nothing behind the outputs is random.
        return Estimate(0.0, 0.0)
    pilot = _terms(channel, annealers, PILOT_OUTPUTS, PILOT_MOVES, 1, rng)
    outputs, moves = _divided(work / len(annealers) / (FORWARD_CHAINS + 1), pilot)
    count = math.ceil(outputs / at_once)
    middle = variance = half_gap = 0.0
    for _ in tqdm(range(count), desc="annealing", unit="batch", leave=False, disable=None):
        terms = _terms(channel, annealers, outputs // count, moves, FORWARD_CHAINS, rng)
        middles = terms.controlled(pilot)
        middle += float(middles.mean()) / count
        variance += float(middles.var(ddof=1)) / count
        half_gap += float(terms.half_gap.mean()) / count
    return Estimate(max(middle, 0.0), math.sqrt(variance / outputs + half_gap**2))


def _annealer(posterior: Posterior, origin: Pass, rng: np.random.Generator) -> Annealer:
    """An annealer with half the gradient's trajectory, which is enough to forget the misfit."""
    start = posterior.start(origin)
    kernel = tuned_kernel(posterior, start, rng)
    kernel = replace(kernel, leapfrogs=max(kernel.leapfrogs // 2, LEAPFROGS[0]))
    misfit = float(posterior.misfit(posterior.from_prior(start, rng)).mean())
    return Annealer(posterior, kernel, misfit / (posterior.dim + len(posterior.discrete)))


def _divided(work: float, pilot: Terms) -> tuple[int, int]:
    """The outputs and the moves, with `work` as their product, that make the error least.

    Its square is variance / outputs + (lag / moves)^2, as the gap falls like 1 / moves.
    """
    variance = pilot.controlled(pilot).var()
    lag = max(pilot.half_gap.mean() * PILOT_MOVES / FORWARD_CHAINS, 0.0)
    best = np.cbrt(2 * lag**2 * work / variance) if variance else 0.0
    moves = max(round(min(best, work / PILOT_OUTPUTS)), FEWEST_MOVES)
    return max(round(work / moves), PILOT_OUTPUTS), moves


def _terms(
    channel: Channel,
    annealers: dict[int, Annealer],
    outputs: int,
    moves: int,
    chains: int,
    rng: np.random.Generator,
) -> Terms:
    origin = channel.sample(outputs, rng)
    misfit = channel.misfit(origin).astype(float)
    middle, half_gap = np.zeros((2, outputs))
    for sign, annealer in annealers.items():
        low, high = annealer.bounds(origin, moves, chains, rng)
        # Against log p(y | all draws), which cancels, or is the other density if that has no chain.
        middle += sign * (-misfit - (low + high) / 2)
        half_gap += (high - low) / 2
    return Terms(middle, half_gap, _controls(channel, origin, rng))


def _controls(channel: Channel, origin: Pass, rng: np.random.Generator) -> Array:
    """Two control variates: how large each output's noise is, and how unusual the output is.

    The second is its Mahalanobis distance, less that of some fresh outputs, which cost little.
    """

    def stacked(run: Pass) -> Array:
        return np.vstack([run.values[name] for name in channel.outputs]).astype(float)

    y = stacked(origin)
    dim, count = y.shape
    fitted = stacked(channel.sample(count, rng))
    centre, precision = fitted.mean(axis=1, keepdims=True), pinvh(np.atleast_2d(np.cov(fitted)))

    def distance(y: Array) -> Array:
        return np.sum((y - centre) * (precision @ (y - centre)), axis=0)

    fresh = (stacked(channel.sample(count, rng)) for _ in range(FRESH_OUTPUTS))
    unusual = distance(y) - sum(map(distance, fresh)) / FRESH_OUTPUTS
    return np.column_stack([channel.misfit(origin) - dim / 2, unusual])

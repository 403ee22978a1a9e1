"""The gradient of an entropy, as a posterior covariance that Markov chains estimate.

Let z be the draws behind the outputs y, and u(z) = d/dy log p(y | z). The score of y is the
posterior mean of u, so

    grad h(y) - grad h(y | z) = E[(u(z) - u(z')) . dy/dparameter],

where z made y, z' is a second draw from p(z | y), and the derivative is taken at fixed draws. Any
two states of a chain that starts at z can stand for z and z', if they lie far enough apart. With
sources held fixed, the same gives h(y | sources), and in a difference of two h(y | z) cancels.
"""

from dataclasses import dataclass

import numpy as np

from .._answer import entries
from .._model.files import Array
from .._model.forward import Pass, squared_norm
from .chains import Kernel, Posterior, State, move

# A chain is recorded this many times, `spacing` moves apart. Lags count records. Empirical.
RECORDS = 9
LAGS = range(4, RECORDS)  # The gradient averages over all pairs of records at these lags.
SHORT_LAGS = range(2, 3)  # A second gradient from these shows whether the lag still matters.


@dataclass(frozen=True)
class Sampler:
    posterior: Posterior
    kernel: Kernel
    spacing: int


@dataclass(frozen=True)
class Batch:
    """A mean over many chains, with two signs of a lag that is too short."""

    gradient: Array  # All parameters' entries in one vector.
    drift: Array  # That gradient minus the one at SHORT_LAGS.
    stuck: Array  # The weight of the chains that did not move, and that of all chains.


def record(sampler: Sampler, state: State, rng: np.random.Generator) -> list[State]:
    states = [state]
    while len(states) < RECORDS:
        for _ in range(sampler.spacing):
            state = move(sampler.posterior, sampler.kernel, state, rng)
        states.append(state)
    return states


def entropy_gradient(sampler: Sampler, origin: Pass, rng: np.random.Generator) -> Batch:
    """The formula above, from one chain for each column of `origin`."""
    posterior, channel = sampler.posterior, sampler.posterior.channel
    states = record(sampler, posterior.start(origin), rng)
    runs = [posterior.run(state) for state in states]
    by_run = [channel.likelihood_slopes(run) for run in runs]
    scores = {name: np.stack([each[name] for each in by_run]) for name in channel.outputs}

    def mean_over_pairs(lags: range) -> Array:
        contrasts = _contrasts(lags).astype(channel.dtype)
        # Taking off the first record changes only the rounding: a chain at rest gives exactly 0.
        cotangents = {name: np.tensordot(contrasts, u - u[0], 1) for name, u in scores.items()}
        vjps = []
        for index, run in enumerate(runs):
            vjp = channel.vjp(run, {name: each[index] for name, each in cotangents.items()})
            vjps.append(entries(vjp))
        return np.sum(vjps, axis=0) / states[0].normals.shape[1]

    gradient = mean_over_pairs(LAGS)
    drift = gradient - mean_over_pairs(SHORT_LAGS)
    return Batch(gradient, drift, _stuck(posterior, states[0], states[LAGS[0]]))


def _stuck(posterior: Posterior, start: State, later: State) -> Array:
    """The weight of the chains whose every move was rejected, and that of all chains.

    Such a chain adds nothing to the gradient. What it should add grows like snr / (1 + snr), so
    that is its weight: behind a saturated activation, a few narrow posteriors carry everything.
    """
    if not posterior.dim:  # A discrete source may rightly stay where it is.
        return np.zeros(2)
    snr = squared_norm(posterior.likelihood_gradient(posterior.run(start)))
    weights = snr / (1 + snr)
    at_rest = np.all(start.normals == later.normals, axis=0)
    return np.array([weights[at_rest].sum(), weights.sum()], dtype=float)


def _contrasts(lags: range) -> Array:
    """The matrix that takes u to the sum of (u[t] - u[s]) over the partners s of each record t.

    It is divided by the number of such pairs.
    """
    times = np.arange(RECORDS)
    paired = np.isin(abs(times[:, None] - times), lags)
    return (np.diag(paired.sum(axis=1)) - paired) / paired.sum()

"""From chains to a gradient.

Let z be the draws behind the outputs y, and u(z) = d/dy log p(y | z). The score of y is the
posterior mean of u, so

    grad h(y) - grad h(y | z) = E[(u(z) - u(z')) . dy/dparameter],

where z made y, z' is a second draw from p(z | y), and the derivative is taken at fixed draws. Any
two states of a chain that starts at z can stand for z and z', if they lie far enough apart. With
sources held fixed, the same gives h(y | sources), and in a difference of two h(y | z) cancels.
"""

from dataclasses import dataclass

import numpy as np

from .._files import Array
from .chains import Kernel, Posterior, State, move
from .channel import Pass

# A chain is recorded this many times, `spacing` moves apart. Lags count records. Empirical.
RECORDS = 9
LAGS = range(4, RECORDS)  # The gradient averages over all pairs of records at these lags.
SHORT_LAGS = range(2, 3)  # A second gradient from these shows whether the lag still matters.


@dataclass(frozen=True)
class Sampler:
    posterior: Posterior
    kernel: Kernel
    spacing: int


def record(sampler: Sampler, state: State, rng: np.random.Generator) -> list[State]:
    states = [state]
    while len(states) < RECORDS:
        for _ in range(sampler.spacing):
            state = move(sampler.posterior, sampler.kernel, state, rng)
        states.append(state)
    return states


def entropy_gradients(sampler: Sampler, origin: Pass, rng: np.random.Generator) -> Array:
    """The formula above, as a mean over the chains: one row for LAGS, and one for SHORT_LAGS."""
    posterior, channel = sampler.posterior, sampler.posterior.channel
    start = posterior.start(origin)
    runs = [posterior.run(state) for state in record(sampler, start, rng)]
    slopes = [channel.likelihood_slopes(run) for run in runs]
    scores = {name: np.stack([each[name] for each in slopes]) for name in channel.outputs}

    gradients = np.zeros((2, sum(value.size for value in channel.model.params.values())))
    for gradient, lags in zip(gradients, (LAGS, SHORT_LAGS), strict=True):
        contrasts = _contrasts(lags).astype(channel.dtype)
        # Taking off the first record changes only the rounding: a chain at rest gives exactly 0.
        cotangents = {name: np.tensordot(contrasts, u - u[0], 1) for name, u in scores.items()}
        for index, run in enumerate(runs):
            vjp = channel.vjp(run, {name: each[index] for name, each in cotangents.items()})
            gradient += np.concatenate([part.ravel() for part in vjp.values()])
    return gradients / start.normals.shape[1]


def _contrasts(lags: range) -> Array:
    """The matrix that takes u to the sum of (u[t] - u[s]) over the partners s of each record t.

    It is divided by the number of such pairs.
    """
    times = np.arange(RECORDS)
    paired = np.isin(abs(times[:, None] - times), lags)
    return (np.diag(paired.sum(axis=1)) - paired) / paired.sum()

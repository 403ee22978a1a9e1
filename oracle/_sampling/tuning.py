"""Choosing the chains' mass matrix, step size and lag, on draws that the answer does not use."""

import math
from dataclasses import replace

import numpy as np

from .._model.errors import Unsupported
from .._model.forward import Channel, Columns, squared_norm
from .._tally import SIGNIFICANT
from .chains import Kernel, Posterior, State, hamiltonian_move, move, posteriors
from .covariance import LAGS, Sampler, record

# All of these are empirical.
PILOT_SCALE = 25  # This over rtol is the number of chains: a smaller error needs rarer modes.
PILOT_CHAINS = (2048, 16384)  # The fewest and the most.
FEWEST_MOVED = 8  # The chains that must move, when only discrete sources are unknown.
ACCEPTANCE = 0.87  # The acceptance rate that Hamiltonian moves are tuned to.
STEP_ROUNDS = 16
TRAJECTORY = 3.3  # A move's length, in posterior stds as the mass matrix gives them.
LEAPFROGS = (2, 12)  # The fewest and the most in a move.
FEW_COORDINATES = 3  # With no more, a draw from the prior fits the outputs often enough to try.
ANNEALING_MOVES = 16  # The annealing moves for each move between two records.
SLOW_SPACING = 8  # Chains that need this much get jumps, whatever the model.
MOST_SPACING = 64
QUICK_CHAINS = 96  # The chains that take a first look at the cost.


def tuned_samplers(channel: Channel, rtol: float, rng: np.random.Generator) -> dict[int, Sampler]:
    """A sampler for each of the channel's posteriors, by its entropy's sign."""
    chains = int(np.clip(PILOT_SCALE / rtol, *PILOT_CHAINS))
    origin = channel.sample(chains, rng)
    samplers = {}
    for sign, posterior in posteriors(channel).items():
        start = posterior.start(origin)
        sampler = Sampler(posterior, tuned_kernel(posterior, start, rng), spacing=1)
        while not _forgets_its_start(sampler, start, rng):
            sampler = lengthen(sampler, 2.0)
        if sign == 1 and not posterior.dim:
            _refuse_rare_confusions(sampler, start, rng)
        samplers[sign] = sampler
    return samplers


def check_cost(channel: Channel, limit: float, rng: np.random.Generator) -> None:
    """Refuse if the leapfrog steps between two records, times the parameters, are over `limit`.

    A few chains show that quickly. They may find a lower cost than `tuned_samplers` will.
    """
    entries = sum(value.size for value in channel.model.params.values())
    posterior = posteriors(channel).get(1)
    if posterior is None or entries * MOST_SPACING * LEAPFROGS[1] <= limit:
        return
    start, steps = posterior.start(channel.sample(QUICK_CHAINS, rng)), LEAPFROGS[0]
    if steps * entries <= limit:
        sampler = Sampler(posterior, tuned_kernel(posterior, start, rng), spacing=1)
        while (steps := sampler.spacing * sampler.kernel.leapfrogs) * entries <= limit:
            if _forgets_its_start(sampler, start, rng):
                return
            sampler = lengthen(sampler, 2.0)
    raise Unsupported(
        f"sampling would be slow: {entries:,} parameters times {steps} or more leapfrog steps "
        f"between samples is over {limit:,.0f}; oracle.simulate has no such limit, and a larger "
        "rtol shortens it"
    )


def lengthen(sampler: Sampler, factor: float) -> Sampler:
    if sampler.spacing >= MOST_SPACING:
        raise Unsupported(
            f"the chains have not mixed after {MOST_SPACING * LAGS[0]} moves: the posterior has "
            "far modes or a narrow, curved ridge; more noise on the outputs would help"
        )
    spacing = min(math.ceil(factor * sampler.spacing), MOST_SPACING)
    kernel = replace(sampler.kernel, jumps=True) if spacing >= SLOW_SPACING else sampler.kernel
    return Sampler(sampler.posterior, kernel, spacing)


def tuned_kernel(posterior: Posterior, state: State, rng: np.random.Generator) -> Kernel:
    periodic = any(node.activation == "sin" for node in posterior.channel.model.nodes)
    jumps = periodic or bool(posterior.discrete) or posterior.dim <= FEW_COORDINATES
    if not posterior.dim:
        return Kernel(np.empty((0, 0)), np.empty(0), step=0.0, leapfrogs=0, jumps=jumps)

    # I + the Fisher information is the posterior's mean curvature, and exact for a linear graph.
    scores = posterior.likelihood_gradient(posterior.run(state)).astype(float)
    fisher, axes = np.linalg.eigh(scores @ scores.T / scores.shape[1])
    kernel = Kernel(axes, np.maximum(fisher, 0.0), step=0.5, leapfrogs=5, jumps=jumps)
    for _ in range(STEP_ROUNDS):
        state, accepted = hamiltonian_move(posterior, kernel, state, rng)
        step = kernel.step * math.exp(accepted - ACCEPTANCE)
        leapfrogs = int(np.clip(round(TRAJECTORY / step), *LEAPFROGS))
        kernel = replace(kernel, step=step, leapfrogs=leapfrogs)
    return kernel


def _forgets_its_start(sampler: Sampler, start: State, rng: np.random.Generator) -> bool:
    """Whether a chain ends as far from its start as a second chain that never knew that start.

    No lag reveals a mode that a chain cannot reach. A chain annealed from the prior may land there.
    """
    own = record(sampler, start, rng)
    other = record(sampler, _annealed(sampler, start, rng), rng)
    gaps = [
        _distance(sampler.kernel, start, other[lag]) - _distance(sampler.kernel, start, own[lag])
        for lag in LAGS
    ]
    by_chain = np.mean(gaps, axis=0)
    standard_error = by_chain.std() / math.sqrt(len(by_chain))
    return bool(abs(by_chain.mean()) <= SIGNIFICANT * standard_error)


def _refuse_rare_confusions(sampler: Sampler, start: State, rng: np.random.Generator) -> None:
    """If no chain ever took one symbol for another, the answer would be 0 with an error of 0."""
    distances = [_distance(sampler.kernel, start, state) for state in record(sampler, start, rng)]
    if np.count_nonzero(np.any(distances, axis=0)) < FEWEST_MOVED:
        raise Unsupported(
            f"the outputs nearly always reveal node {sampler.posterior.discrete[0]!r}, so the "
            "gradient comes from confusions too rare to sample; more noise would help"
        )


def _annealed(sampler: Sampler, start: State, rng: np.random.Generator) -> State:
    """Chains from the prior, on which the likelihood is turned up slowly."""
    posterior = sampler.posterior
    state = posterior.from_prior(start, rng)
    misfit = float(posterior.misfit(state).mean())
    first_beta = 1 / (1 + misfit)  # The likelihood then weighs about one nat.
    for beta in np.geomspace(first_beta, 1.0, ANNEALING_MOVES * sampler.spacing):
        state = move(posterior, sampler.kernel, state, rng, float(beta))
    return state


def _distance(kernel: Kernel, one: State, other: State) -> Columns:
    """Squared, in posterior standard deviations, plus one for each symbol that differs."""
    whiten = (kernel.axes * np.sqrt(1 + kernel.fisher)).T
    distance = squared_norm(whiten @ (one.normals - other.normals))
    for name in one.symbols:
        distance += one.symbols[name] != other.symbols[name]
    return distance

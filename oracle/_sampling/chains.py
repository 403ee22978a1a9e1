"""Markov chains on the draws behind an observed output, many at once.

Each move leaves p(draws) p(outputs | draws)^beta as it is. At beta = 1 that is the posterior.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .._model.files import Array
from .._model.forward import ByNode, Channel, Columns, Pass, squared_norm, times

# Each chain scales each step by a factor from this range, so that no trajectory keeps returning
# to its start and no narrow posterior refuses every step. Empirical.
JITTER = (0.0, 2.0)


@dataclass(frozen=True)
class State:
    """Where the chains are, one to a column, and what they are conditioned on."""

    normals: Columns  # The free Gaussian draws of all nodes, stacked.
    symbols: ByNode  # The free discrete draws.
    fixed: ByNode  # The draws of the known sources.
    observed: ByNode


class Posterior:
    """The law of a channel's draws, given its outputs and the `known` sources."""

    def __init__(self, channel: Channel, known: Collection[str]) -> None:
        self.channel, self.known = channel, tuple(known)
        self.discrete: list[str] = []
        self.rows: dict[str, slice] = {}  # The rows of each free Gaussian node in `State.normals`.
        self.factors: ByNode = {}
        self.dim = 0
        for layer in channel.layers:
            node = layer.node
            if node.name in self.known or node.name in channel.outputs:
                continue
            if layer.points is not None:
                self.discrete.append(node.name)
            elif layer.factor is not None:
                self.rows[node.name] = slice(self.dim, self.dim + node.dim)
                self.factors[node.name] = layer.factor
                self.dim += node.dim

    def start(self, origin: Pass) -> State:
        """The draws that made the outputs. They are an exact sample of the posterior."""
        observed = {name: origin.values[name] for name in self.channel.outputs}
        fixed = {name: origin.draws[name] for name in self.known if name in origin.draws}
        return State(*self._free(origin.draws), fixed, observed)

    def from_prior(self, state: State, rng: np.random.Generator) -> State:
        """The same conditions, with fresh draws that know nothing of them."""
        draws = self.channel.draw(state.normals.shape[1], rng)
        return State(*self._free(draws), state.fixed, state.observed)

    def run(self, state: State) -> Pass:
        normals = {name: state.normals[rows] for name, rows in self.rows.items()}
        return self.channel.forward(state.fixed | state.symbols | normals, state.observed)

    def misfit(self, state: State) -> Columns:
        return self.channel.misfit(self.run(state))

    def likelihood_gradient(self, run: Pass) -> Columns:
        """The gradient of the log likelihood in the free Gaussian draws."""
        by_node = self.channel.likelihood_slopes(run)
        return np.concatenate([times(self.factors[name].T, by_node[name]) for name in self.rows])

    def _free(self, draws: ByNode) -> tuple[Columns, ByNode]:
        count = draws[self.channel.outputs[0]].shape[1]
        no_rows = np.empty((0, count), self.channel.dtype)
        normals = np.concatenate([no_rows, *(draws[name] for name in self.rows)])
        return normals, {name: draws[name] for name in self.discrete}


def posteriors(channel: Channel) -> dict[int, Posterior]:
    """One for each entropy in I = h(b | given) - h(b | a, given), by its sign.

    An entropy with no unknown draws needs none: it is h(y | z), which cancels.
    """
    query = channel.model.query
    both = {1: Posterior(channel, query.given), -1: Posterior(channel, query.a + query.given)}
    return {sign: each for sign, each in both.items() if each.dim or each.discrete}


@dataclass(frozen=True)
class Kernel:
    """The settings of a move. The mass matrix is I + beta * axes @ diag(fisher) @ axes.T."""

    axes: Array
    fisher: Array
    step: float
    leapfrogs: int
    jumps: bool


def move(
    posterior: Posterior, kernel: Kernel, state: State, rng: np.random.Generator, beta: float = 1.0
) -> State:
    if posterior.dim:
        state, _ = hamiltonian_move(posterior, kernel, state, rng, beta)
    if kernel.jumps:
        state = jump(posterior, state, rng, beta)
    return state


@np.errstate(over="ignore", invalid="ignore")  # A trajectory that diverges is rejected.
def hamiltonian_move(
    posterior: Posterior, kernel: Kernel, state: State, rng: np.random.Generator, beta: float = 1.0
) -> tuple[State, float]:
    """Hamiltonian Monte Carlo on the Gaussian draws. Also returns the acceptance rate."""
    dtype, count = state.normals.dtype, state.normals.shape[1]
    # A square root of the inverse mass matrix.
    root = (kernel.axes / np.sqrt(1 + beta * kernel.fisher)).astype(dtype)
    step = np.asarray(kernel.step * rng.uniform(*JITTER, count), dtype)

    def run_at(normals: Columns) -> Pass:
        return posterior.run(State(normals, state.symbols, state.fixed, state.observed))

    def force(normals: Columns, run: Pass) -> Columns:
        return root.T @ (beta * posterior.likelihood_gradient(run) - normals)

    def energy(normals: Columns, run: Pass, momentum: Columns) -> Columns:
        prior_and_kinetic = (squared_norm(normals) + squared_norm(momentum)) / 2
        return beta * posterior.channel.misfit(run) + prior_and_kinetic

    normals, run = state.normals, run_at(state.normals)
    momentum = rng.standard_normal(normals.shape, dtype)
    before = energy(normals, run, momentum)
    for kick in [step / 2] + [step] * (kernel.leapfrogs - 1):
        momentum += kick * force(normals, run)
        normals = normals + step * (root @ momentum)
        run = run_at(normals)
    momentum += step / 2 * force(normals, run)

    accepted = metropolis(energy(normals, run, momentum) - before, rng)
    normals = np.where(accepted, normals, state.normals)
    return State(normals, state.symbols, state.fixed, state.observed), float(accepted.mean())


def jump(posterior: Posterior, state: State, rng: np.random.Generator, beta: float = 1.0) -> State:
    """Propose fresh draws from the prior for some coordinates: from about one of them, to all.

    This is what moves a discrete source, and what crosses between far modes.
    """
    count, total = state.normals.shape[1], posterior.dim + len(posterior.discrete)
    fraction = float(total) ** -rng.random(count)
    chosen = rng.random((total, count)) < fraction
    fresh = posterior.from_prior(state, rng)
    proposal = _select(chosen, fresh, state)
    accepted = metropolis(beta * (posterior.misfit(proposal) - posterior.misfit(state)), rng)
    return _select(chosen & accepted, fresh, state)


def metropolis(rise: Columns, rng: np.random.Generator) -> Columns:
    """Accept with probability min(1, exp(-rise)), and never if the rise in energy is NaN."""
    return rise < rng.standard_exponential(len(rise))


def _select(chosen: Columns, new: State, old: State) -> State:
    """`chosen` has a row for each Gaussian coordinate, then one for each discrete source."""
    dim = len(old.normals)
    normals = np.where(chosen[:dim], new.normals, old.normals)
    symbols = {
        name: np.where(row, new.symbols[name], old.symbols[name])
        for name, row in zip(old.symbols, chosen[dim:], strict=True)
    }
    return State(normals, symbols, old.fixed, old.observed)

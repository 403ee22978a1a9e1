"""The gradient in a discrete source's probabilities.

No derivative passes through the choice of a symbol, so this part takes log densities in place of
scores. The objective is the mean of ι, its information density, such as log p(y|x) - log p(y).
The mean of ι's own derivative is zero, so for the probabilities p / Σp,

    ∂I/∂pₖ = (E[ι | symbol k] - I) / Σp.

A source of several independent symbols has one such term for each of them.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..method.learner import Learner
from ..model.draws import antithetic, sobol
from ..model.laws import Choice, Symbols
from ..model.objective import spell
from ..model.structure import dependence
from ..model.symbols import shaped_sources, with_held_probabilities
from ..model.system import System
from ..scores.fit import Fits
from ..scores.from_graph import samples_of, warps_of, with_spare
from . import density
from .efforts import Tops, rungs_up_to
from .entropy import check_can_learn
from .parts import Average, Measured
from .problem import Problem

FEWEST_ROWS = 2**5  # of a replicate, for each symbol; empirical


def averages(
    problem: Problem, learner: Learner, rng: np.random.Generator, rungs: list[float], tops: Tops
) -> list[Average]:
    """The one average that gives these slopes, or none if no probabilities are tuned."""
    system, sources, parts = problem.system, shaped_sources(problem.system), {}
    if not sources:
        return []
    warps = warps_of(system, problem.entropies)
    for key in problem.entropies:
        # If p(target | given) does not depend on a source's probabilities, learn it under equal
        # ones: then it is known for a symbol that is never sent, too.
        unseen = sources.keys() - dependence(system, *key).noises
        samples = samples_of(with_held_probabilities(system, equal=unseen), key, rng, warps[key[0]])
        if not density.has_entropy(samples.known):  # which would be the same for every symbol
            check_can_learn(learner, "the gradient in probabilities")
            parts[spell(key, "log p")] = density.density_part(samples, learner, rungs, "log p")

    def measure(fits: Fits, checks: list[Fits], effort: float) -> Measured:
        replicates, gaps = density.measure(
            problem, partial(_rows, problem, effort, rng), fits, checks
        )
        return Measured(replicates, gaps, density.allowance(problem, fits) * yardstick(system))

    return [Average("symbols", rungs_up_to(tops.scores), parts, measure)]


def yardstick(system: System) -> np.ndarray:
    """The size of one draw's term in the gradient: ι is of the order of a nat."""
    sizes = np.zeros_like(system.eta)
    for name, law in shaped_sources(system).items():
        index = system.layout.named(law._probs).positions
        sizes[index] = system.widths[name] / system.eta[index].sum()
    return sizes * system.layout.tuned


def _rows(problem: Problem, effort: float, rng: np.random.Generator) -> Iterator[density.Rows]:
    """For each symbol of each source, the same draws with every point in turn."""
    system, view = problem.system, problem.system.layout.view(problem.system.eta)
    targets = {name for target, _ in problem.entropies for name in target}
    widths = with_spare(system, system.dim(targets))
    for name, law in shaped_sources(system).items():
        count, equal = law._count(view), with_held_probabilities(system, equal=[name])
        picks = Symbols.of(np.full(count, 1 / count)).z  # the draw that gives each point in `equal`
        rows = max(density.ROWS * effort / count / widths[name], FEWEST_ROWS)
        chunks = ((i, chunk) for i in range(widths[name]) for chunk in sobol(widths, rows, rng))
        for column, chunk in chunks:
            pair = antithetic(chunk, targets)
            z = {k: np.tile(np.vstack([half.z[k] for half in pair]), (count, 1)) for k in widths}
            weights = np.hstack([half.weights for half in pair])
            z[name] = picks[law._symbols(view, z[name])]  # the others keep their probabilities
            z[name][:, column] = np.repeat(picks, len(weights))
            yield density.Rows(equal.forward(z), z, partial(_slopes, system, law, weights))


def _slopes(system: System, law: Choice, weights: np.ndarray, iota: np.ndarray) -> np.ndarray:
    probs = law._probabilities(system.layout.view(system.eta))
    index, slopes = system.layout.named(law._probs).positions, np.zeros_like(system.eta)
    by_symbol = iota.reshape(len(probs), -1) @ weights
    slopes[index] = (by_symbol - probs @ by_symbol) / system.eta[index].sum()
    return slopes * system.layout.tuned

"""The gradient in a discrete source's probabilities.

No derivative passes through the choice of a symbol, so this part takes log densities in place of
scores. The objective is the mean of ι, its information density, such as log p(y|x) - log p(y).
The mean of ι's own derivative is zero, so for the probabilities p / Σp,

    ∂I/∂pₖ = (E[ι | symbol k] - I) / Σp.

A source of several independent symbols has one such term for each of them.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...method.learner import Learner
from ...model.draws import antithetic, sobol
from ...model.laws import Choice, Symbols
from ...model.objective import spell
from ...model.structure import dependence
from ...model.symbols import shaped_sources, with_held_probabilities
from ...model.system import System
from ...scores.fit import Fits
from ...scores.from_graph import samples_of, transforms_of, with_spare
from ..fitting import Part
from ..problem import Problem
from ..value import log_density
from ..value.fisher_integral import check_can_learn
from ..value.log_density import DensityAverage, Rows, density_part, has_entropy

FEWEST_ROWS = 2**5  # rows in a replicate, for each symbol; empirical


def log_density_parts(
    problem: Problem, learner: Learner, rng: np.random.Generator, levels: list[float]
) -> dict[str, Part]:
    """The parts that the log densities in ι make, by name."""
    system, sources, parts = problem.system, shaped_sources(problem.system), {}
    transforms = transforms_of(system, problem.entropies)
    for key in problem.entropies:
        # If p(target | given) does not depend on a source's probabilities, learn it under equal
        # ones: then it is known for a symbol that is never sent, too.
        unseen = sources.keys() - dependence(system, *key).noises
        held = with_held_probabilities(system, equal=unseen)
        samples = samples_of(held, key, rng, transforms[key[0]])
        if not has_entropy(samples.known):  # which would be the same for every symbol
            check_can_learn(learner, "the gradient in probabilities")
            parts[spell(key, "log p")] = density_part(samples, learner, levels, "log p")
    return parts


class Probabilities(DensityAverage):
    """The gradient in the probabilities that are tuned."""

    name = "symbols"

    def bias(self, fits: Fits, value: Any) -> Any:
        return super().bias(fits, value) * term_sizes(self.problem.system)

    def rows(self, effort: float) -> Iterator[Rows]:
        """For each symbol of each source, the same draws with every point in turn."""
        system = self.problem.system
        view = system.layout.view(system.eta)
        targets = {name for target, _ in self.problem.entropies for name in target}
        widths = with_spare(system, system.dim(targets))
        for name, law in shaped_sources(system).items():
            count, equal = law._count(view), with_held_probabilities(system, equal=[name])
            picks = Symbols.of(np.full(count, 1 / count)).z  # the draw for each point in `equal`
            n = max(log_density.ROWS * effort / count / widths[name], FEWEST_ROWS)
            for column in range(widths[name]):
                for chunk in sobol(widths, n, self.rng):
                    pair = antithetic(chunk, targets)
                    z = {k: np.tile(np.vstack([d.z[k] for d in pair]), (count, 1)) for k in widths}
                    weights = np.hstack([half.weights for half in pair])
                    z[name] = picks[law._symbols(view, z[name])]  # others keep their probabilities
                    z[name][:, column] = np.repeat(picks, len(weights))
                    reduce = partial(_derivatives, system, law, weights)
                    yield Rows(equal.forward(z), z, reduce, own=False)


def term_sizes(system: System) -> np.ndarray:
    """The size of one draw's term in the gradient: ι is of the order of a nat."""
    sizes = np.zeros_like(system.eta)
    for name, law in shaped_sources(system).items():
        index = system.layout.named(law._probs).positions
        sizes[index] = system.widths[name] / system.eta[index].sum()
    return sizes * system.layout.tuned


def _derivatives(system: System, law: Choice, weights: np.ndarray, iota: np.ndarray) -> np.ndarray:
    probs = law._probabilities(system.layout.view(system.eta))
    index, gradient = system.layout.named(law._probs).positions, np.zeros_like(system.eta)
    by_symbol = iota.reshape(len(probs), -1) @ weights
    gradient[index] = (by_symbol - probs @ by_symbol) / system.eta[index].sum()
    return gradient * system.layout.tuned

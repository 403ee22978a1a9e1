"""The gradient in a discrete source's probabilities.

No derivative passes through the choice of a symbol, so this part takes log densities in place of
scores. The objective is the mean of ι, its information density, such as log p(y|x) - log p(y).
The mean of ι's own derivative is zero, so for the probabilities p / Σp,

    ∂I/∂pₖ = (E[ι | symbol k] - I) / Σp.

The Fisher integral gives -log p row by row, and its rows are drawn for each symbol in turn.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..model.draws import antithetic, sobol
from ..model.objective import Key, mean_terms, spell
from ..model.structure import dependence
from ..model.symbols import shaped_sources, with_held_probabilities
from ..model.system import System, Values
from ..scores.from_graph import batch_of, samples_of, with_spare
from ..scores.samples import Learner, join
from .entropy import check_can_learn, entropy, noise_entropy
from .error_bar import REPLICATES, Comparison
from .problem import Problem

# Both empirical.
ROWS, FEWEST_ROWS = 2**12, 2**5  # of a replicate at effort 1: for all symbols, and for each

Part = Key | None  # an entropy of the objective, or its Means together


class Slopes(NamedTuple):
    replicates: np.ndarray  # each of the shape of η
    method: str


def comparisons(
    problem: Problem, learner: Learner, rng: np.random.Generator
) -> dict[str, Comparison[Slopes]]:
    """Each part for the ladder, by name."""
    found = {}
    for part in _parts(problem):
        fit = partial(_slopes, problem, part, int(rng.integers(2**63)), rng)
        found[spell(part, "log p") if part else "means"] = Comparison(learner, fit)
    return found


def yardstick(system: System) -> np.ndarray:
    """The size of one draw's term in the gradient: ι is of the order of a nat."""
    sizes = np.zeros_like(system.eta)
    for law in shaped_sources(system).values():
        index = system.layout.named(law._probs).positions
        sizes[index] = 1 / system.eta[index].sum()
    return sizes


def _parts(problem: Problem) -> list[Part]:
    """The parts of the objective whose share of ι depends on the symbol."""
    if not shaped_sources(problem.system):
        return []
    keys = [key for key in problem.entropies if noise_entropy(problem.system, key) is None]
    return [*keys, None] if problem.means else [*keys]


def _slopes(
    problem: Problem,
    part: Part,
    seed: int,
    rng: np.random.Generator,
    learner: Learner,
    effort: float,
) -> Slopes:
    """One part's gradient. The `seed` draws the rows, so that two fits can share theirs."""
    system, view = problem.system, problem.system.layout.view(problem.system.eta)
    rows = list(_rows(system, part, effort, np.random.default_rng(seed)))
    terms: list[Any]
    if part is None:
        terms = [mean_terms(values, problem.means) for values, _ in rows]
        method = "sampling"
    else:
        check_can_learn(learner, "the gradient in probabilities")
        terms, method = _surprisals(problem, part, rows, learner, effort, rng)

    replicates, blocks = np.zeros((REPLICATES, len(system.eta))), iter(terms)
    for law in shaped_sources(system).values():
        probs, index = law._probabilities(view), system.layout.named(law._probs).positions
        for replicate in replicates:
            by_symbol = next(blocks).reshape(len(probs), -1).mean(axis=1)
            replicate[index] += (by_symbol - probs @ by_symbol) / system.eta[index].sum()
    return Slopes(replicates * system.layout.tuned, method)


def _rows(
    system: System, part: Part, effort: float, rng: np.random.Generator
) -> Iterator[tuple[Values, Values]]:
    """Values and their draws, for each source and replicate: the same draws with every symbol."""
    widths, view = with_spare(system, part or ((), ())), system.layout.view(system.eta)
    for name, law in shaped_sources(system).items():
        count, equal = law._count(view), with_held_probabilities(system, equal=[name])
        middles = special.ndtri((np.arange(count) + 0.5) / count)[:, None]  # one for each symbol
        for _ in range(REPLICATES):
            chunks = sobol(widths, max(ROWS * effort / count, FEWEST_ROWS), rng)
            pairs = [
                pair.z for chunk in chunks for pair in antithetic(chunk, part[0] if part else ())
            ]
            z = {k: np.tile(np.vstack([pair[k] for pair in pairs]), (count, 1)) for k in widths}
            z[name] = np.repeat(middles, len(z[name]) // count, axis=0)
            yield equal.forward(z), z


def _surprisals(
    problem: Problem,
    key: Key,
    rows: list,
    learner: Learner,
    effort: float,
    rng: np.random.Generator,
) -> tuple[list[np.ndarray], str]:
    """The entropy's weight times -log p(target | given), for each block of `rows`."""
    system, (target, given) = problem.system, key
    # If p(target | given) does not depend on a source's probabilities, learn it under equal ones:
    # then it is known for a symbol that is never sent, too.
    unseen = shaped_sources(system).keys() - dependence(system, target, given).noises
    samples = samples_of(with_held_probabilities(system, equal=unseen), key, rng, effort)
    warp = samples_of(system, key, rng, beside=problem.entropies).warp
    batches = [batch_of(system, key, values, z) for values, z in rows]
    terms, _, method = entropy(replace(samples, warp=warp), join(batches), learner)
    ends = np.cumsum([len(batch.y) for batch in batches])
    return np.split(problem.entropies[key] * terms, ends[:-1]), method


def probability_gradient(
    problem: Problem, learner: Learner, effort: float, rng: np.random.Generator
) -> tuple[np.ndarray, set[str]]:
    """The sum of all parts at one effort, with no error bar, and the methods that gave it."""
    total, methods = np.zeros_like(problem.system.eta), set()
    for part in _parts(problem):
        seed = int(rng.integers(2**63))
        replicates, method = _slopes(problem, part, seed, rng, learner, effort)
        total += replicates.mean(axis=0)
        methods.add(method)
    return total, methods

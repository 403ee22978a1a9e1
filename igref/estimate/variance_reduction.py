"""The draws of an average, with four standard kinds of variance reduction.

They are randomised quasi-Monte Carlo (scrambled Sobol points), antithetic variates, moment matching
and post-stratification. Owen's "Monte Carlo theory, methods and examples" describes each.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks.linearity import are_gaussian
from ..model.draws import CHUNK, Draws, antithetic, match_moments, power_of_two, sobol
from ..model.structure import ancestors
from ..model.symbols import stratified
from .problem import Problem

FEWEST_ROWS = 512  # rows in a replicate with matched moments; fewer save no time. Empirical


@dataclass(frozen=True)
class Sampler:
    """The draws that suit one problem."""

    problem: Problem

    def draws(self, n: float, rng: np.random.Generator) -> Iterator[Draws]:
        """At least n Sobol draws in chunks, each followed by its antithetic partner."""
        for draws in sobol(self.problem.system.widths, n, rng):
            yield from antithetic(self.balanced(draws), self.mirrored)

    def balanced(self, draws: Draws) -> Draws:
        """The draws with matched moments on a linear-Gaussian graph, and else post-stratified."""
        balance = match_moments if self.is_gaussian else stratified
        return balance(draws, self.problem.system)

    @property
    def exact_rows(self) -> int:
        """The rows that one replicate needs for its moments to be matched."""
        width = sum(self.problem.system.widths.values())
        return power_of_two(np.clip(2 * width, FEWEST_ROWS, CHUNK))

    @cached_property
    def is_gaussian(self) -> bool:
        """Whether all that the scores, or else the entropies, read is linear and Gaussian."""
        problem, system = self.problem, self.problem.system
        keys = problem.plan or problem.entropies
        names = [name for target, given in keys for name in target + given]
        names += [name for mean in problem.means for name in system.nodes[mean].parents]
        return are_gaussian(system, names)

    @cached_property
    def mirrored(self) -> set[str]:
        """The noises that make a score large, like 1/σ: the continuous ones that c leaves free."""
        system, plan = self.problem.system, self.problem.plan
        targets = {name for target, _ in plan for name in target}
        givens = {name for _, given in plan for name in given}
        hidden = ancestors(system, targets) - ancestors(system, givens)
        laws = {name: system.nodes[name].noise for name in targets | hidden}
        return {name for name, law in laws.items() if law and not law.discrete}

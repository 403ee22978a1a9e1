"""A gradient problem: checked once, then fitted and evaluated at any η."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..checks.batches import check_batches
from ..checks.densities import check_densities, warn_of_edges
from ..checks.derivatives import check_derivatives
from ..checks.jumps import check_jumps_nearby
from ..checks.linearity import are_gaussian
from ..checks.size import MOST_SCORE_INPUTS, check_size
from ..method.exact import Exact
from ..method.learner import Learner, Samples, Warp
from ..method.theorems import Plan, plan_entropies, plan_scores
from ..model.dag import DAG, bind_for
from ..model.draws import Draws, antithetic, match_moments, sobol
from ..model.objective import Key, Names, Objective
from ..model.params import Params
from ..model.query import simplify
from ..model.structure import ancestors
from ..model.symbols import shaped_sources, stratified
from ..model.system import System
from ..scores.default import Default, learn
from ..scores.fit import Fits, as_returned
from ..scores.from_graph import known_score, samples_of, warps_of
from ..scores.mixture import grid_of
from ..scores.warp import comoving


@dataclass(frozen=True)
class Problem:
    system: System
    plan: Plan  # the scores' weights
    means: Mapping[str, float] = field(default_factory=dict)  # those of the Means' nodes
    entropies: Plan = field(default_factory=dict)  # and the entropies', if any are needed

    @property
    def dim(self) -> int:
        """Of the largest score."""
        return max((self.system.dim(target) for target, _ in self.plan), default=1)

    def at(self, eta: np.ndarray) -> "Problem":
        return replace(self, system=self.system.at(eta))

    def requests(self, rng: np.random.Generator) -> dict[Key, Samples]:
        return {key: samples_of(self.system, key, rng, self._warps[key[0]]) for key in self.plan}

    @staticmethod
    def fit(
        requests: Mapping[Key, Samples],
        learner: Learner,
        effort: float,
        previous: Fits | None = None,
    ) -> Fits:
        """A score for each request. The `previous` ones give a warm start."""
        fits = {}
        for key, samples in requests.items():
            start = as_returned(previous[key]) if previous and key in previous else None
            fits[key] = learn(learner, replace(samples, effort=effort, previous=start))
        return fits

    def draws(self, n: float, rng: np.random.Generator) -> Iterator[Draws]:
        """At least n Sobol draws, each with its antithetic partner."""
        for draws in sobol(self.system.widths, n, rng):
            yield from antithetic(self.balanced(draws), self.mirrored)

    def balanced(self, draws: Draws) -> Draws:
        """The draws with exact moments on a linear-Gaussian graph, and else exact symbol shares."""
        return (match_moments if self.affine else stratified)(draws, self.system)

    @cached_property
    def affine(self) -> bool:
        """Whether all that the scores, or else the entropies, read is linear and Gaussian."""
        names = [name for target, given in self.plan or self.entropies for name in target + given]
        names += [name for mean in self.means for name in self.system.nodes[mean].parents]
        return are_gaussian(self.system, names)

    @cached_property
    def mirrored(self) -> set[str]:
        """The noises that make a score large, like 1/σ: the continuous ones that c leaves free."""
        targets = {name for target, _ in self.plan for name in target}
        givens = {name for _, given in self.plan for name in given}
        hidden = ancestors(self.system, targets) - ancestors(self.system, givens)
        laws = {name: self.system.nodes[name].noise for name in targets | hidden}
        return {name for name, law in laws.items() if law and not law.discrete}

    @cached_property
    def comoving(self) -> System:
        return comoving(self.system, self._warps)

    @cached_property
    def _warps(self) -> dict[Names, Warp]:
        return warps_of(self.system, self.plan)


def prepare(
    dag: DAG,
    params: Params,
    objective: Objective,
    fixed: Iterable[str] = (),
    learner: Learner | None = None,
) -> Problem:
    """Check the inputs, and work out which scores the gradient needs."""
    system = bind_for(dag, params, objective, fixed)
    terms = simplify(system, objective)
    if not isinstance(learner, Exact):
        check_size(system)
    check_batches(system)
    moving, slopes = check_derivatives(system)
    check_jumps_nearby(system, moving, slopes)
    plan = plan_scores(system, terms, moving)
    entropies = plan_entropies(system, terms) if shaped_sources(system) else {}
    check_learnable(system, [*plan, *entropies], learner or Default())
    warn_of_edges(system, plan)
    return Problem(system, plan, objective._mean_weights(), entropies)


def check_learnable(system: System, keys: list[Key], learner: Learner) -> None:
    """Refuse a density that does not exist, and one that needs too large a network."""
    check_densities(system, keys)
    if not isinstance(learner, Exact):
        large = [key for key in keys if system.dim(key[0] + key[1]) > MOST_SCORE_INPUTS]
        has_formula = grid_of if isinstance(learner, Default) else known_score
        check_size(system, (key for key in large if not has_formula(system, key)))

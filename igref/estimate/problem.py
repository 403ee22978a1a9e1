"""A question about a graph, checked once: which scores and entropies it needs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..checks.batches import check_batches
from ..checks.densities import check_densities, warn_of_edges
from ..checks.derivatives import check_derivatives
from ..checks.jumps import check_jumps_nearby
from ..checks.size import MOST_SCORE_INPUTS, check_size
from ..method.exact import Exact
from ..method.learner import Learner, Samples, Transform
from ..method.theorems import Plan, plan_entropies, plan_scores
from ..model.dag import DAG, bind_for
from ..model.objective import Key, Names, Objective, Term
from ..model.params import Params
from ..model.query import simplify
from ..model.symbols import shaped_sources
from ..model.system import System
from ..scores.default import Default
from ..scores.from_graph import known_score, requests_of, transforms_of
from ..scores.mixture import grid_of


@dataclass(frozen=True)
class Problem:
    """A graph at one η, and the weight of each term of the answer."""

    system: System
    plan: Plan  # the scores' weights
    means: Mapping[str, float] = field(default_factory=dict)  # the weights of the Means' nodes
    entropies: Plan = field(default_factory=dict)  # the entropies' weights, if any are needed
    terms: list[Term] = field(default_factory=list)  # the informations in the objective

    @property
    def dim(self) -> int:
        """The dimension of the largest score."""
        return max((self.system.dim(target) for target, _ in self.plan), default=1)

    @property
    def outputs(self) -> list[str]:
        """The nodes that get a cotangent: the scores' targets, and the Means' nodes."""
        targets = (name for target, _ in self.plan for name in target)
        return [*dict.fromkeys(targets), *self.means]

    def at(self, eta: np.ndarray) -> "Problem":
        return replace(self, system=self.system.at(eta))

    def requests(self, rng: np.random.Generator) -> dict[Key, Samples]:
        """What a learner is asked, for each score."""
        return requests_of(self.system, self.plan, rng, self.transforms)

    @cached_property
    def transforms(self) -> dict[Names, Transform]:
        """For each target, the change of variables under which its scores are learned."""
        return transforms_of(self.system, self.plan)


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
    moving, derivatives = check_derivatives(system)
    check_jumps_nearby(system, moving, derivatives)
    plan = plan_scores(system, terms, moving)
    entropies = plan_entropies(system, terms) if shaped_sources(system) else {}
    check_learnable(system, [*plan, *entropies], learner or Default())
    warn_of_edges(system, plan)
    return Problem(system, plan, objective._mean_weights(), entropies, terms)


def check_learnable(system: System, keys: list[Key], learner: Learner) -> None:
    """Refuse a density that does not exist, and one that needs too large a network."""
    check_densities(system, keys)
    if not isinstance(learner, Exact):
        large = [key for key in keys if system.dim(key[0] + key[1]) > MOST_SCORE_INPUTS]
        has_formula = grid_of if isinstance(learner, Default) else known_score
        check_size(system, (key for key in large if not has_formula(system, key)))

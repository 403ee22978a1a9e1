"""A gradient problem: checked once, then fitted and evaluated at any η."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..method.learner import Score, Scores
from ..method.theorems import Plan, plan_entropies, plan_scores
from ..model.checks.batches import check_batches
from ..model.checks.densities import check_densities
from ..model.checks.derivatives import check_derivatives
from ..model.checks.jumps import check_jumps_nearby
from ..model.checks.size import check_size
from ..model.dag import DAG, bind_for
from ..model.draws import Draws, antithetic, sobol
from ..model.laws import OutOfDomain
from ..model.objective import Key, Objective
from ..model.params import Params
from ..model.query import simplify
from ..model.structure import ancestors
from ..model.symbols import shaped_sources, stratified
from ..model.system import System
from ..scores.exact import Exact
from ..scores.from_graph import NoiseScore, samples_of
from ..scores.refinements.control import controlled
from ..scores.refinements.gaussian import can_match, is_affine, match_moments
from ..scores.refinements.inversion import FEWEST_DIMENSIONS
from ..scores.refinements.warp import comoving
from ..scores.samples import Learner
from .products import Checks, mean_gradient, products

CANCELLED = 1e-6  # of terms that cancel exactly, the share that still counts as size; empirical
TERMS, TERM_ROWS = 4, 256  # enough for a yardstick; empirical


@dataclass(frozen=True)
class Problem:
    system: System
    plan: Plan  # the scores' weights
    means: Mapping[str, float] = field(default_factory=dict)  # those of the Means' nodes
    entropies: Plan = field(default_factory=dict)  # and the entropies', if probabilities are tuned

    @property
    def dim(self) -> int:
        """Of the largest score."""
        return max((self.system.dim(target) for target, _ in self.plan), default=1)

    @property
    def is_small(self) -> bool:
        """Whether a draw is cheap: the scores have few dimensions, and no noise is hidden."""
        return self.dim < FEWEST_DIMENSIONS and len(self._mirrors) < 2

    def at(self, eta: np.ndarray) -> "Problem":
        return replace(self, system=self.system.at(eta))

    def fit(
        self,
        key: Key,
        rng: np.random.Generator,
        learner: Learner,
        effort: float,
        previous: Score | None = None,
    ) -> Score:
        """One score of the plan."""
        return learner(samples_of(self.system, key, rng, effort, previous, self.plan))

    def draws(self, n: float, rng: np.random.Generator) -> Iterator[Draws]:
        """At least n Sobol draws, each with its antithetic partners."""
        for draws in sobol(self.system.widths, n, rng):
            if self.affine and can_match(draws, self.system):  # then the hidden noises cancel too
                yield from _with_partners(match_moments(draws, self.system), self._mirrors[:1])
            else:
                yield from _with_partners(stratified(draws, self.system), self._mirrors)

    def gradient(self, scores: Scores, chunks: Iterable[Draws]) -> np.ndarray:
        return controlled(self.products(scores, chunks)[0])

    def products(self, scores: Scores, chunks: Iterable[Draws], checks: Checks = ()) -> np.ndarray:
        """The `products` of all the chunks, one at a time so that memory stays flat."""
        total = np.zeros((1 + len(checks), 2, len(self.system.eta)))
        with np.errstate(all="ignore"):
            for draws in chunks:
                if self.plan:
                    total += products(self._comoving, self.plan, scores, draws, checks)
                if self.means:
                    total[0, 0] += mean_gradient(self.system, self.means, draws)
        finite = np.isfinite(total[0, 0])
        if not finite.all():
            label = self.system.layout.labels()[np.argmin(finite)]
            raise OutOfDomain(
                f"the derivative in parameter {label!r} is NaN or infinite, as that of a square "
                "root, a length or an angle is at 0; tune an amplitude in place of a power, or add "
                "a small constant to what may be 0"
            )
        return total

    def terms(self, scores: Scores, rng: np.random.Generator) -> np.ndarray:
        """A few vectors of the size of one draw's term: the yardstick for a gradient of zero."""
        uncancelled = Problem(self.system, {k: CANCELLED * abs(w) for k, w in self.plan.items()})
        n, sums = TERM_ROWS, []
        for _ in range(TERMS):  # under random signs, the sum of n terms has √n times their size
            chunks = sobol(self.system.widths, n, rng)
            signed = [Draws(d.z, rng.choice([-1, 1], len(d.weights)) / np.sqrt(n)) for d in chunks]
            paired = [
                partner for draws in signed for partner in _with_partners(draws, self._mirrors)
            ]
            sums.append(self.gradient(scores, paired) + uncancelled.gradient(scores, signed))
        return np.array(sums)

    @cached_property
    def affine(self) -> bool:
        """Whether all that the gradient reads is linear and Gaussian."""
        names = [name for target, given in self.plan for name in target + given]
        names += [name for mean in self.means for name in self.system.nodes[mean].parents]
        return bool(names) and is_affine(self.system, tuple(names))

    @cached_property
    def _mirrors(self) -> list[set[str]]:
        return mirrors(self.system, self.plan)

    @cached_property
    def _comoving(self) -> System:
        return comoving(self.system, list(self.plan))


def mirrors(system: System, plan: Plan) -> list[set[str]]:
    """The noises that make a score large, 1/σ: the targets' own, and the hidden ones upstream."""
    targets = {name for target, _ in plan for name in target}
    givens = {name for _, given in plan for name in given}
    hidden = ancestors(system, targets) - ancestors(system, givens) - targets
    continuous = {n.name for n in system.nodes.values() if n.noise and not n.noise.discrete}
    return [names & continuous for names in (targets, hidden) if names & continuous]


def _with_partners(draws: Draws, mirrored: list[set[str]]) -> list[Draws]:
    partners = [draws]
    for names in mirrored:
        partners = [pair for draws in partners for pair in antithetic(draws, names)]
    return partners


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
        check_size(system, [(term.b, term.a + term.given) for term in terms])
    check_batches(system)
    moving, slopes = check_derivatives(system)
    check_jumps_nearby(system, moving, slopes)
    plan = plan_scores(system, terms, moving)
    check_densities(system, plan)
    entropies = plan_entropies(system, terms) if shaped_sources(system) else {}
    return Problem(system, plan, objective._mean_weights(), entropies)


def method_of(score: Score) -> str:
    return getattr(score, "method", "supplied")


def is_learned(scores: Scores) -> bool:
    return not all(isinstance(score, NoiseScore) for score in scores.values())


def is_sliced(scores: Scores) -> bool:
    return any(getattr(score, "sliced", False) for score in scores.values())

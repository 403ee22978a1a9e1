"""A gradient problem: checked once, then fitted and evaluated at any η."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ._checks import check_functions, moving_nodes, warn_of_edges
from ._draws import Draws, mirror, power_of_two, sobol
from ._graph import DAG, NotFinite, System, bind
from ._objective import Objective
from ._params import Params
from ._plan import Key, plan_scores, prune, simplify
from ._samples import Learner, Score, samples_of
from ._structure import ancestors
from ._vjp import algorithm_1

Scores = Mapping[Key, Score]


@dataclass(frozen=True)
class Problem:
    system: System
    plan: dict[Key, float]
    along: np.ndarray | None = None  # a direction, if only the derivative along it is wanted

    @property
    def dim(self) -> int:
        """Of the largest score."""
        return max((self.system.dim(target) for target, _ in self.plan), default=1)

    def at(self, eta: np.ndarray) -> "Problem":
        return replace(self, system=self.system.at(eta))

    def fit(
        self,
        learner: Learner,
        rng: np.random.Generator,
        effort: float,
        previous: Scores | None = None,
    ) -> Scores:
        """Each score of the plan, once."""
        warm = previous or {}
        return {
            key: learner(samples_of(self.system, key, rng, effort, warm.get(key), self.plan))
            for key in self.plan
        }

    def draws(self, n: float, rng: np.random.Generator) -> Iterator[Draws]:
        """At least n Sobol draws, each with its antithetic twins."""
        return map(self._with_twins, sobol(self.system.widths, power_of_two(n), rng))

    def gradient(self, scores: Scores, chunks: Iterable[Draws]) -> np.ndarray:
        """Algorithm 1, a chunk of draws at a time, so that memory does not grow with them."""
        total = np.zeros_like(self.system.eta)
        with np.errstate(all="ignore"):
            for draws in chunks if self.plan else ():
                total += algorithm_1(self.system, self.plan, scores, draws)
        for index in np.flatnonzero(~np.isfinite(total)):
            raise NotFinite(
                f"the derivative in parameter {self.system.layout.labels()[index]!r} is NaN or "
                "infinite, as that of a square root is at 0; tune an amplitude in place of a power"
            )
        return total if self.along is None else np.array([total @ self.along])

    def spread(self, scores: Scores, rng: np.random.Generator) -> float:
        """The size of one draw's term in the gradient: the yardstick for a gradient near zero."""
        # Terms that cancel exactly leave only rounding. A trace of their sizes sets a floor.
        trace = replace(self, plan={key: 1e-6 * abs(w) for key, w in self.plan.items()})
        n, sums = 256, []
        for _ in range(4):  # under random signs, the sum of n terms has √n times their size
            (draws,) = sobol(self.system.widths, n, rng)
            signed = Draws(draws.z, rng.choice([-1, 1], n) / np.sqrt(n))
            sums += [
                self.gradient(scores, [self._with_twins(signed)]),
                trace.gradient(scores, [signed]),
            ]
        return float(np.linalg.norm(sums) / 2)

    def _with_twins(self, draws: Draws) -> Draws:
        """Mirror the noises that make a score large, 1/σ, so that this part cancels."""
        targets = {name for target, _ in self.plan for name in target}
        givens = {name for _, given in self.plan for name in given}
        hidden = ancestors(self.system, targets) - ancestors(self.system, givens) - targets
        for names in (targets, hidden):
            laws = {name: self.system.nodes[name].noise for name in names}
            if noisy := {name for name, law in laws.items() if law and not law.discrete}:
                draws = mirror(draws, noisy)
        return draws


def prepare(dag: DAG, params: Params, objective: Objective, fixed: Iterable[str] = ()) -> Problem:
    """Check the inputs, and work out which scores the gradient needs."""
    system = prune(bind(dag, params, fixed), objective)
    terms = simplify(system, objective)
    check_functions(system)
    plan = plan_scores(system, terms, moving_nodes(system))
    warn_of_edges(system, plan)
    return Problem(system, plan)

"""A budget on a Mean. It may depend on every parameter, and so binds them all together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import autograd.numpy as anp
import numpy as np
from scipy import optimize

from ..common.precision import SINGLE
from ..estimate.efforts import EFFORT_STEP
from ..estimate.problem import prepare
from ..model.autodiff import make_vjp
from ..model.dag import DAG
from ..model.draws import Draws, sobol
from ..model.objective import Objective, mean_terms
from ..model.params import Array, Layout
from ..model.symbols import importance_sampled, shaped_sources, stratified, with_held_probabilities
from ..model.system import System
from ..model.trees import lookup
from .projection import Gradients, Inequalities, Infeasible

# All empirical.
DRAWS = 2**14  # for the mean. They stay the same, so that the set does
MINIBATCH = 2**8  # the draws among those that one update of Adam sees
FRESH_DRAWS, FRESH_NUMBERS = 2**20, 2**23  # that judge those: at most so many, of so many numbers
KEPT = 0.003  # the gap between the two that gives a warning. A third of it is aimed for
AIMED = 2  # rounds that aim at the nearest point; the later ones only restore the budget
ROUNDS = 500  # at most, of a projection
DOUBLINGS = 40  # times to double the Lagrange multiplier until it meets the budget

Projection = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Budget:
    """The set in which a Mean, averaged over fixed draws, is at most `limit`."""

    system: System  # with equally likely symbols, whose real probabilities enter as weights
    shaped: dict[str, tuple[Any, str]]  # for each such source: that law, and its weights' name
    means: dict[str, float]
    draws: Draws
    limit: float

    def cost(self, eta: Array) -> Array:
        params, z, weights = self.system.layout.view(eta), dict(self.draws.z), self.draws.weights
        for name, (law, probs) in self.shaped.items():
            z[name], ratios = importance_sampled(law, lookup(params, probs), z[name])
            weights = weights * ratios
        values = self.system.forward(z, eta)
        return anp.dot(weights, mean_terms(values, self.means)) / anp.sum(weights)

    def fresh_cost(self, eta: np.ndarray) -> float:
        """The cost on far more draws, which are independent of the budget's own."""
        chunks = sobol(self.system.widths, _fresh_draws(self.system), np.random.default_rng(1))
        rules = (replace(self, draws=stratified(draws, self.system)) for draws in chunks)
        return float(np.mean([rule.cost(eta) for rule in rules]))

    def on_a_minibatch(self, rng: np.random.Generator) -> Inequalities:
        """The budget on a random block of its draws."""
        first = MINIBATCH * rng.integers(len(self.draws.weights) // MINIBATCH)
        rows = slice(first, first + MINIBATCH)
        z = {name: each[rows] for name, each in self.draws.z.items()}
        cost = replace(self, draws=Draws(z, self.draws.weights[rows])).cost

        def linearise(eta: np.ndarray) -> tuple[np.ndarray, Gradients]:
            backward, value = make_vjp(cost, eta)
            return np.array([value - self.limit]), lambda _: backward(1.0)

        return Inequalities(linearise, f"a mean cost within {self.limit:g}", convex=False)

    def warnings(self, eta: np.ndarray) -> list[str]:
        """A warning, if the budget binds at `eta` and fresh draws find another cost there."""
        own, fresh, slack = self.cost(eta), self.fresh_cost(eta), KEPT * (abs(self.limit) or 1.0)
        if abs(fresh - own) <= slack or max(own, fresh) < self.limit - slack:
            return []
        return [
            f"fresh draws put the mean cost at {fresh:.4g}, for a budget of {self.limit:g}: rare "
            "samples carry too much of it. Leave room in the budget, or use a cost with less tail"
        ]

    @np.errstate(over="ignore")  # as the derivative of a saturated tanh does, on its way to 0
    def nearest(self, eta: np.ndarray, rates: np.ndarray, others: Projection) -> np.ndarray:
        """A point near `eta` that is within the budget, and in the set that `others` projects on.

        Each round linearises the cost c, and takes others(η - λ·rates·∇c) for the least Lagrange
        multiplier λ that meets the budget. The rates are those of the step that led to `eta`, so
        that an ascent comes to rest where ∇I = λ·∇c.
        """
        point = others(eta)
        for round_ in range(ROUNDS):
            backward, cost = make_vjp(self.cost, point)
            met = cost <= self.limit + SINGLE * (abs(self.limit) or 1.0)
            still_aiming = 0 < round_ < AIMED
            if met and not still_aiming:
                return point
            normal, anchor = backward(1.0), eta if round_ < AIMED else point
            point = _at_least_multiplier(
                anchor, rates * normal, others, normal, normal @ point + self.limit - cost
            )
        raise Infeasible(
            f"found no parameters with a mean cost within the budget {self.limit:g} (the last had "
            f"{cost:g}); raise the budget, or start from parameters that are nearer to it"
        )


def _at_least_multiplier(
    anchor: np.ndarray, direction: np.ndarray, others: Projection, normal: np.ndarray, level: float
) -> np.ndarray:
    """The point others(anchor - λ·direction), for the least λ ≥ 0 with normal·η ≤ `level`."""

    def excess(multiplier: float) -> float:
        return normal @ others(anchor - multiplier * direction) - level

    if (over := excess(0.0)) <= 0 or not direction.any():
        return others(anchor)
    direction = direction * over / (normal @ direction)  # so λ = 1 if nothing is in the way
    enough = next((tried for tried in 2.0 ** np.arange(1, DOUBLINGS) if excess(tried) <= 0), None)
    return others(anchor - (optimize.brentq(excess, 0, enough) if enough else 1) * direction)


def budget_of(dag: DAG, mean: Objective, limit: float, layout: Layout, eta: np.ndarray) -> Budget:
    system = prepare(dag, layout.unflatten(eta), mean, layout.fixed).system
    sources, means = shaped_sources(system), mean._mean_weights()
    system = with_held_probabilities(system, equal=sources)
    shaped = {name: (system.nodes[name].noise, law._probs) for name, law in sources.items()}
    budget = Budget(system, shaped, means, _draws(system, DRAWS), limit)
    fresh, n, most = budget.fresh_cost(eta), EFFORT_STEP * DRAWS, _fresh_draws(system) / EFFORT_STEP
    # A cost with a tail needs more draws.
    while abs(budget.cost(eta) - fresh) > KEPT / 3 * abs(fresh) and n <= most:
        budget, n = replace(budget, draws=_draws(system, n)), EFFORT_STEP * n
    return budget


def _draws(system: System, n: float) -> Draws:
    chunks = list(sobol(system.widths, n, np.random.default_rng(0)))
    z = {name: np.vstack([chunk.z[name] for chunk in chunks]) for name in system.nodes}
    return stratified(Draws(z, np.hstack([chunk.weights for chunk in chunks])), system)


def _fresh_draws(system: System) -> float:
    return np.clip(FRESH_NUMBERS / max(sum(system.widths.values()), 1), DRAWS, FRESH_DRAWS)

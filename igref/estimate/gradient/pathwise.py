"""Algorithm 1 as an average: its cotangents and its VJP, with a control variate."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from autograd.tracer import getval

from ...common.precision import SINGLE
from ...method.learner import Learner, Samples, evaluate
from ...method.pullback import Cotangents, pullback
from ...method.theorems import cotangents
from ...model.autodiff import make_vjp
from ...model.draws import Draws, antithetic, sobol
from ...model.failures import check_finite
from ...model.guards import allowing_nan
from ...model.objective import Key, spell
from ...model.params import Array
from ...model.system import System, Values
from ...scores.change_of_variables import comoving
from ...scores.fit import Caveat, Fit, Fits
from ..average import Average, floored
from ..fitting import Comparison, Part, caveats_of, check_of, fit_all
from ..problem import Problem
from ..variance_reduction import Sampler
from .control_variate import (
    DROPPED,
    Product,
    coefficient,
    estimated_draws,
    estimating_key,
)

# All empirical.
DRAWS = 2**15  # at effort 1, in all replicates together
COMPARED, FEWEST_COMPARED = 1 / 4, 2  # the replicates that compare fits: a fraction, and the least
COPIES = 2  # weaker fits to compare with, since one may agree by luck
UNSEEN = 1 / 16  # a symbol with this fraction of a row's weight has about one sampled node
SAMPLED_BIAS = 0.001  # the least with sampled nodes, whose one check may match an entry by luck
TERMS = 4  # enough to tell the size of one draw's term


def score_parts(
    requests: Mapping[Key, Samples],
    learner: Learner,
    levels: list[float],
    copies: int = COPIES,
    first: Fits | None = None,
) -> dict[str, Part]:
    """The parts that the scores make, by name. Their `first` fits may be given.

    Two learners may differ by a function of y in every score, which cancels only in the whole
    cotangent. So each score is a part of its own only if the learner is its own check.
    """

    def fit(keys: list[Key], by: Learner, effort: float) -> Fits:
        if first and by is learner and effort == levels[0]:
            return {key: first[key] for key in keys}
        return fit_all({key: requests[key] for key in keys}, by, effort)

    if requests and check_of(learner) != learner:
        return {"scores": Part(Comparison(learner, partial(fit, list(requests))), levels, "s")}
    parts = {}
    for key, samples in requests.items():
        # Slices' noise is nearly all of their error, so its estimate must be steadier.
        count = copies + 1 if samples.noise is None else copies
        comparison = Comparison(learner, partial(fit, [key]), samples.dim, count)
        parts[spell(key)] = Part(comparison, levels, "s")
    return parts


class Pathwise(Average):
    """The gradient through the nodes: E[Σ (D_η V)ᵀ v]."""

    def __init__(self, problem: Problem, parts: dict[str, Part], rng: np.random.Generator) -> None:
        super().__init__(problem, parts, rng)
        self.sampler = Sampler(problem)
        self.usual_draws: float = DRAWS
        self.given: Sequence[Draws] = ()  # the user's own replicates

    def replicates(
        self, fits: Fits, checks: list[Fits], effort: float, count: int
    ) -> tuple[np.ndarray, list[np.ndarray], tuple[Caveat, ...]]:
        """The gradient on each replicate, less as much of its control as gives the least error."""
        sets: list[Iterable[Draws]] = [[draws] for draws in self.given]
        if not sets:
            n = self.usual_draws * effort / count
            sets = [self.sampler.draws(n, self.rng) for _ in range(count)]
        found, changes, compared = [], [], max(COMPARED * count, FEWEST_COMPARED)
        for i, chunks in enumerate(sets):
            product, *changed = self.products(fits, chunks, checks if i < compared else [])
            found.append(product)
            if changed:
                changes.append(changed)
        dropped = not all(product.has_control for product in found)
        best = 0.0 if dropped else coefficient(found)
        replicates = np.array([product.controlled(best) for product in found])
        by_check = zip(*changes, strict=True)
        gaps = [np.mean([change.controlled(best) for change in each], axis=0) for each in by_check]
        return replicates, gaps, (DROPPED,) if dropped else ()

    def bias(self, fits: Fits, value: Any) -> Any:
        bias = max((caveat.bias for caveat in caveats_of(fits)), default=0.0) * np.abs(value)
        if any(fit.sampled for fit in fits.values()):
            least = floored(SAMPLED_BIAS * np.abs(value), self.problem.system.layout.owners)
            return np.sign(value) * np.maximum(bias, least)
        return np.sign(value) * bias

    @np.errstate(invalid="ignore")  # infinite derivatives are reported by name, at the end
    def products(
        self, fits: Fits, chunks: Iterable[Draws], checks: Sequence[Fits] = ()
    ) -> list[Product]:
        """Algorithm 1 with the `fits`, and then what each check would change if it stood in.

        The draws come a chunk at a time, so that memory stays flat.
        """
        system, plan, means = self._system, self.problem.plan, self.problem.means
        estimating = estimating_key(fits)
        totals = [Product(0 * system.eta, 0 * system.eta) for _ in range(1 + len(checks))]
        for draws in chunks:
            values, backward = traced(system, draws, self.problem.outputs)
            sides = {key: system.sides(values, key) for key in fits}
            scores, behind = {}, None
            for key, fit in fits.items():
                if key == estimating and fit.with_draws:
                    scores[key], estimates = fit.with_draws(*sides[key])
                    behind = estimated_draws(system, key, estimates, draws)
                else:
                    scores[key] = _score(key, fit, *sides[key], draws)
            # The gradient is linear in the scores, so a check's change needs only their difference.
            changes = [
                {key: _score(key, check[key], *sides[key], draws) - scores[key] for key in check}
                for check in checks
            ]
            for check, change in zip(checks, changes, strict=True):
                for key in (key for key in check if fits[key].sampled):
                    change[key] += _unseen_error(key, scores, draws, self.rng)
            for total, found in zip(totals, [scores, *changes], strict=True):
                v = cotangents(system, plan, found)
                total.gradient[:] += backward({**v, **means} if found is scores else v)
                if behind:
                    total.control[:] += pullback(allowing_nan(system), v, behind)
        check_finite(system, totals[0].gradient)
        return totals

    def terms(self, n: int) -> np.ndarray:
        """A few vectors of the size of one draw's term, from n draws each."""
        problem, fits, rng = self.problem, self.first_fits, self.rng
        # Terms that cancel exactly still count by their rounding.
        weights = {key: SINGLE * abs(weight) for key, weight in problem.plan.items()}
        uncancelled = Pathwise(Problem(problem.system, weights), {}, rng)
        sums = []
        for _ in range(TERMS):  # under random signs, the sum of n terms has √n times their size
            chunks = sobol(problem.system.widths, n, rng)
            signed = [Draws(d.z, rng.choice([-1, 1], len(d.weights)) / np.sqrt(n)) for d in chunks]
            paired = [each for draws in signed for each in antithetic(draws, self.sampler.mirrored)]
            both = self.products(fits, paired) + uncancelled.products(fits, signed)
            sums.append(sum(product.controlled() for product in both))
        return np.array(sums)

    @cached_property
    def _system(self) -> System:
        return comoving(self.problem.system, self.problem.transforms)


def traced(
    system: System, draws: Draws, names: Sequence[str]
) -> tuple[Values, Callable[[Cotangents], np.ndarray]]:
    """The nodes' values, and `pullback` for any cotangents at `names`, from one forward pass."""
    values: dict[str, np.ndarray] = {}

    def outputs(eta: Array) -> Array:
        found = system.forward(draws.z, eta)
        values.update({name: getval(value) for name, value in found.items()})
        return system.stack(found, names)

    backward, _ = make_vjp(outputs, system.eta)

    @np.errstate(all="ignore")  # the caller names a parameter whose derivative is not finite
    def pulled_back(v: Cotangents) -> np.ndarray:
        full = {name: np.broadcast_to(v.get(name, 0.0), values[name].shape) for name in names}
        return backward(draws.weights[:, None] * system.stack({**values, **full}, names))

    return values, pulled_back


def _unseen_error(
    key: Key, scores: Mapping[Key, np.ndarray], draws: Draws, rng: np.random.Generator
) -> np.ndarray | float:
    """A random error of a whole score, at each row whose symbol is too rare for sampled nodes.

    Stratification gives such a symbol a row, but a fit and its check both lack its component.
    """
    is_rare = draws.weights < UNSEEN * draws.weights.mean()
    if not is_rare.any():
        return 0.0
    sizes = [each.std(axis=0) for other, each in scores.items() if other[0] == key[0]]
    return is_rare[:, None] * np.max(sizes, axis=0) * rng.choice([-1, 1], scores[key].shape)


def _score(key: Key, fit: Fit, y: np.ndarray, c: np.ndarray, draws: Draws) -> np.ndarray:
    at_draws = fit.at_draws
    if at_draws is None:
        return evaluate(key, fit, y, c)
    return evaluate(key, lambda y, c: at_draws(y, c, draws.z).score, y, c)

"""The ascent on minibatches, for many parameters: cheap steps, and accuracy only at the two ends.

One recorded step is many updates of Adam. The rate holds while the objective still gains, or
doubles if it is plainly too low. It then falls to zero, which averages the noise away.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from ..checks.jumps import check_jumps_along
from ..estimate.gradient.averages import gradient_at
from ..estimate.gradient.minibatch import minibatch_gradient
from ..estimate.problem import Problem
from ..estimate.value.estimator import value_at
from ..estimate.variance_reduction import Sampler
from ..method.learner import Learner
from ..method.theorems import plan_entropies
from ..model.draws import Draws
from ..model.laws import OutOfDomain
from ..model.symbols import shaped_sources
from ..scores.choice import has_a_mixture, has_a_quick_grid, has_nodes, mixtures_of
from ..scores.default import Default
from ..scores.fit import Caveat
from ..scores.mixture import BatchMixture, Minibatches, minibatches_of
from . import optimiser, stopping
from .adam import Adam
from .ascent import Ascent, Position

# All empirical.
MANY, VERY_MANY = 32, 200  # the fewest parameters: in general, and if small grids give all scores
SMOOTH_DIMENSIONS = 8  # up to so many, merged components give a fair value without covering y
UPDATES = 50  # in one recorded step
RATE = 0.1  # Adam's rate, as a fraction of each group's root mean square
STRAIGHT = 0.4  # a group that goes this fraction of the furthest that it could doubles its rate
TOLERANCES = 50  # times the user's tolerance, as a network's weights never quite stop gaining
WINDOW = 2  # a plateau: so many steps beat as many before by under tolerance · min(gain, 1 nat)
DECAY = 0.5  # the steps at a falling rate, for each at a constant one
START_EFFORT, END_EFFORT = 1 / 8, 1 / 4  # the mixtures' efforts at the two ends
UNSEEN = 1.0  # nats between the surrogate and the value, at which a batch was too small
ROUGH_NATS, ROUGH_FRACTION = 0.02, 0.1  # the error of the gain that gives a warning

ROUGH_GAIN = Caveat(
    "the objective's value at an end of the ascent is hard to estimate, so the recorded progress "
    "is rough; take the values from mutual_information"
)


def minibatches_for(problem: Problem, learner: Learner) -> Minibatches | None:
    """The minibatches, if they can serve and accurate steps would be slow."""
    system, plan = problem.system, problem.plan
    tuned = system.layout.tuned.sum()
    if tuned < MANY or not isinstance(learner, Default) or shaped_sources(system):
        return None
    # The scores' own log densities must add up to the objective, to measure the progress by.
    entropies = {key: -weight for key, weight in plan_entropies(system, problem.terms).items()}
    if not plan or entropies != plan or Sampler(problem).is_gaussian:
        return None
    requests = problem.requests(np.random.default_rng(0)).values()
    if tuned < VERY_MANY and all(map(has_a_quick_grid, requests)):
        return None
    batches = minibatches_of(system, plan)
    if batches is None or all(has_a_mixture(each, for_value=False) for each in requests):
        return batches
    # y tells too much about the draws. But the objective may treat most of them as a nuisance.
    has_nuisance = not batches.noise_only and problem.dim <= SMOOTH_DIMENSIONS
    return batches if has_nuisance and all(map(has_nodes, requests)) else None


def start(ascent: Ascent, eta: np.ndarray, rng: np.random.Generator) -> Position:
    """The position at `eta`, with its value."""
    state = optimiser.start(ascent.problem.system.at(eta), ascent.feasible)
    return _measured(ascent, Position(state, {}, 0 * eta, ()), START_EFFORT, rng)


def jump(ascent: Ascent, here: Position, eta: np.ndarray, rng: np.random.Generator) -> Position:
    """The position at `eta`, whose progress is its value's gain over that of `here`."""
    moved = here._replace(state=optimiser.moved_to(here.state, eta))
    there = _measured(ascent, moved, START_EFFORT, rng)
    assert here.value and there.value
    return there._replace(progress=here.progress + float(there.value.value - here.value.value))


def ascend(
    ascent: Ascent, first: Position, tolerance: float, most: int, rng: np.random.Generator
) -> Generator[Position, None, tuple[Position, bool]]:
    """The steps, `most` at most. It returns the last, and whether accurate ones add nothing."""
    last, surrogate = yield from _steps(ascent, first, tolerance, most, rng)
    last = _measured(ascent, last, END_EFFORT, rng)

    assert first.value and last.value
    gain = last.value.value - first.value.value
    error = np.hypot(first.value.error.total, last.value.error.total)
    has_seen_all = abs(last.value.value - surrogate) < UNSEEN
    if gain < 0:  # a start near an optimum may be better than where the noise has led
        last, gain = _measured(ascent, last._replace(state=first.state), END_EFFORT, rng), 0.0
    if error > max(ROUGH_NATS, ROUGH_FRACTION * gain):
        last = last._replace(caveats=(*last.caveats, ROUGH_GAIN))
    last = last._replace(progress=first.progress + float(gain))
    yield last

    if not has_seen_all or all(fit.exact for fit in last.scores.values()):  # exact steps are cheap
        return last, False
    return last, _is_stationary(ascent, last, tolerance, rng)


def _steps(
    ascent: Ascent, here: Position, tolerance: float, most: int, rng: np.random.Generator
) -> Generator[Position, None, tuple[Position, float]]:
    """Each step but the last, which it returns with the value of its minibatches' surrogate.

    A step's gradient is the mean of its minibatches', and its progress is that of their surrogate.
    """
    assert ascent.minibatches and here.value
    feasible, offset = ascent.feasible, here.progress - float(here.value.value)
    batches = ascent.minibatches.draws(ascent.problem.system, rng)
    mixture, rates = BatchMixture(ascent.minibatches), np.zeros_like(here.state.eta)
    for group, size in zip(feasible.groups, here.state.sizes, strict=True):
        rates[group] = RATE * size / np.sqrt(len(group))
    adam = Adam(here.state.eta, rates, feasible)

    surrogates: list[float] = []
    for decays in _schedule(surrogates, tolerance, most):
        try:
            found = [_update(ascent, adam, mixture, next(batches), decay, rng) for decay in decays]
        except OutOfDomain:  # accurate steps, which can be halved, go on from here
            return here, -np.inf
        for group in feasible.groups:  # a start near zero says nothing of the right rate
            fractions = (adam.eta - here.state.eta)[group] / (adam.rates[group] * decays.sum())
            if np.mean(fractions**2) > STRAIGHT**2:
                adam.rates[group] *= 2
        adam.eta = feasible.project(adam.eta)
        for system in ascent.systems:
            check_jumps_along(system.at(here.state.eta), adam.eta)

        gradient, surrogate = (np.mean(each, axis=0) for each in zip(*found, strict=True))
        surrogates.append(float(surrogate))
        state = optimiser.moved_to(here.state, adam.eta)
        here = Position(state, {}, gradient, (), offset + surrogates[-1], here.moves + 1)
        if decays[-1] > 0:
            yield here
    return here, surrogates[-1]


def _schedule(surrogates: list[float], tolerance: float, most: int) -> Iterator[np.ndarray]:
    """For each step, the fraction of the rate at each update. `surrogates` grows with each step."""
    while len(surrogates) < most // (1 + DECAY) and not _is_on_a_plateau(surrogates, tolerance):
        yield np.ones(UPDATES)
    count = np.clip(math.ceil(DECAY * len(surrogates)), 1, most - len(surrogates))
    yield from np.linspace(1, 0, count * UPDATES).reshape(count, UPDATES)


def _is_on_a_plateau(surrogates: list[float], tolerance: float) -> bool:
    if len(surrogates) < 2 * WINDOW:
        return False
    earlier, recent = np.reshape(surrogates[-2 * WINDOW :], (2, WINDOW)).mean(axis=1)
    return bool(recent - earlier <= tolerance * min(abs(recent - surrogates[0]), 1))


def _update(
    ascent: Ascent,
    adam: Adam,
    mixture: BatchMixture,
    draws: Draws,
    decay: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """One update of `adam`. It returns the minibatch's gradient and its surrogate."""
    gradient, surrogate = minibatch_gradient(ascent.problem.at(adam.eta), mixture, draws)
    if not np.isfinite(gradient).all():
        raise OutOfDomain("its gradient is not finite")
    budgets = [budget.on_a_minibatch(rng) for budget in ascent.feasible.budgets]
    adam.update(gradient, [*ascent.feasible.inequalities, *budgets], decay)
    return gradient, surrogate


def _measured(ascent: Ascent, here: Position, effort: float, rng: np.random.Generator) -> Position:
    """The position with its gradient, its value and their errors, from one set of mixtures."""
    problem = ascent.problem.at(here.state.eta)
    scores = mixtures_of(problem.requests(rng), effort)
    gradient = gradient_at(problem, ascent.learner, scores, effort, rng, "all")
    return here._replace(
        scores=scores,
        gradient=gradient.value,
        caveats=gradient.caveats,
        error=gradient.error,
        value=value_at(problem, scores, effort, rng),
    )


def _is_stationary(
    ascent: Ascent, here: Position, tolerance: float, rng: np.random.Generator
) -> bool:
    """Whether the projected gradient is within its error, or a step along it gains too little."""
    assert here.error
    eta, feasible = here.state.eta, ascent.feasible

    def fresh(eta: np.ndarray) -> np.ndarray:
        problem = ascent.problem.at(eta)
        scores = mixtures_of(problem.requests(rng), START_EFFORT)
        return gradient_at(problem, ascent.learner, scores, START_EFFORT, rng).value

    if stopping.is_lost_in_error(eta, here.gradient, here.error.total, feasible):
        return True
    return stopping.uphill_rates(eta, here.gradient, feasible, fresh, tolerance, [1]) is None

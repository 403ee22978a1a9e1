"""The ways in which the end of an ascent may mean less than it seems to."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ..checks.derivatives import WrongDerivative, check_derivatives
from ..estimate.error_bar import RUNG, sampling_error
from ..estimate.ladder import ZERO
from ..estimate.pathwise import DRAWS, products, score_parts, sobol_replicates
from ..estimate.pieces import HARMLESS
from ..scores.default import STOOD_IN
from ..scores.fit import Doubt
from .ascent import Ascent, Position

# All empirical.
FLAT = 1e-5  # nats that a move of the parameters' own size must promise
POOR = 0.1  # of the steepest gradient on the way: the gap between two fits that is too wide


class Diagnosis(NamedTuple):
    flat_start: bool = False
    unfinished: bool = False
    poor_fit: bool = False
    on_floor: tuple[str, ...] = ()  # noise levels that would gain from falling further
    stand_in: bool = False  # the mixture replaced a network that was asked for
    wrong_derivative: str = ""  # what finite differences say against autograd at the end
    missed_budgets: tuple[str, ...] = ()  # and what fresh draws say against a Mean's budget
    doubts: tuple[str, ...] = ()  # the warnings of the fits on the way

    def with_doubts(self, doubts: Iterable[Doubt]) -> "Diagnosis":
        told = [doubt for doubt in doubts if doubt.warning]
        others = [doubt.warning for doubt in told if not doubt.allowance]
        return self._replace(
            poor_fit=self.poor_fit or any(doubt.allowance for doubt in told),
            stand_in=self.stand_in or STOOD_IN in told,
            doubts=tuple(dict.fromkeys([*self.doubts, *others])),
        )

    def warnings(self) -> list[str]:
        found = []
        if self.flat_start:
            found.append(
                "the gradient vanishes at the start, which may be a minimum or a saddle, so any "
                "way out was chosen by noise; start away from zero, or use restarts="
            )
        if self.unfinished:
            found.append(
                "the ascent was still gaining when its steps ran out; raise max_steps, and check "
                "that the constraint bounds the objective"
            )
        if self.poor_fit:
            found.append(
                "the scores fit too badly to trust: at the end of the ascent the gradient depends "
                "on the fit. Pass scores=DSM(...) with more steps and width"
            )
        for name in self.on_floor:
            found.append(
                f"the objective was still gaining as {name!r} fell toward zero, and may have no "
                "bound; constrain that parameter, or start it lower"
            )
        if self.wrong_derivative:
            found.append(f"the ascent cannot be trusted, for at its end {self.wrong_derivative}")
        return [*found, *self.doubts, *self.missed_budgets]


def diagnose(
    ascent: Ascent,
    first: Position,
    last: Position,
    steepest: float,
    rng: np.random.Generator,
) -> Diagnosis:
    """`steepest` is the largest `reach` of a gradient on the way."""
    doubt = reach(ascent, last, _fitting_error(ascent, last, rng))
    missed = [text for budget in ascent.feasible.budgets for text in budget.doubts(last.state.eta)]
    return Diagnosis(
        flat_start=_is_flat(ascent, first, rng),
        poor_fit=doubt > max(POOR * steepest, HARMLESS),
        on_floor=_on_floor(ascent, last),
        wrong_derivative=_wrong_derivative(ascent, last),
        missed_budgets=tuple(missed),
    )


def reach(ascent: Ascent, here: Position, gradient: np.ndarray) -> float:
    """The nats that a gradient promises, if each group moves by its own size."""
    return float(here.state.sizes @ [norm(gradient[group]) for group in ascent.feasible.groups])


def _is_flat(ascent: Ascent, here: Position, rng: np.random.Generator) -> bool:
    problem = ascent.problem.at(here.state.eta)
    replicates = sobol_replicates(problem, DRAWS, rng)
    noise = sampling_error([products(problem, here.scores, r)[0].controlled() for r in replicates])
    lost_in_noise = norm(here.gradient) <= ZERO * norm(noise)
    return bool(lost_in_noise or reach(ascent, here, here.gradient) < FLAT)


def _fitting_error(ascent: Ascent, here: Position, rng: np.random.Generator) -> np.ndarray:
    """The scores have been tuned all the way, so their checks are made afresh."""
    problem, error = ascent.problem.at(here.state.eta), np.zeros_like(here.gradient)
    for part in score_parts(problem, ascent.learner, rng, [1.0]).values():
        fitted = part.checked(here.scores, 1.0)
        if fitted.checks:
            draws = problem.draws(DRAWS / RUNG, rng)
            _, *gaps = products(problem, here.scores, draws, fitted.checks)
            error = np.hypot(error, fitted.fitting_error([gap.controlled() for gap in gaps]))
    return error


def _wrong_derivative(ascent: Ascent, here: Position) -> str:
    """A rule may be right at the start alone, as some are for a complex matrix that is real."""
    try:
        for system in ascent.systems:
            check_derivatives(system.at(here.state.eta))
    except WrongDerivative as fault:
        return str(fault)
    return ""


def _on_floor(ascent: Ascent, here: Position) -> tuple[str, ...]:
    """The levels that would gain from giving up their floor."""
    found = []
    for domain in ascent.feasible.domains:
        lowered = domain.slot.read(here.state.eta) - domain.floor
        held_back = domain.nearest(lowered) - lowered
        if -np.vdot(domain.slot.read(here.gradient), held_back).real > HARMLESS:
            found.append(domain.slot.name)
    return tuple(found)

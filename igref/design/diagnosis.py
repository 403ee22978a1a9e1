"""The ways in which the end of an ascent may mean less than it seems to."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ..checks.derivatives import WrongDerivative, check_derivatives
from ..estimate.gradient.averages import gradient_at
from ..estimate.measurement import ZERO
from ..estimate.path.pieces import HARMLESS
from ..scores.default import STOOD_IN
from ..scores.fit import Caveat
from .ascent import Ascent, Position
from .complex_gain import complex_gains

# All empirical.
FLAT = 1e-5  # nats that a move of the parameters' own size must promise
POOR = 0.1  # the widest gap between two fits, as a fraction of the steepest gradient on the way


class Diagnosis(NamedTuple):
    """What may be wrong with the end of an ascent. Programs unpack it, so it gains no field."""

    flat_start: bool = False
    unfinished: bool = False
    poor_fit: bool = False
    on_floor: tuple[str, ...] = ()  # noise levels that would gain from falling further
    stand_in: bool = False  # the mixture replaced a network that was asked for
    wrong_derivative: str = ""  # what finite differences say against autograd at the end
    missed_budgets: tuple[str, ...] = ()  # and what fresh draws say against a Mean's budget
    doubts: tuple[str, ...] = ()  # all other warnings, such as those of the fits on the way

    def with_warnings(self, warnings: Iterable[str]) -> "Diagnosis":
        """The diagnosis with these further warnings, each once."""
        return self._replace(doubts=tuple(dict.fromkeys([*self.doubts, *warnings])))

    def with_caveats(self, caveats: Iterable[Caveat]) -> "Diagnosis":
        """The diagnosis with what the fits said of themselves."""
        told = [caveat for caveat in caveats if caveat.warning]
        return self._replace(
            poor_fit=self.poor_fit or any(caveat.bias for caveat in told),
            stand_in=self.stand_in or STOOD_IN in told,
        ).with_warnings(caveat.warning for caveat in told if not caveat.bias)

    def warnings(self) -> list[str]:
        """A message for each finding."""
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
                f"bound; pass fixed={name!r}, constrain it, or start it lower"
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
    """The diagnosis of a whole run. `steepest` is the largest `first_order_gain` on the way."""
    misfit = first_order_gain(ascent, last, _fitting_error(ascent, last, rng))
    missed = [text for each in ascent.feasible.budgets for text in each.warnings(last.state.eta)]
    return Diagnosis(
        flat_start=_is_flat(ascent, first, last, rng),
        poor_fit=misfit > max(POOR * steepest, HARMLESS),
        on_floor=_on_floor(ascent, last),
        wrong_derivative=_wrong_derivative(ascent, last),
        missed_budgets=tuple(missed),
        doubts=tuple(complex_gains(ascent, last, rng)),
    )


def first_order_gain(ascent: Ascent, here: Position, gradient: np.ndarray) -> float:
    """The nats that a gradient promises, if each group moves by its own size."""
    return float(here.state.sizes @ [norm(gradient[group]) for group in ascent.feasible.groups])


def _is_flat(ascent: Ascent, first: Position, last: Position, rng: np.random.Generator) -> bool:
    """Whether the first gradient is negligible, or cannot be told from zero."""
    if first_order_gain(ascent, first, first.gradient) < FLAT:
        return True
    if first.error is None:
        problem = ascent.problem.at(first.state.eta)
        error = gradient_at(problem, ascent.learner, first.scores, 1.0, rng, "sampling").error
    elif last.progress < HARMLESS:
        error = first.error
    else:  # minibatches find their way through any noise
        return False
    return bool(norm(first.gradient) <= ZERO * norm(error.sampling))


def _fitting_error(ascent: Ascent, here: Position, rng: np.random.Generator) -> np.ndarray:
    """The gradient's error from the fit of the scores, whose checks are made afresh."""
    if here.value is not None:  # minibatches had no fit, and the value says how close its own was
        return 0 * here.gradient
    problem = ascent.problem.at(here.state.eta)
    return gradient_at(problem, ascent.learner, here.scores, 1.0, rng, "all").error.fitting


def _wrong_derivative(ascent: Ascent, here: Position) -> str:
    """What finite differences say against autograd here, if anything.

    A rule may be right at the start alone, as some are for a complex matrix that is real.
    """
    try:
        for system in ascent.systems:
            check_derivatives(system.at(here.state.eta))
    except WrongDerivative as fault:
        return str(fault)
    return ""


def _on_floor(ascent: Ascent, here: Position) -> tuple[str, ...]:
    """The levels that would gain from giving up their floor."""
    found = []
    for domain in (domain for domain in ascent.feasible.domains if domain.kind != "root"):
        lowered = domain.slot.read(here.state.eta) - domain.floor
        held_back = domain.nearest(lowered) - lowered
        if -np.vdot(domain.slot.read(here.gradient), held_back).real > HARMLESS:
            found.append(domain.slot.name)
    return tuple(found)

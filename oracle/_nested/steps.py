"""The steps of the finite differences in the parameters of the user's function."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._model.errors import Unsupported
from .._model.files import SINGLE_ROUNDING, Array
from .._quadrature.differences import ROUNDING_MARGIN, unit_directions
from .._quadrature.rounding import rounding_error
from .derivatives import Differences, Step, unit_cotangent
from .system import Draws, Normal, System, change, select

EPSILON = float(np.finfo(float).eps)

# All of these are empirical. A parameter's size is that of its largest entry.
FIRST_STEP, LAST_STEP = 1e-2, 1e-9  # The steps tried, relative to that size.
# The gap allowed to a parabola, relative to the change. A central difference errs by 3 times it.
AGREEMENT = 2e-4
BETWEEN = -0.58  # Where in a step the parabola is tested: a cubic is furthest from it there.
COARSEST = 0.02  # A residual over this fraction of the change is not put down to rounding.
PRECISE = 1e-8  # With less rounding, relative to the change, a forward difference serves.
TRIAL_CELLS, FEWEST_DRAWS = 2**19, 128  # Draws times entries, on which the steps are chosen.
WORTHWHILE = 1.8  # Outer products are tried if they save this factor in differences.
PIECES, ZOOMS = 8, 7  # The search for a jump narrows its interval this many times, so often.


def choose_steps(system: System, draws: Draws, rng: np.random.Generator) -> list[Differences]:
    """How to differentiate in each parameter, as tried on these draws."""
    centre, chosen = system.output(draws), []
    count = max(TRIAL_CELLS // max(system.entries, 1), FEWEST_DRAWS)
    few = {name: values[:count] for name, values in draws.items()}
    for name, value in system.params.items():
        trial = Trial(system, name, draws, centre)
        trial.refuse_jump(rng)
        direction = rng.uniform(-1, 1, value.shape)
        rounding = trial.rounding(direction)
        if value.ndim == 2 and value.size > WORTHWHILE * sum(value.shape):
            step = trial.step(direction, rounding)
            factored = Differences(name, (step,) * value.size, rank_one=True)
            cotangent = unit_cotangent(centre, rng)
            # Outer products magnify rounding, so they serve only where a forward difference does.
            if not step.central and factored.as_outer_products(
                system, draws, centre, cotangent, rng
            ):
                chosen.append(factored)
                continue
        trial = replace(trial, draws=few, centre=system.output(few))
        steps = tuple(trial.step(unit, rounding) for unit in unit_directions(value.shape))
        chosen.append(Differences(name, steps))
    return chosen


@dataclass(frozen=True)
class Trial:
    """Draws on which the parameter `name` is moved, and the law of their output before that."""

    system: System
    name: str
    draws: Draws
    centre: Normal

    @property
    def size(self) -> float:
        return float(abs(self.system.params[self.name]).max()) or 1.0

    def moved(self, direction: Array, distance: float) -> Array:
        """The change of the output, or NaN if the parameter has left f's domain."""
        system = self.system.moved(self.name, distance * direction)
        try:
            with np.errstate(all="ignore"):
                return change(system.output(self.draws), self.centre)
        except ValueError:
            return np.full((len(self.centre.mean), 2 * self.centre.mean.shape[1]), np.nan)

    def rounding(self, direction: Array) -> float:
        """The rounding error of the output, in noise stds, and at least that of float64."""
        double = EPSILON * (1 + float(np.mean(abs(self.centre.mean) / self.centre.std)))
        along = partial(self.moved, direction)
        return max(rounding_error(along, self.size, ROUNDING_MARGIN * double), double)

    def step(self, direction: Array, rounding: float) -> Step:
        """The first step over which the output is a parabola, as far as its rounding can show."""
        span = max(self.size, 1.0)  # A parameter may be small not by its units, but near zero.
        along, step = partial(self.moved, direction), FIRST_STEP * span
        while step > LAST_STEP * self.size:
            ahead, behind, between = (along(times * step) for times in (1, -1, BETWEEN))
            odd, even = (ahead - behind) / 2, (ahead + behind) / 2
            residual = abs(between - BETWEEN * odd - BETWEEN**2 * even).mean()
            rise = abs(ahead).mean() + AGREEMENT * step / span  # So a zero derivative passes.
            noise = rounding * np.mean((ahead != 0) | (behind != 0))
            if residual <= AGREEMENT * rise + ROUNDING_MARGIN * noise:
                if step < FIRST_STEP * span and residual > COARSEST * rise:
                    break
                return _forward(along, step, odd, rise, noise or rounding) or Step(step, True)
            step /= 4
        raise Unsupported(
            f"finite differences in parameter {self.name!r} do not settle: f or std has a kink at "
            "this value, cannot be computed beside it, or is rounded too coarsely; move the "
            "parameter a little, or compute in float64"
        )

    def refuse_jump(self, rng: np.random.Generator) -> None:
        """A threshold that the parameter moves changes the information, but no derivative shows it.

        So take the draw whose output is the least straight, and zoom in on where it turns.
        """
        shape = self.system.params[self.name].shape
        direction = FIRST_STEP * self.size * rng.choice([-1.0, 1.0], shape)

        def deviations(trial: Trial, places: Array) -> Array:
            """How far each piece's rise is from the usual one, with axes (piece, draw)."""
            rises = np.diff([trial.moved(direction, t) for t in places], axis=0)
            return np.nan_to_num(abs(rises - np.median(rises, axis=0))).max(axis=2)

        places, mean, std = np.linspace(-1.0, 1.0, PIECES + 1), self.centre.mean, self.centre.std
        worst = [deviations(self, places).max(axis=0).argmax()]
        one = replace(self, draws=select(self.draws, worst), centre=Normal(mean[worst], std[worst]))
        sizes = []
        for _ in range(ZOOMS):
            by_piece = deviations(one, places)[:, 0]
            piece = by_piece.argmax()
            places = np.linspace(places[piece], places[piece + 1], PIECES + 1)
            sizes.append(by_piece[piece])
        if sizes[-1] > max(SINGLE_ROUNDING * (1 + np.max(abs(mean) / std[worst])), sizes[-2] / 2):
            raise Unsupported(
                f"f or std jumps as parameter {self.name!r} moves, and derivatives cannot see "
                "that; use a smooth step, such as a steep tanh, or if the jump is rounding, "
                "compute in float64"
            )


def _forward(
    along: Callable[[float], Array], step: float, odd: Array, rise: float, rounding: float
) -> Step | None:
    """The step of a forward difference, at half the cost, if that agrees with the central one."""
    if rounding > PRECISE * rise:
        return None
    fraction = float(np.sqrt(rounding / rise))  # Its rounding and its truncation are then equal.
    agrees = abs(along(fraction * step) / fraction - odd).mean() <= 10 * AGREEMENT * rise
    return Step(fraction * step, central=False) if agrees else None

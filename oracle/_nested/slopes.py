"""The derivatives of the user's function in its parameters, by central differences."""

import numpy as np

from .._model.errors import Unsupported
from .._model.files import SINGLE_ROUNDING, Array
from .._quadrature.differences import Step, central_difference
from .system import Draws, Normal, System, select

# All of these are empirical. A parameter's size is that of its largest entry.
FIRST_STEP, LAST_STEP = 1e-2, 1e-9  # Of that size.
AGREEMENT = 1e-3  # Of two one-sided slopes. A central one then errs by about its square.
PIECES, ZOOMS = 8, 7  # The search for a jump narrows its interval this many times, so often.


def choose_steps(system: System, draws: Draws, rng: np.random.Generator) -> list[Step]:
    """A step for each entry of each parameter, over which the output is straight at the draws."""
    centre, steps = system.output(draws), []
    for name, value in system.params.items():
        _refuse_jump(system, name, draws, centre, rng)
        steps += [_step(system, name, index, draws, centre) for index in np.ndindex(value.shape)]
    return steps


def pullback(system: System, steps: list[Step], draws: Draws, cotangent: Normal) -> Array:
    """The sum over the draws of cotangent . d output / d entry, for each entry."""

    def paired(params: dict[str, Array]) -> Array:
        """The output times the cotangent. Summing before the difference would lose digits."""
        law = system.at(params).output(draws)
        if callable(system.std):
            return cotangent.mean * law.mean + cotangent.std * law.std
        return cotangent.mean * law.mean

    return np.array([central_difference(paired, system.params, step).sum() for step in steps])


def change(law: Normal, centre: Normal) -> Array:
    """Of the mean and of the std, side by side, in units of the noise."""
    return np.hstack([(law.mean - centre.mean) / centre.std, law.std / centre.std - 1])


def _step(system: System, name: str, index: tuple[int, ...], draws: Draws, centre: Normal) -> Step:
    """The first step at which the slope ahead is the slope behind.

    The one behind is over half the step: at a point of symmetry, equal steps would always agree.
    """
    size = float(abs(system.params[name]).max()) or 1.0
    span = max(size, 1.0)  # A parameter may be small not through its units, but by being near zero.
    step = Step(name, index, FIRST_STEP * span)
    while step.size > LAST_STEP * size:
        ahead, behind, far_behind = (
            _tried(system.at(step.taken(system.params, times)), draws, centre)
            for times in (1, -0.5, -1)
        )
        negligible = AGREEMENT * step.size / span  # Lets a slope of zero pass.
        straight = abs(ahead + 2 * behind).mean() <= AGREEMENT * (abs(ahead).mean() + negligible)
        if straight and np.isfinite(far_behind).all():
            return step
        step = Step(name, index, step.size / 4)
    raise Unsupported(
        f"finite differences in parameter {name!r} do not settle: f or std has a kink at this "
        "value, cannot be computed beside it, or is rounded too coarsely; move the parameter a "
        "little, or compute in float64"
    )


def _refuse_jump(
    system: System, name: str, draws: Draws, centre: Normal, rng: np.random.Generator
) -> None:
    """A threshold that a parameter moves changes the information, but no draw's slope shows it.

    So move the parameter, take the draw whose output bends the most, and zoom in on the bend.
    """
    value = system.params[name]
    direction = FIRST_STEP * (abs(value).max() or 1.0) * rng.choice([-1.0, 1.0], value.shape)

    def bends(places: Array, draws: Draws, centre: Normal) -> Array:
        """How far each piece's rise is from the usual one, with axes (piece, draw)."""
        path = [_tried(system.at({name: value + t * direction}), draws, centre) for t in places]
        rises = np.diff(path, axis=0)
        return np.nan_to_num(abs(rises - np.median(rises, axis=0))).max(axis=2)

    places = np.linspace(-1.0, 1.0, PIECES + 1)
    worst = [bends(places, draws, centre).max(axis=0).argmax()]
    rounding = SINGLE_ROUNDING * (1 + np.max(abs(centre.mean) / centre.std[worst]))
    draws, centre = select(draws, worst), Normal(centre.mean[worst], centre.std[worst])
    sizes = []
    for _ in range(ZOOMS):
        by_piece = bends(places, draws, centre)[:, 0]
        piece = by_piece.argmax()
        places = np.linspace(places[piece], places[piece + 1], PIECES + 1)
        sizes.append(by_piece[piece])
    if sizes[-1] > max(rounding, sizes[-2] / 2):
        raise Unsupported(
            f"f or std jumps as parameter {name!r} moves, and slopes cannot see that; "
            "use a smooth step, such as a steep tanh"
        )


def _tried(moved: System, draws: Draws, centre: Normal) -> Array:
    """The change of the output, or NaN if the parameters have left f's domain."""
    try:
        with np.errstate(all="ignore"):
            return change(moved.output(draws), centre)
    except ValueError:
        return np.full((len(centre.mean), 2 * centre.mean.shape[1]), np.nan)

"""Gradients by central differences, extrapolated to a step of zero."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._answer import Estimate, like_params
from .._model.errors import ModelError, Unsupported
from .._model.files import Array, parameters
from .rounding import rounding_error

DOUBLE_ROUNDING = 1e-15  # The relative rounding of a few steps of arithmetic in float64.

# All of these are empirical.
FIRST_STEP = 0.04  # The first step, relative to the largest entry of the parameter.
HALVINGS = 45
ROUNDING_MARGIN = 4.0  # The largest rounding error, over a typical one.

Params = dict[str, Any]


@dataclass(frozen=True)
class Step:
    """A small change of one entry of the parameter `name`."""

    name: str
    index: tuple[int, ...]
    size: float

    def taken(self, params: Params, times: float) -> Params:
        value = np.array(params[self.name], dtype=float)
        value[self.index] += times * self.size
        return params | {self.name: value}


def central_difference(fn: Callable[[Params], Array], params: Params, step: Step) -> Array:
    """The derivative of a number or an array in one entry: (f(x + h) - f(x - h)) / 2h."""
    return (fn(step.taken(params, 1)) - fn(step.taken(params, -1))) / (2 * step.size)


def unit_directions(shape: tuple[int, ...]) -> Iterator[Array]:
    """For each entry of an array of this shape, the array that is 1 there and 0 elsewhere."""
    for index in np.ndindex(shape):
        unit = np.zeros(shape)
        unit[index] = 1.0
        yield unit


def finite_difference(
    fn: Callable[[dict[str, Any]], Any], params: Mapping[str, Any]
) -> Estimate[dict[str, Any]]:
    """The gradient of `fn(params)`, by central differences.

    Steps shrink until the differences behave like those of a smooth function, so units do not
    matter; at a jump or a kink they never do, and `Unsupported` is raised. The rounding of
    `fn` is measured and counted in the error, so it may compute in float32.

    Parameters
    ----------
    fn : callable
        Returns a number, or an object with `.value` and `.error`, whose error is carried through.
    params : dict
        Numbers, vectors or matrices.

    Returns
    -------
    Estimate
        Its `value` and `error` have the keys and shapes of `params`.

    Examples
    --------
    >>> import oracle
    >>> gradient = oracle.finite_difference(lambda p: p["x"] ** 3, {"x": 2.0})
    >>> round(gradient.value["x"], 8)
    12.0
    """
    return extrapolated_gradient(fn, parameters(params), may_round=True)


def extrapolated_gradient(
    fn: Callable[[Params], Any], arrays: dict[str, Array], may_round: bool
) -> Estimate[Params]:
    """The gradient of `fn`. If it `may_round` more coarsely than float64, that is measured."""

    def evaluate(point: dict[str, Any]) -> Estimate[float]:
        result = fn(like_params({name: array.copy() for name, array in point.items()}))
        value = float(getattr(result, "value", result))
        rounding = DOUBLE_ROUNDING * max(1.0, abs(value))
        return Estimate(value, float(getattr(result, "error", 0.0)) + rounding)

    def moved(name: str, direction: Array, rounding: float, size: float) -> Estimate[float]:
        try:
            with np.errstate(all="ignore"):
                found = evaluate(arrays | {name: np.asarray(arrays[name] + size * direction)})
        except ValueError:  # Outside the function's domain: a smaller step may be inside.
            return Estimate(np.nan, np.nan)
        return Estimate(found.value, max(found.error, rounding))

    def rounding_in(name: str, scale: float) -> float:
        direction = np.random.default_rng(0).uniform(0.5, 1.0, arrays[name].shape)
        typical = rounding_error(
            lambda t: moved(name, direction, 0.0, t).value, scale, centre.error
        )
        return ROUNDING_MARGIN * typical if typical > centre.error else 0.0

    centre = evaluate(arrays)
    if not np.isfinite(centre.value):
        raise ModelError(f"the function is {centre.value} at the given parameters")
    value = {name: np.zeros(array.shape) for name, array in arrays.items()}
    error = {name: np.zeros(array.shape) for name, array in arrays.items()}
    for name, array in arrays.items():
        scale = float(abs(array).max()) or 1.0
        rounding = rounding_in(name, scale) if may_round else 0.0
        for index, unit in zip(np.ndindex(array.shape), unit_directions(array.shape), strict=True):
            along = partial(moved, name, unit, rounding)
            best = _derivative(along, centre, FIRST_STEP * scale)
            if best and scale < 0.01 and best.error > 1e-4 * abs(best.value):
                # The parameter may be small not through its units, but by being nearly zero.
                wider = _derivative(along, centre, FIRST_STEP)
                if (
                    wider
                    and abs(wider.value - best.value) <= best.error
                    and wider.error < best.error
                ):
                    best = wider
            if best is None:
                raise Unsupported(
                    f"finite differences in parameter {name!r} do not settle: the function "
                    "jumps, has a kink or cannot be computed beside this point"
                )
            value[name][index], error[name][index] = best.value, best.error
    return Estimate(like_params(value), like_params(error))


def _derivative(
    along: Callable[[float], Estimate[float]], centre: Estimate[float], step: float
) -> Estimate[float] | None:
    """Richardson's extrapolation over the last three steps h, h/2, h/4.

    For a smooth f, both (f(h) - f(-h)) / 2h and (f(h) + f(-h)) / 2 are series in h^2. The first
    tends to the derivative. The second must tend to f(0), which shows that h is small enough.
    """
    quotients, evens, noises = [], [], []
    for _ in range(HALVINGS):
        up, down = along(step), along(-step)
        quotients.append((up.value - down.value) / (2 * step))
        evens.append((up.value + down.value) / 2 - centre.value)
        noises.append(max(up.error, down.error, centre.error))
        if len(quotients) >= 3:
            rough, fine = _extrapolate(quotients[-3:])
            gap = abs(fine - rough) * step + abs(_extrapolate(evens[-3:])[1])
            change, noise = abs(quotients[-1]) * step + abs(evens[-1]), max(noises[-3:])
            if gap <= 1e-6 * change + 4 * noise + 1e-13 * max(1.0, abs(centre.value)):
                # Beside a kink, the gap drowns in the noise long before it is small for its step.
                return Estimate(fine, (gap + 2 * noise) / step) if _smooth(evens, noise) else None
        step /= 2
    return None


def _smooth(evens: list[float], noise: float) -> bool:
    """Whether the even part fell like h^2, not like h, when last it stood well above the noise."""
    clear = np.array([even for even in evens if abs(even) > 1e3 * noise + 1e-11][-3:])
    return len(clear) < 3 or not np.allclose(clear[1:] / clear[:-1], 0.5, atol=0.05)


def _extrapolate(values: list[float]) -> tuple[float, float]:
    """The limit of values at h, h/2 and h/4: without its h^2 term, and without its h^4 too."""
    first, second = (4 * values[1] - values[0]) / 3, (4 * values[2] - values[1]) / 3
    return second, (16 * second - first) / 15

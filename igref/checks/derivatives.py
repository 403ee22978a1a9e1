"""Hold autograd's derivatives against finite differences, since some of its rules are wrong."""

from collections.abc import Callable, Sequence
from functools import partial

import autograd.numpy as anp
import numpy as np
from autograd.builtins import tuple as traced_tuple
from autograd.tracer import isbox

from ..model.autodiff import assumes_symmetry, make_vjp
from ..model.params import Array
from ..model.system import Node, System
from .probe import FEW, probe

STEPS = (1e-5, 1e-3, 1e-7, 1e-9)  # steps relative to each input's size; the first suits most
TINY_STEPS = (1e-12, 1e-15, 1e-18, 1e-21)  # for an input at zero, whose units are unknown
AGREEMENT = 1e-3  # the gap allowed, relative to the derivative's typical size; empirical
LAST_BITS = 4 * np.finfo(float).eps  # the relative error of one evaluation
ADVICE = (
    "write it with elementary operations, such as a matrix product in place of an FFT or a "
    "factorisation, and with no sign or where at the very point at which it switches; or give the "
    "function its derivative with autograd.extend.defvjp"
)


class WrongDerivative(ValueError):
    """Finite differences contradict autograd."""


def check_derivatives(system: System) -> tuple[list[str], np.ndarray]:
    """Check each node that autograd sees η in. Gives those nodes, and a VJP from all of them."""
    z, rng = probe(system, FEW), np.random.default_rng(0)  # each row near a kink loosens the test
    traced: list[str] = []

    def total(eta: Array) -> Array:
        values = system.forward(z, eta)
        traced.extend(name for name, value in values.items() if isbox(value))
        sums = (anp.sum(values[name] * rng.standard_normal(values[name].shape)) for name in traced)
        return sum(sums, 0.0)

    backward, values = make_vjp(total, system.eta)[0], system.forward(z)
    eta_sizes, moving = parameter_sizes(system.eta) * system.layout.tuned, set(traced)
    for node in map(system.nodes.__getitem__, traced):
        parents = [name for name in node.parents if name in moving]
        inputs = [system.eta, *(values[name] for name in parents)]
        sizes = [eta_sizes, *(_spread(values[name]) for name in parents)]
        signal = partial(_signal, system, node, values, parents)
        check_function(signal, inputs, sizes, system.layout.owners, f"node {node.name!r}")
    with np.errstate(all="ignore"):
        return traced, backward(1.0)


@np.errstate(all="ignore")
def check_function(
    f: Callable[..., Array],
    inputs: Sequence[np.ndarray],
    sizes: Sequence[np.ndarray],
    owners: np.ndarray,
    what: str,
) -> None:
    """Compare f's VJP with differences, along random directions of the inputs' `sizes`.

    The first input is η, and `owners` numbers its entries by parameter. Each parameter that f
    seems to use moves alone, so that a large one cannot hide a small one. The others move together.
    One direction agrees by chance about once in a thousand times, so there are two.
    """

    def of_all(x: Array) -> Array:
        return f(*x) + 0 * anp.sum(x[0])

    rng = np.random.default_rng(0)
    backward, value = make_vjp(of_all, traced_tuple(inputs))
    symmetric = assumes_symmetry(of_all, traced_tuple(inputs))
    for widen in (False, True):
        cotangent = rng.standard_normal(np.shape(value))
        vjps = _run_backward(backward, cotangent, what)
        used = np.unique(owners[vjps[0] != 0])
        masks = [~np.isin(owners, used), *(owners == owner for owner in used)]
        moves = [(0, sizes[0] * mask) for mask in masks] + list(enumerate(sizes))[1:]
        for i, size in moves:
            if widen:
                size = _widened(size, vjps[i], value)
            direction = size * rng.standard_normal(inputs[i].shape)
            if symmetric:
                direction = _keeping_ties(direction, inputs[i])
            claimed = np.sum(vjps[i] * direction)
            moved = partial(_moved, f, inputs, i, direction)
            found = _contradiction(moved, value, cotangent, claimed) if size.any() else None
            if found is not None:
                raise WrongDerivative(
                    f"autograd's derivative of {what} is wrong: it gives {claimed:.6g} where "
                    f"finite differences give {found:.6g}. To avoid the faulty rule, {ADVICE}"
                )


def _widened(size: np.ndarray, vjp: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The sizes of a move, raised where an entry is so near zero that it would go untested.

    It gets the largest entry's size or 1, but no more than changes the value by its own size.
    """
    reach = np.fmin(np.max(size, initial=1.0), (np.linalg.norm(value) or 1.0) / np.abs(vjp))
    return np.where(size > 0, np.maximum(size, reach), 0.0)


def _keeping_ties(direction: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The direction with equal entries moving as one, so that a symmetric matrix stays so.

    They are compared in single precision, as a computed matrix is symmetric only up to rounding.
    """
    tied, moving = direction.copy(), direction != 0
    values = point[moving].astype(np.float32)
    _, first, group = np.unique(values, return_index=True, return_inverse=True)
    tied[moving] = direction[moving][first][group]
    return tied


def _run_backward(backward: Callable[[Array], Array], cotangent: np.ndarray, what: str) -> Array:
    try:
        return backward(cotangent)
    except Exception as cause:
        raise ValueError(f"cannot differentiate {what}: {cause}") from cause


def parameter_sizes(eta: np.ndarray) -> np.ndarray:
    return np.where(eta == 0, 1.0, np.abs(eta))


def _contradiction(
    moved: Callable[[float], np.ndarray], value: np.ndarray, cotangent: np.ndarray, claimed: float
) -> float | None:
    """The derivative by finite differences, if it is surely not the `claimed` one."""
    trials = []
    for step in STEPS + TINY_STEPS:
        try:
            right, left = (moved(step) - value) / step, (value - moved(-step)) / step
        except ValueError:  # outside the function's domain
            continue
        terms = cotangent * (right + left) / 2
        if step in TINY_STEPS and not terms.any():  # lost in rounding
            break
        numerical, allowed = np.sum(terms), AGREEMENT * np.linalg.norm(terms)
        if abs(numerical - claimed) <= allowed:
            return None
        # At a kink, any value between the two sides' is right. Curvature shows in the same way.
        uncertainty = np.abs(right - left) + LAST_BITS * np.abs(value) / step
        error = np.sum(np.abs(cotangent) * uncertainty)
        if np.isfinite(error) and step in STEPS:  # a tiny step can only confirm
            trials.append((error + allowed, numerical))
    if not trials or not np.isfinite(claimed):  # the estimate itself reports an infinite one
        return None
    error, numerical = min(trials)
    confirmed = sum(abs(numerical - other) <= error + its for its, other in trials) > 1
    return numerical if confirmed and abs(numerical - claimed) > error else None


def _moved(
    f: Callable[..., Array], inputs: Sequence[Array], i: int, direction: np.ndarray, step: float
) -> np.ndarray:
    return f(*inputs[:i], inputs[i] + step * direction, *inputs[i + 1 :])


def _signal(
    system: System, node: Node, values: dict, names: list[str], eta: Array, *parents: Array
) -> Array:
    """The node's function, of η and of the parents with these `names`."""
    given = dict(zip(names, parents, strict=True))
    return node.f(system.layout.view(eta), *(given.get(k, values[k]) for k in node.parents))


def _spread(value: np.ndarray) -> np.ndarray:
    spread = np.median(np.abs(value - np.median(value, axis=0)), axis=0)
    return np.where(spread > 0, spread, parameter_sizes(np.abs(value).max(axis=0)))

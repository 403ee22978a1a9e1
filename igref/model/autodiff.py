"""autograd's reverse mode, with three of its derivative rules put right.

Its rules for `linalg.norm`, `tile` and `repeat` give wrong numbers for some arguments. Ours act
only in the traces that start here, so the rest of the user's program keeps autograd as it is.
These traces can also say which of their operations has a derivative that fails.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, add_outgrads, backward_pass, vspace
from autograd.tracer import isbox, notrace_primitives, trace
from autograd.util import toposort
from scipy.stats import multivariate_normal

from .params import Array
from .remedies import remedy

Backward = Callable[[Array], np.ndarray]

# These read one triangle of a matrix, but their rules split each derivative between the two.
ASSUMING_SYMMETRY = {
    np.linalg.cholesky,
    multivariate_normal.entropy,
    multivariate_normal.logpdf,
    multivariate_normal.pdf,
}


class NoDerivative(ValueError):
    """autograd has no rule for an operation, or its rule does not take these arguments."""


def make_vjp(f: Callable[[Array], Array], x: Any) -> tuple[Backward, Array]:
    """The function v ↦ (D f)ᵀ v at x, and f(x)."""
    value, end = record(f, x)

    def backward(v: Array) -> np.ndarray:
        try:
            return backward_pass(v, end)
        except Exception as cause:
            failed = failed_operation(end, v)
            if failed is None:
                raise
            raise failed.error() from cause

    return backward, value


def record(f: Callable[[Array], Array], x: Any) -> tuple[Array, "Operation"]:
    """The value f(x), and the last operation of its trace."""

    def traced(x: Array) -> Array:
        value = f(x)
        return value if isbox(value) else value + 0 * anp.sum(x)  # a constant has derivative 0

    return trace(Operation.new_root(), traced, x)


def upstream(end: "Operation") -> list["Operation"]:
    """The operations that lead to `end`, itself included, each before its arguments."""
    return list(toposort(end, lambda operation: operation.parents))


def failed_operation(end: "Operation", v: Array) -> "Operation | None":
    """The operation that spoils the backward pass from `end`, if any does.

    A cotangent is spoilt if it is not finite or has the wrong shape, and the operation that first
    made it so is to blame. That counts only if it reaches the input or makes some rule raise,
    since a `where` on the way may discard it.
    """
    cotangents: dict[Operation, tuple[Array, bool]] = {end: (v, False)}
    blamed: dict[Operation, Operation] = {}  # for each operation with a spoilt cotangent
    for operation in upstream(end):
        culprit = blamed.get(operation, operation)
        try:
            passed_on = operation.vjp(cotangents.pop(operation)[0])
            for parent, cotangent in zip(operation.parents, passed_on, strict=True):
                if not parent.accepts(add_outgrads(None, cotangent)[0]):
                    blamed.setdefault(parent, culprit)
                cotangents[parent] = add_outgrads(cotangents.get(parent), cotangent)
        except Exception:
            return culprit
    return blamed.get(operation)  # the last one is the input


def assumes_symmetry(f: Callable[[Array], Array], x: Any) -> bool:
    """Whether f's derivative holds only for changes that keep some matrix symmetric."""
    return any(operation.function in ASSUMING_SYMMETRY for operation in upstream(record(f, x)[1]))


def _copying_rule(f: Any, x: Any, *args: Any, **options: Any) -> Backward:
    """The VJP of a function that only copies: each entry collects its copies' cotangents."""
    origin = f(np.arange(np.size(x)).reshape(np.shape(x)), *args, **options).ravel()

    def backward(v: np.ndarray) -> np.ndarray:
        total = np.zeros(np.size(x), v.dtype)
        np.add.at(total, origin, v.ravel())
        return total.reshape(np.shape(x))

    return backward


def _norm_rule(
    f: Any, x: Any, ord: Any = None, axis: Any = None, keepdims: Any = False
) -> Backward:
    """The VJP of a norm of any order and axes. At its kink at zero, it counts as zero."""
    axes = tuple(range(np.ndim(x)) if axis is None else np.atleast_1d(axis))
    is_zero = ~np.any(x, axis=axes, keepdims=True)
    backward, length = make_vjp(partial(_norm_of_order, ord, axes), np.where(is_zero, 1, x))
    return lambda v: np.where(is_zero, 0, backward(np.reshape(v, np.shape(length))))


def _norm_of_order(order: Any, axes: tuple[int, ...], x: Array) -> Array:
    """A norm by NumPy's definition, for autograd has no rule for most orders."""
    if order in (None, "fro", "f"):
        return anp.sqrt(anp.sum(anp.abs(x) ** 2, axis=axes))
    x = anp.moveaxis(x, axes, tuple(range(-len(axes), 0)))
    if order == "nuc":
        return anp.sum(anp.linalg.svd(x, compute_uv=False), axis=-1)
    extreme = anp.max if order > 0 else anp.min
    if len(axes) == 1 and np.isinf(order):
        return extreme(anp.abs(x), axis=-1)
    if len(axes) == 1:
        return anp.sum(anp.abs(x) ** order, axis=-1) ** (1 / order)
    if abs(order) == 2:
        return extreme(anp.linalg.svd(x, compute_uv=False), axis=-1)
    summed = -2 if abs(order) == 1 else -1  # each column, or each row
    return extreme(anp.sum(anp.abs(x), axis=summed), axis=-1)


RULES: dict[Any, Callable[..., Backward]] = {
    np.linalg.norm: _norm_rule,
    np.repeat: _copying_rule,
    np.tile: _copying_rule,
}


class Operation(VJPNode):
    """One recorded call of a primitive `f`. autograd makes a whole trace of its root's class."""

    function = shape = None  # the root's

    def __init__(self, value: Any, f: Any, args: Any, options: Any, at: Any, parents: Any) -> None:
        self.function, self.shape = f.fun, getattr(value, "shape", None)
        if f.fun in RULES:
            backward = RULES[f.fun](f, *args, **options)
            self.parents, self.vjp = parents, lambda v: (backward(v),)
            return
        try:
            super().__init__(value, f, args, options, at, parents)
        except Exception as cause:
            raise self.error() from cause

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", "an operation")

    def accepts(self, cotangent: Array) -> bool:
        """Whether the cotangent is finite, and has the shape of this operation's value."""
        space = vspace(cotangent)  # it may be a tuple of arrays, as that of eigh is
        is_finite = np.isfinite(space.inner_prod(cotangent, space.zeros()))
        return is_finite and (self.shape is None or self.shape == np.shape(cotangent))

    def error(self) -> NoDerivative:
        return NoDerivative(
            f"autograd has no derivative of {self.name} with these arguments; {remedy(self.name)}"
        )


notrace_primitives[Operation] = notrace_primitives[VJPNode]  # sign, round and the like

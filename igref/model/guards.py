"""The forward pass's error handling: a wrapper that names the node whose function misbehaves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from .autodiff import NoDerivative
from .complex_values import from_columns, to_columns
from .laws import NotFinite, OutOfDomain
from .params import Array, Params, read_only
from .system import System
from .trees import leaves, spell_path


@dataclass(frozen=True)
class Guarded:
    """A node's function, held to finite numbers of shape (batch, dim) and to read-only inputs.

    It takes and gives real columns, and the user's function sees complex nodes as complex.
    """

    name: str
    f: Callable[..., Array]
    complex_parents: tuple[bool, ...]
    is_complex: bool = False
    finite: bool = True

    def __call__(self, params: Params, *parents: Array) -> Array:
        if parents and len(parents[0]) == 1:  # squeeze and the like would take one row for no batch
            return self(params, *(anp.concatenate([row, row]) for row in parents))[:1]
        signal = self.signal(params, *parents)
        if self.is_complex:
            signal = to_columns(signal)
        elif signal.dtype.kind == "c":
            raise OutOfDomain(f"node {self.name!r} was real, and is complex at other parameters")
        if self.finite and not np.isfinite(getval(signal)).all():
            raise NotFinite(
                f"node {self.name!r} holds NaN or infinity; look for a root or logarithm of a "
                "negative number, an overflow, or a division by zero, as by the mean power of a "
                "batch that a rare symbol is missing from"
            )
        return signal

    def signal(self, params: Params, *parents: Array) -> Array:
        """The result of the user's function, real or complex."""
        inputs = [
            from_columns(value) if is_complex else read_only(value)
            for value, is_complex in zip(parents, self.complex_parents, strict=True)
        ]
        with blame(self.name, params):
            signal = self.f(params, *inputs)
        if not isbox(signal):
            signal = np.asarray(signal)
        if signal.dtype.kind not in "fiubc":
            raise ValueError(
                f"node {self.name!r} did not return numbers that autograd can trace; "
                "build its result with autograd.numpy in place of numpy"
            )
        if not parents and signal.ndim < 2:
            signal = signal + np.zeros((1, 1))  # a constant
        batch = len(parents[0]) if parents else 1
        if signal.ndim != 2 or len(signal) != batch or not signal.shape[1]:
            raise ValueError(
                f"node {self.name!r} returns shape {signal.shape} for a batch of {batch}; "
                "return (batch, dim), with [:, None] to make (batch,) into (batch, 1)"
            )
        wanted = complex if signal.dtype.kind == "c" else float
        return signal if signal.dtype == wanted else signal.astype(wanted)


def allowing_nan(system: System) -> System:
    """The system for held values, which may put a node where it never goes by itself."""
    nodes = dict(system.nodes)
    for name, node in nodes.items():
        if isinstance(node.f, Guarded):
            nodes[name] = replace(node, f=replace(node.f, finite=False))
    return replace(system, nodes=nodes)


@contextmanager
def blame(name: str, params: Params) -> Iterator[None]:
    """Run code that the user supplied, and name the node if it fails."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as cause:
        reason = f"failed with {type(cause).__name__}: {cause}"
        if isinstance(cause, NoDerivative):
            reason = f"cannot be differentiated: {cause}"
        elif isinstance(cause, KeyError) and isinstance(next(iter(cause.args), None), str):
            known = [spell_path(path) for path, _ in leaves(params)][:20]
            reason = f"reads the unknown parameter {cause}; params has {known}"
        elif "read-only" in str(cause):
            reason = "changes its input in place; write x = x + y in place of x += y"
        elif any(isbox(value) for _, value in leaves(params)):
            reason += f". autograd cannot trace it: {_way_to_trace(cause)}"
        raise ValueError(f"node {name!r} {reason}") from cause


def _way_to_trace(cause: Exception) -> str:
    if isinstance(cause, AttributeError) and hasattr(anp, cause.name or ""):
        return f"write anp.{cause.name}(x) in place of x.{cause.name}, with autograd.numpy as anp"
    return "use autograd.numpy, and assign to no array"

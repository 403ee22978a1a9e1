"""The forward pass's error handling: a wrapper that names the node whose function misbehaves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from autograd.tracer import getval, isbox

from .laws import OutOfDomain
from .params import Array, Params, read_only
from .system import System


@dataclass(frozen=True)
class Guarded:
    """A node's function, held to finite numbers of shape (batch, dim) and to read-only inputs."""

    name: str
    f: Callable[..., Array]
    finite: bool = True

    def __call__(self, params: Params, *parents: Array) -> Array:
        with blame(self.name, params):
            signal = self.f(params, *map(read_only, parents))
        signal = self._numbers(signal)
        if not parents and signal.ndim < 2:
            signal = signal + np.zeros((1, 1))  # a constant
        batch = len(parents[0]) if parents else 1
        if signal.ndim != 2 or len(signal) != batch or not signal.shape[1]:
            raise ValueError(
                f"node {self.name!r} returns shape {signal.shape} for a batch of {batch}; "
                "return (batch, dim), with [:, None] to make (batch,) into (batch, 1)"
            )
        if self.finite and not np.isfinite(getval(signal)).all():
            raise OutOfDomain(
                f"node {self.name!r} holds NaN or infinity; look for a root or logarithm of a "
                "negative number, a division by zero or an overflow"
            )
        return signal

    def _numbers(self, signal: Array) -> Array:
        if not isbox(signal):
            signal = np.asarray(signal)
        if signal.dtype.kind == "c":
            raise ValueError(
                f"node {self.name!r} is complex; stack its real and imaginary parts as real "
                "columns, as in anp.concatenate([anp.real(z), anp.imag(z)], axis=1)"
            )
        if signal.dtype.kind not in "fiub":
            raise ValueError(
                f"node {self.name!r} did not return numbers that autograd can trace; "
                "build its result with autograd.numpy in place of numpy"
            )
        return signal if signal.dtype == float else signal.astype(float)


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
        if isinstance(cause, KeyError):
            reason = f"reads the unknown parameter {cause}; params has {list(params)}"
        elif "read-only" in str(cause):
            reason = "changes its input in place; write x = x + y in place of x += y"
        elif any(isbox(value) for value in params.values()):
            reason += ". autograd cannot trace it: use autograd.numpy, and assign to no array"
        raise ValueError(f"node {name!r} {reason}") from cause

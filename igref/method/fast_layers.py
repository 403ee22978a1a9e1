"""The MLP's two operations, written for speed. A reader of the method can skip this file.

    affine(x, layer) = x @ layer[:-1] + layer[-1]
    silu(x) = x / (1 + exp(-x))

autograd could differentiate those two lines. These forms work in place, and have their own VJPs.
"""

import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval

from ..model.params import Array


@primitive
def affine(x: np.ndarray, layer: np.ndarray) -> np.ndarray:
    out = x @ layer[:-1]
    out += layer[-1]
    return out


defvjp(
    affine,
    lambda out, x, layer: lambda v: v @ layer[:-1].T,
    lambda out, x, layer: lambda v: np.vstack([x.T @ v, np.ones(len(v), v.dtype) @ v]),
)


def silu(x: Array) -> Array:
    """x·σ(x). The sigmoid is the slowest part of a step, so both passes use the same one."""
    sigmoid = getval(x) * 0.5
    np.tanh(sigmoid, out=sigmoid)
    sigmoid *= 0.5
    sigmoid += 0.5
    return _gated(x, sigmoid)


_gated = primitive(lambda x, sigmoid: x * sigmoid)
defvjp(_gated, lambda y, x, sigmoid: lambda v: v * (y + sigmoid * (1 - y)))

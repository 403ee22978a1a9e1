"""Inside the engine, a complex vector z is the real columns [Re z, Im z]."""

import autograd.numpy as anp

from .params import Array


def to_columns(z: Array) -> Array:
    imaginary = anp.imag(z) if z.dtype.kind == "c" else 0 * z
    return anp.concatenate([anp.real(z), imaginary], axis=-1)


def from_columns(columns: Array) -> Array:
    half = columns.shape[-1] // 2
    return columns[..., :half] + 1j * columns[..., half:]

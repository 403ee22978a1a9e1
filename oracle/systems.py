"""Standard systems as model dicts, each with input X, output Y and the query I(X;Y).

`multipath`, `tanh_channel` and `linear_cascade` follow T. Wadayama, "Information Gradient for
Directed Acyclic Graphs".
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._build import model, node
from ._errors import ModelError
from ._files import Array

__all__ = [
    "constellation",
    "linear_cascade",
    "mixed_tanh",
    "multipath",
    "qam",
    "tanh_cascade",
    "tanh_channel",
]


def multipath(eta1: float = 1.0, eta2: float = 1.0) -> dict[str, Any]:
    """V1 = eta1 X + N, V2 = X + N, Y = eta2 V1 + V2 + N, with unit variances."""
    paths = [node("V1", {"X": "eta1"}), node("V2", {"X": 1.0})]
    output = node("Y", {"V1": "eta2", "V2": 1.0})
    return model({"eta1": eta1, "eta2": eta2}, [node("X"), *paths, output])


def linear_cascade(eta: float = 1.0) -> dict[str, Any]:
    """V = eta X + N, Y = V + N, with unit variances."""
    return model({"eta": eta}, [node("X"), node("V", {"X": "eta"}), node("Y", {"V": 1.0})])


def tanh_channel(eta: float = 1.0, std: float = 0.5) -> dict[str, Any]:
    """Y = tanh(eta X) + N(0, std^2)."""
    return model({"eta": eta}, [node("X"), node("Y", {"X": "eta"}, std, activation="tanh")])


def tanh_cascade(a: float = 1.0, b: float = 1.5) -> dict[str, Any]:
    """V = tanh(a X) + N(0, 0.3^2), Y = tanh(b V) + N(0, 0.2^2)."""
    hidden = node("V", {"X": "a"}, 0.3, activation="tanh")
    output = node("Y", {"V": "b"}, 0.2, activation="tanh")
    return model({"a": a, "b": b}, [node("X"), hidden, output])


def mixed_tanh(dim: int = 8, seed: int = 0) -> dict[str, Any]:
    """Y = Q tanh(eta * X) + N(0, 0.5^2 I): eta runs from 0.3 to 2, Q is random and orthogonal."""
    mix = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    squashed = node("U", {"X": "eta"}, None, dim, activation="tanh")
    nodes = [node("X", dim=dim), squashed, node("Y", {"U": mix}, 0.5, dim)]
    return model({"eta": np.linspace(0.3, 2.0, dim)}, nodes)


def constellation(points: ArrayLike, std: float) -> dict[str, Any]:
    """Y = X + N(0, std^2 I), with X uniform on the rows of the parameter "points"."""
    rows = np.asarray(points)
    rows = rows.reshape(len(rows), -1)
    dim = rows.shape[1]
    source = node("X", std=None, dim=dim, points="points")
    return model({"points": rows}, [source, node("Y", {"X": 1.0}, std, dim)])


def qam(order: int = 16) -> Array:
    """The points of square QAM, of shape (order, 2) and mean power 1."""
    side = math.isqrt(max(order, 0))
    if side < 2 or side**2 != order:
        raise ModelError(f"the order of square QAM must be 4, 16, 64 or another square: {order}")
    levels = np.arange(side) - (side - 1) / 2
    points = np.array([(real, imaginary) for real in levels for imaginary in levels])
    return points / np.sqrt(np.mean(np.sum(points**2, axis=1)))

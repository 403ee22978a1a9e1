"""Standard systems as model dicts, each with input X, output Y and the query I(X;Y).

`multipath`, `tanh_channel` and `linear_cascade` follow T. Wadayama, "Information Gradient for
Directed Acyclic Graphs".
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._model.build import model, node
from ._model.errors import ModelError
from ._model.files import Array

__all__ = [
    "constellation",
    "dense",
    "linear_cascade",
    "mixed_tanh",
    "multipath",
    "qam",
    "tanh_cascade",
    "tanh_channel",
]

DENSE_GAIN = 1.3  # Empirical: tanh is then far from linear, and not yet saturated.
DENSE_BIAS_STD = 0.2


def multipath(eta1: float = 1.0, eta2: float = 1.0) -> dict[str, Any]:
    """V1 = eta1 X + N, V2 = X + N, Y = eta2 V1 + V2 + N, with unit variances.

    Parameters
    ----------
    eta1, eta2 : float

    Returns
    -------
    dict
        A model with the parameters eta1 and eta2.

    Examples
    --------
    >>> from oracle import systems
    >>> systems.multipath(eta1=0.5)["params"]
    {'eta1': 0.5, 'eta2': 1.0}
    """
    paths = [node("V1", {"X": "eta1"}), node("V2", {"X": 1.0})]
    output = node("Y", {"V1": "eta2", "V2": 1.0})
    return model({"eta1": eta1, "eta2": eta2}, [node("X"), *paths, output])


def linear_cascade(eta: float = 1.0) -> dict[str, Any]:
    """V = eta X + N, Y = V + N, with unit variances.

    Parameters
    ----------
    eta : float

    Returns
    -------
    dict
        A model with the parameter eta.

    Examples
    --------
    >>> import oracle
    >>> round(oracle.solve(oracle.systems.linear_cascade()).gradient["eta"], 4)
    0.3333
    """
    return model({"eta": eta}, [node("X"), node("V", {"X": "eta"}), node("Y", {"V": 1.0})])


def tanh_channel(eta: float = 1.0, std: float = 0.5) -> dict[str, Any]:
    """Y = tanh(eta X) + N(0, std^2).

    Parameters
    ----------
    eta, std : float

    Returns
    -------
    dict
        A model with the parameter eta.

    Examples
    --------
    >>> import oracle
    >>> round(oracle.solve(oracle.systems.tanh_channel()).mi, 4)
    0.4635
    """
    return model({"eta": eta}, [node("X"), node("Y", {"X": "eta"}, std, activation="tanh")])


def tanh_cascade(a: float = 1.0, b: float = 1.5) -> dict[str, Any]:
    """V = tanh(a X) + N(0, 0.3^2), Y = tanh(b V) + N(0, 0.2^2).

    Parameters
    ----------
    a, b : float

    Returns
    -------
    dict
        A model with the parameters a and b.

    Examples
    --------
    >>> from oracle import systems
    >>> [node["name"] for node in systems.tanh_cascade()["nodes"]]
    ['X', 'V', 'Y']
    """
    hidden = node("V", {"X": "a"}, 0.3, activation="tanh")
    output = node("Y", {"V": "b"}, 0.2, activation="tanh")
    return model({"a": a, "b": b}, [node("X"), hidden, output])


def mixed_tanh(dim: int = 8, seed: int = 0) -> dict[str, Any]:
    """Y = Q tanh(eta * X) + N(0, 0.5^2 I): eta runs from 0.3 to 2, Q is random and orthogonal.

    Parameters
    ----------
    dim : int
    seed : int
        Draws Q.

    Returns
    -------
    dict
        A model with the parameter eta, a vector.

    Examples
    --------
    >>> from oracle import systems
    >>> systems.mixed_tanh(2)["params"]
    {'eta': [0.3, 2.0]}
    """
    mix = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    squashed = node("U", {"X": "eta"}, None, dim, activation="tanh")
    nodes = [node("X", dim=dim), squashed, node("Y", {"U": mix}, 0.5, dim)]
    return model({"eta": np.linspace(0.3, 2.0, dim)}, nodes)


def dense(sizes: Sequence[int], std: float, seed: int = 0) -> dict[str, Any]:
    """Layers tanh(W x + b) + N(0, std^2 I) on X ~ N(0, I), with random W and b.

    Parameters
    ----------
    sizes : sequence of int
        The dimensions of X, of the hidden nodes V1, V2, ... and of Y.
    std : float
        The standard deviation of every layer's noise.
    seed : int
        Draws the weights from N(0, 1.3^2 / fan-in), and the biases from N(0, 0.2^2).

    Returns
    -------
    dict
        A model with the parameters W1, b1, W2, b2, ...

    Examples
    --------
    >>> from oracle import systems
    >>> list(systems.dense([4, 16, 2], 0.3)["params"])
    ['W1', 'b1', 'W2', 'b2']
    """
    whole = np.ndim(sizes) == 1 and all(isinstance(size, int | np.integer) for size in sizes)
    if not whole or len(sizes) < 2 or min(sizes) < 1:
        raise ModelError(f"sizes must be two or more dimensions, such as [8, 8], not {sizes!r}")
    rng = np.random.default_rng(seed)
    params, nodes = {}, [node("X", dim=sizes[0])]
    for layer, (fan_in, dim) in enumerate(pairwise(sizes), start=1):
        weight, bias = f"W{layer}", f"b{layer}"
        params[weight] = rng.normal(0.0, DENSE_GAIN / math.sqrt(fan_in), (dim, fan_in))
        params[bias] = rng.normal(0.0, DENSE_BIAS_STD, dim)
        name = "Y" if layer == len(sizes) - 1 else f"V{layer}"
        inputs = {nodes[-1]["name"]: weight}
        nodes.append(node(name, inputs, std, dim, bias=bias, activation="tanh"))
    return model(params, nodes)


def constellation(points: ArrayLike, std: float) -> dict[str, Any]:
    """Y = X + N(0, std^2 I), with X uniform on the rows of the parameter "points".

    Parameters
    ----------
    points : array_like
        One row, or one number, for each point.
    std : float

    Returns
    -------
    dict
        A model with the parameter points.

    Examples
    --------
    >>> from oracle import systems
    >>> systems.constellation([-1.0, 1.0], 0.5)["params"]
    {'points': [[-1.0], [1.0]]}
    """
    rows = np.asarray(points)
    rows = rows.reshape(len(rows), -1)
    dim = rows.shape[1]
    source = node("X", std=None, dim=dim, points="points")
    return model({"points": rows}, [source, node("Y", {"X": 1.0}, std, dim)])


def qam(order: int = 16) -> Array:
    """The points of square QAM, with mean power 1.

    Parameters
    ----------
    order : int
        4, 16, 64 or another square.

    Returns
    -------
    ndarray
        Of shape (order, 2).

    Examples
    --------
    >>> from oracle import systems
    >>> systems.qam(4)[0].round(3)
    array([-0.707, -0.707])
    """
    side = math.isqrt(max(order, 0))
    if side < 2 or side**2 != order:
        raise ModelError(f"the order of square QAM must be 4, 16, 64 or another square: {order}")
    levels = np.arange(side) - (side - 1) / 2
    points = np.array([(real, imaginary) for real in levels for imaginary in levels])
    return points / np.sqrt(np.mean(np.sum(points**2, axis=1)))

"""The estimator's stages on fixed draws: node values, scores, cotangents and the VJP.

The VJP is written out by hand, so it owes nothing to automatic differentiation.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import softmax

from .. import systems
from .._build import model as build
from .._build import node as entry
from .._files import Array, plain
from .._linear import LinearGaussian
from .._model import ACTIVATIONS, Model, bias_vector, fold, noise_factor, weight_matrix
from .._parse import load_model

FORMAT = "igref-stages/1"

Names = tuple[str, ...]
Values = dict[str, Array]  # For each node, an array of shape (draws, dim).
Scores = Callable[[Names, Names], Callable[[Array, Array], Array]]
Term = tuple[int, Names, Names]  # (sign, target, given) stands for sign * s(target | given).

SLOPES: dict[str, Callable[[Array], Array]] = {
    "identity": np.ones_like,
    "tanh": lambda x: 1 - np.tanh(x) ** 2,
}


def staged_vectors() -> dict[str, dict[str, Any]]:
    """Small cases by name, each with fixed draws and what every stage makes of them.

    Returns
    -------
    dict
        For each name, a dict in the format "igref-stages/1".

    Examples
    --------
    >>> from oracle import kit
    >>> list(kit.staged_vectors()["multipath"])
    ['format', 'model', 'draws', 'values', 'scores', 'cotangents', 'vjp']
    """
    x, output = entry("X", dim=2), entry("Y", {"X": "H"}, "s", 3, bias="b")
    params = {"H": [[1.0, -0.5], [0.3, 0.8], [-0.7, 0.2]], "s": [0.5, 0.6, 0.7], "b": [1, 2, 3]}
    mac = [entry("X1"), entry("X2", std=1.5), entry("Y", {"X1": "a1", "X2": "a2"}, 0.5)]
    coloured = entry("Y", {"U": "W"}, None, 2, noise={"cov": [[0.5, 0.2], [0.2, 0.4]]})
    shared = [x, entry("U", {"X": "W"}, None, 2), coloured]
    multipath = systems.multipath(0.7, 1.3)
    linear = {
        "multipath": (multipath, "b"),
        "mimo": (build(params, [x, output]), "b"),
        "mac": (build({"a1": 0.8, "a2": 1.2}, mac, ["X1"], given=["X2"]), "b"),
        "shared-matrix": (build({"W": [[1.0, 0.4], [-0.2, 0.7]]}, shared), "b"),
        "internal-input": (multipath | {"query": {"a": ["V1"], "b": ["Y"], "given": []}}, "ba"),
        "internal-given": (multipath | {"query": {"a": ["X"], "b": ["Y"], "given": ["V1"]}}, "bc"),
    }
    staged = {
        name: _staged(system, LinearGaussian(system).score, sets)
        for name, (system, sets) in linear.items()
    }
    return staged | {"tanh": _staged(systems.tanh_channel(1.2, 0.5), _tanh_scores(1.2, 0.5), "b")}


def terms(model: Model, sets: str) -> list[Term]:
    """The scores in the cotangents of I(a; b | c) at some of the sets "b", "a" and "c"."""
    a, b, c = model.query.a, model.query.b, model.query.given
    table = {
        "b": [(1, b, a + c), (-1, b, c)],
        "a": [(1, a, b + c), (-1, a, c)],
        "c": [(1, c, a + b), (-1, c, a), (-1, c, b), (1, c, ())] if c else [],
    }
    return [term for name in sets for term in table[name]]


def linear_vjp(model: Model, used: list[Term], points: Array | None = None) -> dict[str, Array]:
    """The mean VJP of exact scores over rows of draws, with all nodes' draws side by side.

    It is quadratic in the n draws, so the default, the 2n points +-sqrt(n) e_i, is its expectation.
    """
    ends = np.cumsum([node.dim for node in model.nodes])
    if points is None:
        points = np.sqrt(ends[-1]) * np.vstack([np.eye(ends[-1]), -np.eye(ends[-1])])
    parts = zip(model.nodes, np.hsplit(points, ends[:-1]), strict=True)
    draws = {node.name: part for node, part in parts}
    return _run(model, draws, LinearGaussian(model).score, used)["vjp"]


def _run(model: Model, draws: Values, scores: Scores, used: list[Term]) -> dict[str, Any]:
    values, slopes = _forward(model, draws)
    count = len(next(iter(draws.values())))

    def side_by_side(names: Names) -> Array:
        return np.hstack([np.empty((count, 0)), *(values[name] for name in names)])

    evaluated = []
    cotangents: Values = {}
    for sign, target, given in used:
        score = scores(target, given)(side_by_side(target), side_by_side(given))
        evaluated.append({"of": target, "given": given, "sign": sign, "value": score})
        cuts = np.cumsum([values[name].shape[1] for name in target])[:-1]
        for name, part in zip(target, np.hsplit(score, cuts), strict=True):
            cotangents[name] = cotangents.get(name, 0.0) + sign * part
    vjp = _backward(model, draws, values, slopes, cotangents)
    return {"values": values, "scores": evaluated, "cotangents": cotangents, "vjp": vjp}


def _forward(model: Model, draws: Values) -> tuple[Values, Values]:
    """Each node's values, and the slope of its activation there."""
    values: Values = {}
    slopes: Values = {}
    for node in model.nodes:
        total = bias_vector(model, node) + sum(
            values[parent] @ weight_matrix(model, node, parent).T for parent in node.inputs
        )
        noise = draws[node.name] @ noise_factor(model, node).T
        values[node.name] = ACTIVATIONS[node.activation](total) + noise
        slopes[node.name] = SLOPES[node.activation](total)
    return values, slopes


def _backward(
    model: Model, draws: Values, values: Values, slopes: Values, cotangents: Values
) -> dict[str, Array]:
    """The mean over the draws of the sum over nodes of cotangent . d value / d parameter."""
    vjp = {name: np.zeros(value.shape) for name, value in model.params.items()}
    adjoint = {name: cotangents.get(name, 0 * value) / len(value) for name, value in values.items()}

    def add(field: Array | str | None, gradient: Array) -> None:
        if isinstance(field, str):
            vjp[field] += fold(gradient, vjp[field].shape)

    for node in reversed(model.nodes):
        add(node.std, adjoint[node.name].T @ draws[node.name])
        inner = adjoint[node.name] * slopes[node.name]
        add(node.bias, inner.sum(axis=0))
        for parent, weight in node.inputs.items():
            add(weight, inner.T @ values[parent])
            adjoint[parent] += inner @ weight_matrix(model, node, parent)
    return vjp


def _staged(system: dict[str, Any], scores: Scores, sets: str) -> dict[str, Any]:
    model, rng = load_model(system), np.random.default_rng(0)
    draws = {node.name: rng.normal(size=(5, node.dim)).round(3) for node in model.nodes}
    stages = _run(model, draws, scores, terms(model, sets))
    noisy = {entry["name"]: draws[entry["name"]] for entry in system["nodes"] if "noise" in entry}
    return plain({"format": FORMAT, "model": system, "draws": noisy, **stages})


def _tanh_scores(eta: float, std: float) -> Scores:
    """s(y | x) = (tanh(eta x) - y) / std^2, and s(y) is its mean over x given y."""

    def conditional(y: Array, x: Array) -> Array:
        return (np.tanh(eta * x) - y) / std**2

    def marginal(y: Array, _: Array) -> Array:
        x = np.linspace(-10.0, 10.0, 2001)
        posterior = softmax(-(x**2 + (std * conditional(y, x)) ** 2) / 2, axis=1)
        return np.sum(posterior * conditional(y, x), axis=1, keepdims=True)

    return lambda target, given: conditional if given else marginal

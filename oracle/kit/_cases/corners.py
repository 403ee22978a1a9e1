"""Cases for the features of the model file that ordinary systems leave out.

Values are drawn from ranges in which misreading the feature changes the answer at every seed.
"""

from typing import Any

import numpy as np

from ..._model.build import model, node
from .draw import Cases, Draw


def linear_corners(draw: Draw) -> Cases:
    return _queries(draw) | _linear_nodes(draw) | _parameters(draw)


def nonlinear_corners(draw: Draw) -> Cases:
    return _activations(draw) | _biases(draw) | _nonlinear_noises(draw) | _discrete_sources(draw)


def _queries(draw: Draw) -> Cases:
    gain, std, x = draw.gain, draw.std, node("X")

    def users(count: int, a: list[str], given: list[str]) -> dict[str, Any]:
        gains = {f"X{index}": f"g{index}" for index in range(1, count + 1)}
        nodes = [*map(node, gains), node("Y", gains, std())]
        return model({name: gain() for name in gains.values()}, nodes, a, given=given)

    def chain(*query: list[str]) -> dict[str, Any]:
        nodes = [x, node("V", {"X": "a"}, std()), node("Y", {"V": "b"}, std())]
        return model({"a": gain(), "b": gain()}, nodes, *query)

    views = [x, *(node(name, {"X": name.lower()}, std()) for name in ["U", "V", "Y"])]
    view_gains = {"u": gain() / 2, "v": gain() / 2, "y": gain()}
    collider = [x, node("Y"), node("S", {"X": "a", "Y": "b"}, std())]
    return {
        "given-two": users(3, ["X1"], ["X2", "X3"]),
        "given-three": users(5, ["X4", "X2"], ["X5", "X1", "X3"]),
        "given-two-internal": model(view_gains, views, given=["U", "V"]),
        "given-a-descendant": model({"a": gain(), "b": gain()}, collider, given=["S"]),
        "no-given-key": chain() | {"query": {"a": ["X"], "b": ["Y"]}},
        "output-first": chain(["Y"], ["X"]),
        "output-feeds-output": chain(["X"], ["Y", "V"]),
        "node-after-the-output": chain(["X"], ["V"]),
    }


def _linear_nodes(draw: Draw) -> Cases:
    gain, std, matrix, x = draw.gain, draw.std, draw.matrix, node("X", dim=2)

    def two_hops(hidden_std: Any, output_std: Any) -> dict[str, Any]:
        nodes = [x, node("V", {"X": "A"}, hidden_std, 2), node("Y", {"V": "d"}, output_std, 2)]
        return model({"A": _well_conditioned(draw), "d": gain(2)}, nodes)

    def channel(source: dict[str, Any]) -> dict[str, Any]:
        return model({"H": _well_conditioned(draw)}, [source, node("Y", {"X": "H"}, std(), 2)])

    affine = [x, node("Y", {"X": "H"}, std(), 3, bias="b")]
    offset = [x, node("Y", {"X": "H"}, std(), 2, bias=gain())]
    scaled = [x, node("V", {"X": gain() + 1}, std(), 2), node("Y", {"V": "g"}, 2 * std(), 2)]
    interferer = node("Z", std=[0.0, gain()], dim=2)
    jammed = [x, interferer, node("Y", {"X": "d", "Z": 1.0}, std(), 2)]
    tuned_source = [node("X", std="s", dim=2), node("Y", {"X": matrix(2, 2)}, std(), 2)]
    return {
        "matrix-and-bias": model({"H": matrix(3, 2), "b": gain(3)}, affine),
        "matrix-and-fixed-bias": model({"H": matrix(2, 2)}, offset),
        "number-times-identity": model({"g": gain()}, scaled),
        "zero-std-hidden": two_hops([0.0, gain()], std()),
        "zero-std-output": two_hops(std(), [gain(), 0.0]),
        "zero-std-source": model({"d": gain(2)}, jammed),
        "correlated-source": channel(node("X", dim=2, noise={"cov": _correlated(draw)})),
        "tuned-source": model({"s": std(2)}, tuned_source),
    }


def _parameters(draw: Draw) -> Cases:
    gain, std, x = draw.gain, draw.std, node("X")
    unused = {"spare": draw.matrix(2, 3), "g": gain(), "idle": gain()}
    both = [x, node("V", {"X": "p"}, std()), node("Y", {"V": 1.0}, "p")]
    fixed = model({}, [x, node("Y", {"X": gain()}, std())])
    return {
        "unused-parameters": model(unused, [x, node("Y", {"X": "g"}, std())]),
        "weight-and-std-in-one": model({"p": std()}, both),
        "no-params-key": {key: value for key, value in fixed.items() if key != "params"},
    }


def _activations(draw: Draw) -> Cases:
    gain, std, x = draw.gain, draw.std, node("X")
    relu = node("Y", {"X": "g"}, std(), bias="b", activation="relu")
    hidden = [x, node("U", {"X": "g"}, None, activation="relu"), node("Y", {"U": "h"}, std())]
    named = node("V", {"X": "g"}, None, activation="identity")
    identity = [x, named, node("Y", {"V": 1.0}, std(), activation="tanh")]
    source = node("X", std=std(), bias=gain() + 1, activation="tanh")
    on_source = [source, node("Y", {"X": "g"}, std(), activation="tanh")]
    return {
        "relu": model({"g": gain(), "b": gain() - 1}, [x, relu]),
        "relu-hidden": model({"g": gain(), "h": gain()}, hidden),
        "identity-by-name": model({"g": gain()}, identity),
        "activation-on-a-source": model({"g": gain() / 2}, on_source),
    }


def _biases(draw: Draw) -> Cases:
    gain, std, x, x2 = draw.gain, draw.std, node("X"), node("X", dim=2)

    def squashed(inputs: dict[str, Any], dim: int = 1, bias: Any = None) -> dict[str, Any]:
        return node("Y", inputs, std(), dim, bias=bias, activation="tanh")

    layer = {"W": draw.matrix(2, 1), "b": gain(2) * [0.5, -1]}
    wide = [x2, squashed({"X": "W"}, bias=gain(1))]
    constant = [x, node("K", std=None, bias=gain()), squashed({"X": "g", "K": 1.0})]
    return {
        "matrix-and-bias": model(layer, [x, squashed({"X": "W"}, 2, "b")]),
        "matrix-and-fixed-bias": model({"W": gain(1, 2) / 4}, wide),
        "one-bias-for-all": model({"b": gain()}, [x2, squashed({"X": gain(2)}, 2, "b")]),
        "biased-source": model({"m": gain()}, [node("X", bias="m"), squashed({"X": gain()})]),
        "constant-node": model({"g": gain() / 4}, constant),
    }


def _nonlinear_noises(draw: Draw) -> Cases:
    gain, std, x = draw.gain, draw.std, node("X")
    noise = {"cov": _correlated(draw) / 4}
    coloured = node("Y", {"X": "W"}, None, 2, activation="tanh", noise=noise)
    hidden = node("V", {"X": "g"}, [0.0, std()], 2, activation="tanh")
    partly_noisy = [node("X", dim=2), hidden, node("Y", {"V": 1.0}, std(), 2)]
    return {
        "coloured-noise": model({"W": gain(2, 1) * [[0.5], [-0.5]]}, [x, coloured]),
        "zero-std-hidden": model({"g": gain(2) / 2}, partly_noisy),
    }


def _discrete_sources(draw: Draw) -> Cases:
    gain, std = draw.gain, draw.std

    def symbols(name: str, points: Any, **more: Any) -> dict[str, Any]:
        return node(name, std=None, points=points, **more)

    def mac(*query: list[str]) -> dict[str, Any]:
        first = symbols("X1", [[-1.0], [1.0]], probs=[0.8, 0.2])
        second = symbols("X2", [[-1.0], [0.0], [1.5]])
        nodes = [first, second, node("Y", {"X1": "a1", "X2": "a2"}, 2 * std())]
        return model({"a1": gain(), "a2": gain()}, nodes, *query)

    shaped = [symbols("X", "points", probs=[0.7, 0.2, 0.1]), node("Y", {"X": 1.0}, std())]
    levels = (gain(3, 1) * [[-1], [0.2], [1]]).round(3)
    interfered = [node("X"), symbols("S", [[-1.0], [1.0]]), node("Y", {"X": "g", "S": "h"}, std())]
    users = [node("X"), symbols("S1", [[-1.0], [1.0]]), node("S2")]
    known = [*users, node("Y", {"X": "g", "S1": gain(), "S2": gain()}, std())]
    return {
        "unequal-probs-tuned-points": model({"points": levels}, shaped),
        "two-discrete-sum": mac(["X1", "X2"]),
        "two-discrete-one-given": mac(["X2"], ["Y"], ["X1"]),
        "two-discrete-interference": mac(["X1"]),
        "discrete-interference": model({"g": gain(), "h": gain()}, interfered),
        "given-two": model({"g": gain()}, known, given=["S1", "S2"]),
    }


def _well_conditioned(draw: Draw) -> Any:
    """A 2 by 2 matrix that is far from both singular and symmetric."""
    return (draw.gain(2, 2) * [[1, 0.5], [-0.5, 1]]).round(3)


def _correlated(draw: Draw) -> Any:
    """A 2 by 2 covariance with a correlation of 0.8."""
    stds = draw.gain(2)
    return (np.outer(stds, stds) * [[1, 0.8], [0.8, 1]]).round(6)

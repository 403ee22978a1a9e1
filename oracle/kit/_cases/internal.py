"""Nonlinear cases in which more than the output's own path carries the gradient.

Where a or given is an internal node, its scores enter the gradient too. On a linear graph those
are Gaussian, so only here does it show whether they are right. Values are drawn from ranges in
which Gaussian scores give a wrong answer, and in which the gradient stays large enough for 100,000
draws to get it to 2%.
"""

from typing import Any

from ..._model.build import model, node
from .draw import Cases, Draw


def nonlinear_internal(draw: Draw) -> Cases:
    return _internal_queries(draw) | _other_paths(draw)


def _internal_queries(draw: Draw) -> Cases:
    gain, x = draw.gain, node("X")

    def std(divisor: int, *shape: int) -> Any:
        return (draw.std(*shape) / divisor).round(3)

    def stage(noise: Any = "s", dim: int = 1) -> dict[str, Any]:
        return node("V", {"X": "a"}, noise, dim, activation="tanh")

    def output(inputs: dict[str, Any], noise: Any, dim: int = 1) -> dict[str, Any]:
        return node("Y", inputs, noise, dim, activation="tanh")

    def steep(*shape: int) -> dict[str, Any]:
        return {"a": (gain(*shape) + 0.7).round(3), "s": std(2, *shape)}

    cascade = [x, stage(), output({"V": 1.0}, std(3))]
    vectors = [node("X", dim=2), stage(dim=2), output({"V": 1.0}, std(3), 2)]
    fixed_noise = [x, stage(std(3)), output({"V": 2.0}, std(3))]
    symbols = [node("X", std=None, points=[[-1.0], [1.0]]), stage(), output({"V": 1.0}, std(3))]
    bypass = [x, stage(), output({"X": 2.0, "V": 1.0}, std(2))]
    side_view = [x, stage(), output({"X": 3.0}, std(2))]
    return {
        "input": model(steep(), cascade, ["V"]),
        "input-vector": model(steep(2), vectors, ["V"]),
        "input-with-fixed-noise": model({"a": (gain() / 3).round(3)}, fixed_noise, ["V"]),
        "input-after-symbols": model({"a": gain(), "s": std(2)}, symbols, ["V"]),
        "given": model({"a": gain(), "s": std(2)}, bypass, given=["V"]),
        "given-a-side-view": model({"a": gain(), "s": std(3)}, side_view, given=["V"]),
    }


def _other_paths(draw: Draw) -> Cases:
    gain, std, x = draw.gain, draw.std, node("X")

    def squashed(name: str, inputs: dict[str, Any]) -> dict[str, Any]:
        return node(name, inputs, std(), activation="tanh")

    twice = [x, squashed("V", {"X": "g"}), squashed("Y", {"V": "g"})]
    views = [x, squashed("Y1", {"X": "g"}), squashed("Y2", {"X": "h"})]
    tuned = [node("X", std="s"), squashed("Y", {"X": "g"})]
    return {
        "shared-gain": model({"g": gain()}, twice),
        "shared-gain-input": model({"g": gain()}, twice, ["V"]),
        "two-outputs": model({"g": gain(), "h": gain()}, views, b=["Y1", "Y2"]),
        "tuned-source": model({"s": std(), "g": gain()}, tuned),
    }

"""The gradient problems of the benchmark, each a function from a seed to a system and its truth."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from harness.checks import flat
from harness.models import model, node, truth

import numpy as np
from scipy import stats

import igref
import oracle
from oracle import systems


class Case(NamedTuple):
    system: tuple[Any, ...]
    true: np.ndarray
    true_error: Any = 0.0  # the truth's own error

    def off(self, g: igref.Estimate) -> float:
        """The distance from the truth, with the truth's own error taken out in squares."""
        return np.sqrt(max(np.sum((flat(g.value) - self.true) ** 2 - self.true_error**2), 0))


def answered(system: tuple[Any, ...], answer: oracle.Answer) -> Case:
    return Case(system, flat(answer.gradient), flat((answer.error or {})["gradient"]))


def solved(system: Any, seed: int = 0) -> Case:
    return Case(igref.from_model(system), flat(truth(system).gradient))


def mixed(channels: int, seed: int) -> Case:
    return solved(systems.mixed_tanh(channels, seed))


def sampled(sizes: list[int], std: float, rtol: float, seed: int) -> Case:
    layers = systems.dense(sizes, std, seed)
    return answered(igref.from_model(layers), oracle.simulate(layers, seed, rtol))


def faded(seed: int) -> Case:
    dag = igref.DAG()
    dag.source("X", igref.Normal(std=1.0))
    dag.source("H", stats.rayleigh())
    dag.node("Y", lambda p, x, h: p["eta"] * h * x, ["X", "H"], igref.Normal(std=0.5))
    true = stats.rayleigh().expect(lambda h: h**2 / (h**2 + 0.25))
    return Case((dag, {"eta": 1.0}, igref.MI("X", "Y", "H")), np.array([true]))


BYPASS = model(
    {"a": 1.2, "b": 0.5},
    node("X"),
    node("V", 0.5, 1, "tanh", X="a"),
    node("Y", 0.5, 1, "tanh", V="b", X=0.5),
)
BASIC: dict[str, Callable[[int], Case]] = {
    "multipath": partial(solved, systems.multipath()),
    **{f"tanh, η = {eta}": partial(solved, systems.tanh_channel(eta)) for eta in (0.5, 1, 2, 3)},
    "tanh, noise std 0.1": partial(solved, systems.tanh_channel(1, 0.1)),
    "tanh cascade": partial(solved, systems.tanh_cascade()),
}
SMALL: dict[str, Callable[[int], Case]] = {
    **BASIC,
    "bypass": partial(solved, BYPASS),
    "Rayleigh fading": faded,
    "16-QAM": partial(solved, systems.constellation(systems.qam(16), 0.05**0.5)),
}
LARGE: dict[str, Callable[[int], Case]] = {
    **{f"{n} mixed tanh": partial(mixed, n) for n in (8, 16, 64)},
    "dense 8 × 8, 0.3": partial(sampled, [8, 8], 0.3, 0.004),
    "4 inputs, 32 outputs, 0.3": partial(sampled, [4, 32], 0.3, 0.012),
    "4 inputs, 32 outputs, 0.5": partial(sampled, [4, 32], 0.5, 0.008),
    "dense 16 × 16, 0.4": partial(sampled, [16, 16], 0.4, 0.008),
    "two dense 4 × 4 layers, 0.3": partial(sampled, [4, 4, 4], 0.3, 0.004),
    "dense 32 × 32, 0.4": partial(sampled, [32, 32], 0.4, 0.013),
}

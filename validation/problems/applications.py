"""The paper's applications at real size: each has many random inputs, and a few nats to carry."""

from collections.abc import Callable
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np

from .standard import Standard, symbols

Make = Callable[[np.random.Generator], Standard]


def layers(rng: np.random.Generator, *sizes: int) -> dict[str, np.ndarray]:
    """The weights and biases of an MLP with one hidden layer."""
    inputs, hidden, outputs = sizes
    return {
        "W1": rng.standard_normal((inputs, hidden)) / np.sqrt(inputs),
        "b1": 0.1 * rng.standard_normal(hidden),
        "W2": rng.standard_normal((hidden, outputs)) / np.sqrt(hidden),
    }


def mlp(p: Any, x: Any, bend: Callable[[Any], Any] = anp.tanh) -> Any:
    return anp.dot(bend(anp.dot(x, p["W1"]) + p["b1"]), p["W2"])


def encoder(
    rng: np.random.Generator, classes: int = 8, width: int = 12, hidden: int = 22, uses: int = 3
) -> Standard:
    """Semantic communication: a class shows in a noisy feature, which an MLP sends."""
    centres = rng.standard_normal((classes, width))

    def f(p: Any, x: Any, clutter: Any) -> Any:
        return mlp(p, centres[x[:, 0].astype(int)] + 0.7 * clutter)

    sources = {"x": np.arange(float(classes))[:, None], "clutter": width}
    return Standard(f, layers(rng, width, hidden, uses), sources, 0.4)


def sensor_network(
    rng: np.random.Generator, count: int = 40, channels: int = 2, unknowns: int = 1
) -> Standard:
    """Noisy sensors that saturate, each with a gain, summed over the air."""
    views = rng.uniform(0.5, 1.5, (unknowns, count)) * rng.choice([-1, 1], (unknowns, count))
    paths = rng.standard_normal((count, channels)) / np.sqrt(count)

    def f(p: Any, x: Any, hiss: Any) -> Any:
        return anp.dot(p["gains"] * np.tanh(x @ views + hiss), paths)

    sources = {"x": unknowns, "hiss": count}
    return Standard(f, {"gains": rng.uniform(0.5, 1.5, count)}, sources, 0.4)


def emitters(rng: np.random.Generator) -> Standard:
    """Where to put 8 sensors for 2 emitters in the plane."""

    def f(p: Any, x: Any) -> Any:
        squares = [
            (x[:, [i]] - p["places"][:, 0]) ** 2 + (x[:, [i + 1]] - p["places"][:, 1]) ** 2
            for i in (0, 2)
        ]
        return anp.log(0.1 + sum(1 / (0.05 + each) for each in squares))

    return Standard(f, {"places": rng.standard_normal((8, 2))}, {"x": 4}, 0.5)


def bottleneck(rng: np.random.Generator, *sizes: int, std: float) -> Standard:
    """What a noisy layer of a relu network keeps of its input."""
    relu = partial(anp.maximum, 0)
    return Standard(lambda p, x: mlp(p, x, relu), layers(rng, *sizes), {"x": sizes[0]}, std)


def overloaded(rng: np.random.Generator, users: int = 16, channels: int = 3) -> Standard:
    """Binary users share a few channels, each through an amplifier that saturates."""

    def f(p: Any, x: Any) -> Any:
        return anp.tanh(anp.dot(x, p["F"]))

    spreading = rng.standard_normal((users, channels)) / np.sqrt(users)
    return Standard(f, {"F": spreading}, {"x": symbols([-1, 1], users)}, 0.25)


APPLICATIONS: dict[str, Make] = {
    "encoder: 8 classes, 352 weights": encoder,
    "encoder: 16 classes, 4,992 weights": partial(encoder, classes=16, width=59, hidden=78, uses=4),
    "10 sensors, 2 channels": partial(sensor_network, count=10),
    "40 sensors, 2 channels": sensor_network,
    "100 sensors, 2 channels": partial(sensor_network, count=100),
    "60 sensors of 2 unknowns, 4 channels": partial(
        sensor_network, count=60, channels=4, unknowns=2
    ),
    "8 sensors for 2 emitters": emitters,
    "relu network 10 → 16 → 4": lambda rng: bottleneck(rng, 10, 16, 4, std=0.35),
    "relu network 100 → 46 → 4": lambda rng: bottleneck(rng, 100, 46, 4, std=0.25),
    "16 binary users, 3 channels": overloaded,
}

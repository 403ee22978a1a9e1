"""Encoders to train, each for `igref.maximize` and for its rival, a decoder loop in PyTorch."""

import importlib
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

import igref

from .applications import layers, mlp
from .standard import Standard

# The rival's settings. Its rate is the best of RATES for each encoder, and one run is timed.
STEPS, BATCH, DECODER_WIDTH, RATES = 1500, 512, 64, (0.003, 0.01, 0.03)


class Encoder(NamedTuple):
    """A class shows in a noisy feature, which an MLP sends over a few noisy channel uses."""

    centres: np.ndarray  # of each class's features
    clutter: float  # the features' std about those
    params: dict[str, np.ndarray]
    std: float  # of the channel's noise
    ball: float | None  # the limit on the weights' power. Without one, the signal's power is 1

    def send(self, p: Any, x: Any, clutter: Any) -> Any:
        signal = mlp(p, self.centres[x[:, 0].astype(int)] + self.clutter * clutter)
        return signal if self.ball else signal / anp.sqrt(anp.mean(signal**2))

    @property
    def standard(self) -> Standard:
        classes, width = self.centres.shape
        sources = {"x": np.arange(float(classes))[:, None], "clutter": width}
        return Standard(self.send, self.params, sources, self.std)

    def maximized(self, seed: int, **options: Any) -> igref.Optimum:
        ball = igref.Ball(self.ball) if self.ball else None
        return igref.maximize(*self.standard.system, constraint=ball, rng=seed, **options)

    def value(self, params: Any) -> float:
        """The information by the engine, on the same draws for any `params`."""
        dag, _, objective = self.standard.system
        return igref.mutual_information(dag, params, objective, rng=0).value

    def trained_with_a_decoder(self, rate: float, seed: int) -> dict[str, np.ndarray]:
        """Adam on a decoder's cross-entropy, at a rate that falls as a cosine."""
        torch = importlib.import_module("torch")
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        as_tensor = partial(torch.tensor, dtype=torch.float32)
        centres, (classes, width) = as_tensor(self.centres), self.centres.shape
        p = {name: as_tensor(value, requires_grad=True) for name, value in self.params.items()}
        sizes = p["W2"].shape[1], DECODER_WIDTH, DECODER_WIDTH, classes
        first, second, last = (torch.nn.Linear(*pair) for pair in pairwise(sizes))
        decoder = torch.nn.Sequential(first, torch.nn.ReLU(), second, torch.nn.ReLU(), last)
        adam = torch.optim.Adam([*p.values(), *decoder.parameters()], rate)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, STEPS)
        for _ in range(STEPS):
            labels = torch.randint(classes, (BATCH,))
            features = centres[labels] + self.clutter * torch.randn(BATCH, width)
            signal = torch.tanh(features @ p["W1"] + p["b1"]) @ p["W2"]
            if not self.ball:
                signal = signal / signal.square().mean().sqrt()
            received = signal + self.std * torch.randn_like(signal)
            adam.zero_grad()
            torch.nn.functional.cross_entropy(decoder(received), labels).backward()
            adam.step()
            schedule.step()
            if self.ball:
                with torch.no_grad():
                    power = sum(value.square().sum() for value in p.values())
                    scale = min(self.ball / float(power), 1) ** 0.5
                    for value in p.values():
                        value *= scale
        return {name: value.detach().double().numpy() for name, value in p.items()}


def encoder(
    rng: np.random.Generator,
    classes: int,
    sizes: tuple[int, int, int],
    clutter: float,
    std: float,
    in_a_ball: bool = True,
) -> Encoder:
    """A random one. Its ball is that on which it starts."""
    params = layers(rng, *sizes)
    power = sum(np.sum(value**2) for value in params.values())
    centres = rng.standard_normal((classes, sizes[0]))
    return Encoder(centres, clutter, params, std, power if in_a_ball else None)


ENCODERS: dict[str, Callable[[np.random.Generator], Encoder]] = {
    "8 classes, 352 weights in a ball": lambda rng: encoder(rng, 8, (12, 22, 3), 1.0, 1.5),
    "16 classes, 4,992 weights in a ball": lambda rng: encoder(rng, 16, (59, 78, 4), 2.0, 4.0),
    "10 classes, 1,104 weights, unit power": lambda rng: encoder(
        rng, 10, (20, 48, 2), 1.2, 0.2, in_a_ball=False
    ),
    "64 classes, 2,368 weights, unit power": lambda rng: encoder(
        rng, 64, (32, 64, 4), 0.7, 0.2, in_a_ball=False
    ),
}

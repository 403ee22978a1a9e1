"""How our learners train the paper's network: its inputs, its start, its size and its steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..common.arguments import positive
from ..method.learner import Batch, Samples
from ..method.network import Weights, train, uniform_start
from ..model.draws import CHUNK_NUMBERS
from ..model.params import Array
from .whitening import TAIL

# All empirical. A fourfold effort takes about four times as long.
BATCH = 256  # pairs in a training step
START_PAIRS = 2048  # pairs that the first layer is fitted to
DATA_DIMENSIONS, NETWORK_DIMENSIONS = 8, 16  # beyond these, the data and the network stop growing
WIDTH_POWER = 0.25  # the width grows like this power of the effort, and the steps like the rest
NARROWEST = 0.25  # the effort below which the width stops falling
MOST_GROWTH = 64  # the largest factor on the number of samples
COLD_RATE, WARM_RATE = 1.6, 0.5  # the peak learning rate, times the width
FASTEST_RATE = 0.03
WARM_UP = 0.05  # the fraction of the steps over which the rate rises
SHARPEST = 8  # how much steeper than 1 a first-layer unit may be, for one input


@dataclass(frozen=True)
class NetworkLearner:
    """A learner's budget for a scalar at effort 1."""

    steps: int = 200
    width: int = 64
    samples: int = 2**14
    refines: ClassVar[bool] = True
    _pace: ClassVar[float] = 1.0  # a factor on the learning rate

    def __post_init__(self) -> None:
        for setting in ("steps", "width", "samples"):
            positive(getattr(self, setting), setting)

    def _growth(self, samples: Samples) -> tuple[float, float]:
        """The dimensions that the data and the network are sized for."""
        return min(samples.dim, DATA_DIMENSIONS), min(samples.dim, NETWORK_DIMENSIONS)

    def _draw(self, samples: Samples) -> Batch:
        rows = self.samples * min(samples.effort * self._growth(samples)[0], MOST_GROWTH)
        return samples.draw(int(max(BATCH, min(rows, CHUNK_NUMBERS / samples.dim))))

    def _train(
        self,
        samples: Samples,
        loss: Callable[[Weights], Array],
        inputs: np.ndarray,
        outputs: int,
        warm: Weights | None,
    ) -> Weights:
        """Minimise `loss`, from the `warm` weights or else from a start that suits the `inputs`."""
        dim = self._growth(samples)[1]
        steps = int(np.ceil(self.steps * np.sqrt(dim) * samples.effort ** (1 - WIDTH_POWER)))
        if warm:
            weights, rate = warm, WARM_RATE / warm[0].shape[1]
        else:
            width = int(np.ceil(self.width * max(dim * samples.effort, NARROWEST) ** WIDTH_POWER))
            weights = fitted_start(inputs, width, outputs, samples.rng)
            rate = min(COLD_RATE / width, FASTEST_RATE)
        return train(loss, weights, cosine(self._pace * rate, steps))


def cosine(rate: float, steps: int) -> np.ndarray:
    """Learning rates that warm up linearly to `rate`, then fall to zero along a cosine."""
    t = (np.arange(steps) + 0.5) / steps
    return rate * np.minimum(t / WARM_UP, 0.5 + 0.5 * np.cos(np.pi * t))


def fitted_start(x: np.ndarray, width: int, outputs: int, rng: np.random.Generator) -> Weights:
    """A data-dependent initialisation of two hidden layers, with the output zero.

    Each first-layer unit bends at a sample, and some do so sharply.
    """
    dim = x.shape[1]
    _, second, last = uniform_start([dim, width, width, outputs], rng)
    sharpness = np.geomspace(1, 1 + SHARPEST / dim, width)
    first = rng.standard_normal((dim, width))
    first *= sharpness / np.linalg.norm(first, axis=0)
    biases = -np.sum(x[rng.integers(len(x), size=width)] * first.T, axis=1)
    second[:-1] *= 2 / sharpness[:, None]
    return [np.vstack([first, biases]).astype(np.float32), second, 0 * last]


def squash(*columns: np.ndarray) -> np.ndarray:
    """A network's input: nearly unchanged in the bulk, logarithmic in the tails."""
    return TAIL * np.arcsinh(np.hstack(columns, dtype=np.float32) / TAIL)

"""How a network's data, size and training grow with the dimension and the effort."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..common.arguments import positive
from ..method.learner import Batch
from ..model.params import Array
from .network import Weights, train
from .optimisers import cosine
from .refinements.rotation import RotatedAdam
from .refinements.start import fitted_start
from .samples import Samples

# All empirical. A fourfold effort takes about four times as long.
BATCH = 256  # pairs a training step
START_PAIRS = 2048  # that the first layer is fitted to
DATA_DIMENSIONS, NETWORK_DIMENSIONS = 8, 16  # beyond these, the data and the network stop growing
STEPS_POWER, WIDTH_POWER = 0.75, 0.25  # of the effort
NARROWEST = 0.25  # the effort below which the width stops falling
MOST_GROWTH = 64  # of the samples
MOST_NUMBERS = 2**22  # in the columns of y that are drawn, 32 MiB
COLD_RATE, WARM_RATE = 1.6, 0.5  # the peak learning rate, times the width
FASTEST_RATE = 0.03


@dataclass(frozen=True)
class NetworkLearner:
    """A learner's budget for a scalar at effort 1."""

    steps: int = 200
    width: int = 64
    samples: int = 2**14
    refines: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for setting in ("steps", "width", "samples"):
            positive(getattr(self, setting), setting)

    def _growth(self, samples: Samples) -> tuple[float, float]:
        """The dimensions that the data and the network are sized for."""
        return min(samples.dim, DATA_DIMENSIONS), min(samples.dim, NETWORK_DIMENSIONS)

    def _draw(self, samples: Samples) -> Batch:
        rows = self.samples * min(samples.effort * self._growth(samples)[0], MOST_GROWTH)
        return samples.draw(int(max(BATCH, min(rows, MOST_NUMBERS / samples.dim))))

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
        steps = int(np.ceil(self.steps * np.sqrt(dim) * samples.effort**STEPS_POWER))
        if warm:
            weights, rate = warm, WARM_RATE / warm[0].shape[1]
        else:
            width = int(np.ceil(self.width * max(dim * samples.effort, NARROWEST) ** WIDTH_POWER))
            weights = fitted_start(inputs, width, outputs, samples.rng)
            rate = min(COLD_RATE / width, FASTEST_RATE)
        return train(loss, weights, cosine(rate, steps), RotatedAdam)

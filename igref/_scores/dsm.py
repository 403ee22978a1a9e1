"""Denoising score matching, the default learner, and sliced score matching, its limit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import autograd.numpy as anp
import numpy as np

from .._params import Array, positive
from .._samples import Batch, Samples, Score
from .mixture import guarded
from .network import Weights, cosine, fitted_start, mlp, train
from .readout import NetworkScore, Pairs, solve_head, squash
from .whiten import Whitening, whiten

BATCH = 256  # pairs a training step


@dataclass(frozen=True)
class NetworkLearner:
    """A learner's budget for a scalar at effort 1. It grows with the dimension and the effort."""

    steps: int = 200
    width: int = 64
    samples: int = 2**14
    refines: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for setting in ("steps", "width", "samples"):
            positive(getattr(self, setting), setting)

    def _draw(self, samples: Samples) -> Batch:
        growth = min(samples.effort * min(samples.dim, 8), 64)
        return samples.draw(max(256, int(self.samples * growth)))

    def _train(
        self,
        samples: Samples,
        loss: Callable[[Weights], Array],
        inputs: np.ndarray,
        outputs: int,
        weights: Weights | None,
    ) -> Weights:
        """Minimise `loss`, from the warm `weights` or else from a start that suits the `inputs`."""
        dim = min(samples.dim, 16)
        steps = int(np.ceil(self.steps * dim**0.5 * samples.effort**0.75))
        if weights:
            return train(loss, weights, cosine(0.5 / weights[0].shape[1], steps))
        width = int(np.ceil(self.width * max(dim * samples.effort, 0.25) ** 0.25))
        weights = fitted_start(inputs, width, outputs, samples.rng)
        return train(loss, weights, cosine(min(1.6 / width, 0.03), steps))


class DSM(NetworkLearner):
    """Denoising score matching: where y = m + Z, the score is the regression of -Σ⁻¹Z on y.

    Z is the nodes' own Gaussian noise, so nothing is blurred. Where there is none to use, this is
    `Sliced`. The network sees whitened values in antithetic pairs, and its last layer is solved.
    """

    def __call__(self, samples: Samples) -> Score:
        if samples.known:
            return samples.known
        batch = self._draw(samples)
        whitening = whiten(samples, batch)
        coarse, fine = _pairs(samples, batch, whitening)
        weights = self._hidden_layers(samples, coarse, getattr(samples.previous, "weights", None))
        return guarded(NetworkScore(whitening, weights, solve_head(weights, fine)), samples, batch)

    def _hidden_layers(self, samples: Samples, pairs: Pairs, warm: Weights | None) -> Weights:
        n, d = pairs.m.shape

        def loss(weights: Weights) -> Array:
            u, x, t = pairs.unfold(samples.rng.integers(n // 2, size=BATCH))
            inputs = squash(u, x)
            score = mlp(weights, inputs) - inputs[:, :d]
            return anp.sum((score - t.astype(np.float32)) ** 2) / len(u)

        return self._train(samples, loss, squash(*pairs.unfold(slice(2048))[:2]), d, warm)


class Sliced(DSM):
    """Sliced score matching, which needs nothing but samples of y.

    It minimises E[‖s‖² + 2·vᵀ(∇s)v] over random signs v. With a central difference of step h for
    the derivative, that is the denoising loss on the pairs y ± h·v with targets ∓v/h.
    """

    def __call__(self, samples: Samples) -> Score:
        return super().__call__(replace(samples, noise=None))


def _pairs(samples: Samples, batch: Batch, whitening: Whitening) -> tuple[Pairs, Pairs]:
    """Regression data for the hidden layers, and for the last layer."""
    u, x = whitening(batch.y, batch.c)
    if samples.noise is not None:
        factor = samples.noise @ whitening.matrix
        sizes = np.linalg.svd(factor, compute_uv=False)
        # Pairs cancel the target's 1/σ only if the noise is about as large in every direction.
        if sizes[-1] > max(sizes[0] / 10, 1e-3):
            e = batch.z @ factor
            pairs = Pairs(u - e, e, -batch.z @ np.linalg.inv(factor).T, x)
            return pairs, pairs
    # Slices. A wide step keeps the training stable; a narrow one leaves no blur in the result.
    v = np.sign(batch.spare)
    coarse, fine = (Pairs(u, h * v, -v / h, x) for h in (0.03, 0.001))
    return coarse, fine

"""Denoising score matching.

If y = m + z @ L, with z standard normal and independent of m and c, then

    s(y|c) = E[-z @ L⁻ᵀ | y, c].

So the score is the regression of the noise's own score on y and c.
"""

import autograd.numpy as anp
import numpy as np

from ..method.learner import Batch, Score
from ..model.params import Array
from .budget import BATCH, NetworkLearner
from .network import Weights, mlp
from .pairs import Pairs, squash
from .refinements.head import NetworkScore, solve_head
from .refinements.mixture import checked_for_modes
from .refinements.whitening import Whitening, whiten
from .samples import Samples

# All empirical, in whitened units.
ROUNDNESS, QUIETEST = 0.1, 1e-3  # the least of the noise in any direction: relative, and absolute
WIDE_SLICE, NARROW_SLICE = 0.03, 0.001  # one keeps the training stable, one leaves no blur


class DSM(NetworkLearner):
    """Denoising score matching, with a network of two hidden layers.

    It denoises the nodes' own Gaussian noise, so nothing is blurred. Where there is none to use,
    this is `Sliced`. Unlike the default, it trains a network on a linear graph too.

    Parameters
    ----------
    steps, width, samples : int
        Training steps, units a layer, and samples, for a scalar score at effort 1. Each grows
        with the dimension and the effort.

    Examples
    --------
    >>> import igref, oracle
    >>> system = igref.from_model(oracle.systems.tanh_channel())
    >>> g = igref.information_gradient(*system, scores=igref.DSM(), rng=0)
    >>> round(g.value["eta"], 2), g.methods["s(Y)"]
    (0.25, 'network')
    """

    def __call__(self, samples: Samples) -> Score:
        if samples.known:
            return samples.known
        batch = self._draw(samples)
        whitening = whiten(samples, batch)
        for_training, for_head = regression(samples, batch, whitening)
        warm = getattr(samples.previous, "weights", None)
        weights = self._hidden_layers(samples, for_training, warm)
        network = NetworkScore(whitening, weights, solve_head(weights, for_head))
        return checked_for_modes(network, samples, batch)

    def _hidden_layers(self, samples: Samples, pairs: Pairs, warm: Weights | None) -> Weights:
        """Least squares on the first half of the pairs. The network learns s(u|x) + u."""
        n, d = pairs.m.shape

        def loss(weights: Weights) -> Array:
            u, x, target = pairs.unfold(samples.rng.integers(n // 2, size=BATCH))
            inputs = squash(u, x)
            residual = mlp(weights, inputs) - (inputs[:, :d] + target.astype(np.float32))
            return anp.sum(anp.square(residual)) / len(u)

        return self._train(samples, loss, squash(*pairs.unfold(slice(8 * BATCH))[:2]), d, warm)


def regression(samples: Samples, batch: Batch, whitening: Whitening) -> tuple[Pairs, Pairs]:
    """The points and their targets in whitened units: for the hidden layers, and for the last."""
    u, x = whitening(batch.y, batch.c)
    if samples.noise is not None:
        factor = samples.noise @ whitening.matrix
        sizes = np.linalg.svd(factor, compute_uv=False)
        # A pair cancels the target's 1/σ only if the noise is about as large in every direction.
        if sizes[-1] > max(ROUNDNESS * sizes[0], QUIETEST):
            noise = batch.z @ factor
            pairs = Pairs(u - noise, noise, -batch.z @ np.linalg.inv(factor).T, x)
            return pairs, pairs
    signs = np.sign(batch.spare)  # sliced score matching: see `Sliced`
    wide, narrow = (Pairs(u, h * signs, -signs / h, x) for h in (WIDE_SLICE, NARROW_SLICE))
    return wide, narrow

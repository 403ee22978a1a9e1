"""Denoising score matching.

If y = m + z @ L, with z standard normal and independent of m and c, then

    s(y|c) = E[-z @ L⁻ᵀ | y, c].

So the score is the regression of the noise's own score on y and c.
"""

import autograd.numpy as anp
import numpy as np

from ..method.learner import Batch, Score
from ..model.params import Array
from .budget import BATCH, START_PAIRS, NetworkLearner
from .network import Weights, mlp
from .pairs import Pairs, squash
from .refinements.baseline import Baseline, baseline_of
from .refinements.head import NetworkScore, solve_head
from .refinements.mixture import checked_for_modes
from .samples import Samples

WIDE_SLICE, NARROW_SLICE = 0.03, 0.001  # one keeps training stable, one leaves no blur; empirical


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
        baseline = baseline_of(samples, batch)  # a rough score; the network learns the rest
        if baseline.noise is None:
            pairs, fine = slices(batch, baseline, WIDE_SLICE), slices(batch, baseline, NARROW_SLICE)
        else:
            pairs = fine = denoising(batch, baseline, baseline.noise)
        weights = self._hidden_layers(samples, pairs, getattr(samples.previous, "weights", None))
        network = NetworkScore(baseline, weights, solve_head(weights, fine))
        return checked_for_modes(network, samples, batch)

    def _hidden_layers(self, samples: Samples, pairs: Pairs, warm: Weights | None) -> Weights:
        """Least squares on the first half of the pairs."""

        def loss(weights: Weights) -> Array:
            u, x, target = pairs.unfold(samples.rng.integers(len(pairs.x) // 2, size=BATCH))
            residual = mlp(weights, squash(u, x)) - target.astype(np.float32)
            return anp.sum(anp.square(residual)) / len(u)

        inputs = squash(*pairs.unfold(slice(START_PAIRS))[:2])
        return self._train(samples, loss, inputs, samples.dim, warm)


def denoising(batch: Batch, baseline: Baseline, noise: np.ndarray) -> Pairs:
    """The points m ± z @ L, with the targets ∓z @ L⁻ᵀ. All in the baseline's whitened units."""
    u, x = baseline.whitening(batch.y, batch.c)
    factor = noise @ baseline.whitening.matrix
    points = np.stack([u, u - 2 * batch.z @ factor])
    target = -batch.z @ np.linalg.inv(factor).T
    return Pairs(points, np.stack([target, -target]) - baseline.on_pairs(points, batch), x)


def slices(batch: Batch, baseline: Baseline, h: float) -> Pairs:
    """Without noise to denoise: the points u ± h·v for random signs v, with the targets ∓v/h."""
    u, x = baseline.whitening(batch.y, batch.c)
    signs = np.stack([np.sign(batch.spare), -np.sign(batch.spare)])
    points = u + h * signs
    return Pairs(points, -signs / h - baseline.on_pairs(points, batch), x)

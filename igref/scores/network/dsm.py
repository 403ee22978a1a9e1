"""The paper's denoising score matching, on a better problem.

The paper adds noise, and so learns a blurred score. But if y = m + z @ L already, with z standard
normal and independent of m and c, then s(y|c) = E[-z @ L⁻ᵀ | y, c], with no blur. The network
learns what a rough baseline leaves of that, and its last layer is then solved exactly.
"""

import numpy as np

from ...method.learner import Batch, Samples
from ...method.network import Weights
from ...method.recipe import dsm_loss
from ...model.params import Array
from ..fit import Fit, as_fit
from ..training import BATCH, START_PAIRS, NetworkLearner, squash
from .baseline import Baseline, baseline_of
from .head import NetworkScore, solve_head
from .pairs import Pairs

WIDE_SLICE, NARROW_SLICE = 0.03, 0.001  # one keeps training stable, one leaves no blur; empirical


class DSM(NetworkLearner):
    """Denoising score matching, with a network of two hidden layers.

    It denoises the nodes' own Gaussian noise, so nothing is blurred. Where there is none to use,
    this is `Sliced`. It trains a network even where the default would take the Gaussian mixture,
    which then checks that network, and stands in with a warning if it is far off.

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

    def __call__(self, samples: Samples) -> Fit:
        if samples.known:
            return as_fit(samples.known)
        batch = self._draw(samples)
        baseline = baseline_of(samples, batch)  # a rough score; the network learns the rest
        if baseline.noise is None:
            pairs, fine = slices(batch, baseline, WIDE_SLICE), slices(batch, baseline, NARROW_SLICE)
        else:
            pairs = fine = denoising(batch, baseline, baseline.noise)
        previous = samples.previous.score if isinstance(samples.previous, Fit) else None
        warm = previous.weights if isinstance(previous, NetworkScore) else None
        weights = self._hidden_layers(samples, pairs, warm)
        network = NetworkScore(baseline, weights, solve_head(weights, fine))
        return Fit(
            "inversion and network" if baseline.inversion else "network",
            network,
            learned=True,
            sliced=baseline.noise is None,
            with_draws=network.with_draws if baseline.inversion else None,
        )

    def _hidden_layers(self, samples: Samples, pairs: Pairs, warm: Weights | None) -> Weights:
        """The network, trained by least squares on the first half of the pairs."""

        def loss(weights: Weights) -> Array:
            u, x, target = pairs.unfold(samples.rng.integers(len(pairs.x) // 2, size=BATCH))
            return dsm_loss(weights, squash(u, x), target)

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
    """Sliced score matching: the points u ± h·v for random signs v, with the targets ∓v/h."""
    u, x = baseline.whitening(batch.y, batch.c)
    signs = np.stack([np.sign(batch.spare), -np.sign(batch.spare)])
    points = u + h * signs
    return Pairs(points, -signs / h - baseline.on_pairs(points, batch), x)

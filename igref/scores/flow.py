"""Flow matching, converted to a score."""

import autograd.numpy as anp
import numpy as np

from ..method.learner import Samples
from ..method.network import Weights, mlp
from ..model.params import Array
from .network import DSM, Pairs
from .training import BATCH, START_PAIRS, squash

LATE = 3  # times are drawn as a uniform to this power from the end, where the score is; empirical


class Flow(DSM):
    """Learn the velocity of the straight paths from noise z to data m, w = τ·m + (1 - τ)·z.

    The velocity v = E[m - z | w] gives the score of w: s = (τ·v - w) / (1 - τ). And w/τ is m
    plus noise of size (1 - τ)/τ, so the data sit at the τ where that is their own noise. There the
    last layer is solved, as in DSM: the conversion is affine, so regressing v or s is one problem.

    Parameters
    ----------
    steps, width, samples : int
        As for `DSM`.

    Examples
    --------
    >>> import igref, oracle
    >>> system = igref.from_model(oracle.systems.tanh_channel())
    >>> g = igref.information_gradient(*system, scores=igref.Flow(), rng=0)
    >>> round(g.value["eta"], 2)
    0.25
    """

    def _hidden_layers(self, samples: Samples, pairs: Pairs, warm: Weights | None) -> Weights:
        (_, n, d), rng, signals = pairs.u.shape, samples.rng, pairs.u.mean(axis=0)
        sigma = float(np.sqrt(np.mean((pairs.u[0] - signals) ** 2)))
        end = 1 / (1 + sigma)

        def batch(size: int) -> tuple[np.ndarray, np.ndarray]:
            """Network inputs, and the velocity's departure from that of Gaussian data."""
            rows = np.tile(rng.integers(n // 2, size=size), 2)
            tau = np.tile(end * (1 - rng.random((size, 1)) ** LATE), (2, 1))
            m, z = signals[rows], np.kron([[1], [-1]], rng.standard_normal((size, d)))
            w, power = tau * m + (1 - tau) * z, max(1 - sigma**2, 0)
            variance = tau**2 * power + (1 - tau) ** 2
            gaussian = w * (tau * power - (1 - tau)) / variance
            inputs = squash(w / np.sqrt(variance), pairs.x[rows], end - tau)
            return inputs, (m - z - gaussian).astype(np.float32)

        def loss(weights: Weights) -> Array:
            inputs, velocity = batch(BATCH)
            return anp.sum((mlp(weights, inputs) - velocity) ** 2) / len(inputs)

        if warm:
            warm = [np.insert(warm[0], -1, 0, axis=0), *warm[1:]]
        first, *rest = self._train(samples, loss, batch(START_PAIRS)[0], d, warm)
        return [np.delete(first, -2, axis=0), *rest]  # at the end, the time input is zero

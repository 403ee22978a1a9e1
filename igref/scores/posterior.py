"""The posterior form of the score difference (the paper's Remark 1)."""

from dataclasses import replace

import autograd.numpy as anp
import numpy as np
from autograd import grad
from autograd.scipy.special import logsumexp
from scipy.spatial.distance import cdist

from ..common.precision import SINGLE
from ..method.learner import Batch, Samples
from ..method.network import Weights, mlp
from ..model.params import Array
from .fit import Fit
from .network import DSM
from .training import BATCH, START_PAIRS, NetworkLearner, squash
from .whitening import whiten

# All empirical.
COMPONENTS = 6  # Gaussians in the mixture density network
MOST_VALUES, FEWEST_REPEATS = 256, 16  # the limits within which a column counts as discrete
MORE_EFFORT = 4  # the factor on DSM's effort, as the bias is of first order
MOST_LOG_STD = 5


class Posterior(NetworkLearner):
    """Learn log q(c|y). By Bayes' rule, s(y|c) = s(y) + ∇_y log p(c|y), and s(y) cancels.

    The discrete columns of c get a classifier, and the others a mixture density network.
    No layer is solved exactly, so the bias is of first order and larger than DSM's.

    Parameters
    ----------
    steps, width, samples : int
        As for `DSM`.

    Examples
    --------
    >>> import igref, oracle
    >>> system = igref.from_model(oracle.systems.tanh_channel())
    >>> g = igref.information_gradient(*system, scores=igref.Posterior(), rtol=0.05, rng=0)
    >>> g.converged, abs(g.value["eta"] - 0.25256) < 0.015
    (True, True)
    """

    _pace = 0.3  # no solved head mends what a fast descent leaves; empirical

    def __call__(self, samples: Samples) -> Fit:
        def draw_y(n: int) -> Batch:
            batch = samples.draw(n)
            return batch._replace(c=batch.c[:, :0])

        marginal = replace(samples, given=(), draw=draw_y, guess=None, known=None, previous=None)
        base = (lambda y, c: 0 * y) if samples.relative else DSM()(marginal)
        if not samples.given:
            return Fit("network", base, learned=True)
        samples = replace(samples, effort=MORE_EFFORT * samples.effort)
        batch = self._draw(samples)
        whitening = whiten(marginal, batch.y, batch.c[:, :0])
        u = whitening.alone(batch.y)
        q = Model(u, batch.c)

        def loss(weights: Weights) -> Array:
            rows = samples.rng.integers(len(u), size=2 * BATCH)
            return -q.log_density(weights, u[rows].astype(np.float32), batch.c[rows]) / len(rows)

        # No warm start: the classes may have changed their order.
        inputs = squash(u[:START_PAIRS], q.classify(batch.c[:START_PAIRS])[1])
        weights = self._train(samples, loss, inputs, q.outputs, None)

        def score(y: np.ndarray, c: np.ndarray) -> np.ndarray:
            u = whitening.alone(y).astype(np.float32)
            return base(y, c[:, :0]) + whitening.pull_back(grad(q.log_density, 1)(weights, u, c), y)

        return Fit("network", score, learned=True)


class Model:
    """q(c|u) = q(class|u) · q(r|u, class). r is the rest of c, less its regression on u."""

    def __init__(self, u: np.ndarray, c: np.ndarray) -> None:
        most = min(MOST_VALUES, len(c) // FEWEST_REPEATS)
        self.discrete = np.array([len(np.unique(column)) <= most for column in c.T])
        self.mean, self.scale = c.mean(axis=0), np.where(np.ptp(c, axis=0), c.std(axis=0), np.inf)
        c = (c - self.mean) / self.scale
        self.classes = np.unique(c[:, self.discrete], axis=0)
        self.coefficients = np.linalg.lstsq(u, c[:, ~self.discrete], rcond=None)[0]
        rest = (c[:, ~self.discrete] - u @ self.coefficients) / np.sqrt(len(c))
        _, sizes, axes = np.linalg.svd(rest, full_matrices=False)
        kept = sizes > SINGLE  # repeated columns drop out
        self.to_r = axes[kept].T / sizes[kept]
        self.outputs = len(self.classes) + COMPONENTS * (1 + 2 * self.to_r.shape[1])

    def classify(self, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's class, and the class as an input for the mixture, if there is a mixture."""
        labels = ((c - self.mean) / self.scale)[:, self.discrete]
        index = cdist(labels, self.classes).argmin(axis=1) if labels.size else np.zeros(len(c), int)
        return index, (labels if self.to_r.size else labels[:, :0]).astype(np.float32)

    def log_density(self, weights: Weights, u: Array, c: np.ndarray) -> Array:
        """log q(c|u), summed over the rows, up to a constant."""
        (index, labels), count, total = self.classify(c), len(self.classes), 0.0
        if count > 1:  # one network serves both parts, blind to the class for this one
            logits = mlp(weights, anp.concatenate([u, 0 * labels], axis=1))[:, :count]
            total = anp.sum(logits[np.arange(len(c)), index] - logsumexp(logits, axis=1))
        if self.to_r.size:
            rest = ((c - self.mean) / self.scale)[:, ~self.discrete] @ self.to_r
            r = rest.astype(np.float32) - anp.dot(
                u, (self.coefficients @ self.to_r).astype(np.float32)
            )
            out = mlp(weights, anp.concatenate([u, labels], axis=1))[:, count:]
            out = anp.reshape(out, (len(c), COMPONENTS, -1))
            logits, (means, log_stds) = out[:, :, 0], anp.split(out[:, :, 1:], 2, axis=2)
            means = means + np.linspace(-1, 1, COMPONENTS, dtype=np.float32)[:, None]  # set apart
            log_stds = MOST_LOG_STD * log_stds / (MOST_LOG_STD + anp.abs(log_stds))
            parts = -anp.sum(
                ((r[:, None] - means) * anp.exp(-log_stds)) ** 2 / 2 + log_stds, axis=2
            )
            total = total + anp.sum(logsumexp(logits + parts, axis=1) - logsumexp(logits, axis=1))
        return total

"""The paper's learner: denoising score matching, and Stein's calibration.

If y = m + σz, with z standard normal and independent of m and c, then s(y|c) = E[-z/σ | y, c].
Least squares finds a conditional mean, so a network that regresses -z/σ on y and c learns it.
"""

from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np

from ..common.arguments import positive, whole
from ..model.draws import CHUNK
from ..model.params import Array
from .learner import Samples, Score
from .network import CACHED_ROWS, Weights, mlp, train, uniform_start

HIDDEN, RATE = (128, 128, 128), 1e-3  # the paper's
DECAY = 0.01  # AdamW's default in PyTorch, which the paper uses
POOL = 2**17  # the paper's 100,000 samples, rounded up to a power of two


def dsm_loss(weights: Weights, inputs: np.ndarray, noise_score: np.ndarray) -> Array:
    """The mean squared distance from the network's output to the score of the noise."""
    residual = mlp(weights, inputs) - noise_score.astype(np.float32)
    return anp.sum(anp.square(residual)) / len(inputs)


@dataclass(frozen=True)
class PaperScore:
    weights: Weights
    factor: float = 1.0  # Stein's

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        blocks = np.array_split(np.hstack([y, c]).astype(np.float32), 1 + len(y) // CHUNK)
        return self.factor * np.vstack([mlp(self.weights, x) for x in blocks], dtype=float)


@dataclass(frozen=True)
class PaperRecipe:
    """The paper's recipe: 3 × 128 SiLU, DSM at the fixed noise variance `t`, AdamW at 0.001.

    It learns the score of Y blurred by that noise, and so is biased.

    Parameters
    ----------
    steps, warm_steps : int
        Training steps from a cold start, and from a warm one during an ascent.
    batch : int
    t : float
        The variance of the added noise.
    stein : {"both", "marginal", "none"}
        Which scores are rescaled to meet Stein's identity.

    Examples
    --------
    >>> import igref, oracle, warnings
    >>> system = igref.from_model(oracle.systems.tanh_channel())
    >>> short = igref.PaperRecipe(steps=50, batch=512)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     g = igref.information_gradient(*system, scores=short, samples=4096, rng=0)
    >>> abs(g.value["eta"] - 0.25256) < 4 * g.error["eta"]
    True
    """

    steps: int = 500
    warm_steps: int = 200
    batch: int = 4096
    t: float = 0.05
    stein: str = "both"

    def __post_init__(self) -> None:
        positive(self.t, "t")
        for setting in ("steps", "warm_steps", "batch"):
            whole(getattr(self, setting), setting)
        if self.stein not in ("marginal", "both", "none"):
            raise ValueError(f"stein must be 'marginal', 'both' or 'none', not {self.stein!r}")

    def __call__(self, samples: Samples) -> Score:
        rng, std = samples.rng, np.float32(np.sqrt(self.t))
        y, c, *_ = samples.draw(POOL)
        parts = max(self.batch // CACHED_ROWS, 1)
        size = self.batch // parts

        def loss(weights: Weights) -> Array:
            rows = rng.integers(len(y), size=size)
            z = rng.standard_normal((size, samples.dim), dtype=np.float32)
            inputs = np.hstack([y[rows] + std * z, c[rows]]).astype(np.float32)
            return dsm_loss(weights, inputs, -z / std)

        if isinstance(samples.previous, PaperScore):
            weights, steps = samples.previous.weights, self.warm_steps
        else:
            sizes = [samples.dim + c.shape[1], *HIDDEN, samples.dim]
            weights, steps = uniform_start(sizes, rng), self.steps
        score = PaperScore(train(loss, weights, np.full(steps, RATE), decay=DECAY, parts=parts))
        if self.stein == "none" or (self.stein == "marginal" and samples.given):
            return score
        return PaperScore(score.weights, stein_factor(score, y, c))


def stein_factor(score: Score, y: np.ndarray, c: np.ndarray) -> float:
    """The factor that enforces Stein's identity, E⟨y - E[y|c], s⟩ = -d in d dimensions."""
    design = np.hstack([np.ones((len(c), 1)), c])
    centred = y - design @ np.linalg.lstsq(design, y, rcond=None)[0]
    return -y.size / np.sum(centred * score(y, c))

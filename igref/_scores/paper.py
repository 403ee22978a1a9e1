"""The score learner of the paper's experiments."""

from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np

from .._params import Array, positive, whole
from .._samples import Samples, Score
from .network import Weights, mlp, train, uniform_start


@dataclass(frozen=True)
class PaperScore:
    weights: Weights
    factor: float = 1.0

    def __call__(self, y: np.ndarray, c: np.ndarray) -> np.ndarray:
        return self.factor * mlp(self.weights, np.hstack([y, c]).astype(np.float32)).astype(float)


@dataclass(frozen=True)
class PaperRecipe:
    """The paper's recipe: 3 × 128 SiLU, DSM at the fixed noise variance `t`, AdamW at 0.001.

    It learns the score of Y blurred by that noise, and so is biased. `stein` says which scores are
    then rescaled: "marginal", "both" or "none". A warm start takes `warm_steps` steps.
    """

    steps: int = 500
    warm_steps: int = 200
    batch: int = 4096
    t: float = 0.05
    stein: str = "both"

    def __post_init__(self) -> None:
        for setting in ("steps", "warm_steps", "batch", "t"):
            (positive if setting == "t" else whole)(getattr(self, setting), setting)
        if self.stein not in ("marginal", "both", "none"):
            raise ValueError(f"stein must be 'marginal', 'both' or 'none', not {self.stein!r}")

    def __call__(self, samples: Samples) -> Score:
        rng, std = samples.rng, np.float32(np.sqrt(self.t))
        y, c, *_ = samples.draw(2**17)
        parts = max(self.batch // 512, 1)
        size = self.batch // parts

        def loss(weights: Weights) -> Array:
            rows = rng.integers(len(y), size=size)
            z = rng.standard_normal((size, samples.dim), dtype=np.float32)
            inputs = np.hstack([y[rows] + std * z, c[rows]]).astype(np.float32)
            return anp.sum((mlp(weights, inputs) + z / std) ** 2) / self.batch

        if isinstance(samples.previous, PaperScore):
            weights, steps = samples.previous.weights, self.warm_steps
        else:
            sizes = [samples.dim + c.shape[1], 128, 128, 128, samples.dim]
            weights, steps = uniform_start(sizes, rng), self.steps
        rates = np.full(steps, 1e-3)
        score = PaperScore(train(loss, weights, rates, decay=0.01, rotate=False, parts=parts))
        if self.stein == "none" or (self.stein == "marginal" and samples.given):
            return score
        return PaperScore(score.weights, stein_factor(score, y, c))


def stein_factor(score: Score, y: np.ndarray, c: np.ndarray) -> float:
    """The factor that enforces Stein's identity, E⟨y - E[y|c], s⟩ = -d in d dimensions."""
    design = np.hstack([np.ones((len(c), 1)), c])
    centred = y - design @ np.linalg.lstsq(design, y, rcond=None)[0]
    blocks = np.array_split(np.arange(len(y)), 32)
    return -y.size / sum(np.sum(centred[b] * score(y[b], c[b])) for b in blocks)

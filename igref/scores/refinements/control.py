"""A control variate through the graph, which takes the first order out of a score's error.

The cotangent at B has mean zero given B and C. So a second VJP, with the same cotangent but taken
at draws that are estimated from B and C alone, has mean zero if the scores are exact. If they are
not, it has nearly the same bias as the gradient, and is subtracted.
"""

from typing import Any

import numpy as np

from ...method.learner import Scores
from ...model.draws import Draws
from ...model.objective import Key
from ...model.system import System

USUAL = 0.8  # the coefficient where there are no replicates to fit one; empirical
SURE = 2  # standard deviations of its estimate, by which the bias is discounted; empirical


def estimating_key(scores: Scores) -> Key | None:
    """The score s(B|C) whose inversion may serve: every other must be an s(B|C, more)."""
    for (target, given), score in scores.items():
        nested = all(key[0] == target and set(given) <= set(key[1]) for key in scores)
        if nested and getattr(score, "inversion", None):
            return target, given
    return None


def estimated_draws(system: System, key: Key, estimates: dict[str, Any], draws: Draws) -> Draws:
    """The draws for the second VJP. A source in C needs no estimate."""
    z = {name: estimates.get(name, 0 * z) for name, z in draws.z.items()}
    known = {name: draws.z[name] for name in key[1] if not system.nodes[name].parents}
    return Draws(z | known, draws.weights)


def coefficient(products: np.ndarray) -> float:
    """The one with the least squared error, from replicates of a gradient and its control.

    If the two share their bias, that is (bias² + covariance) / (bias² + the control's variance).
    """
    gradients, controls = products[:, 0], products[:, 1]
    mean, n = controls.mean(axis=0), len(controls)
    if not np.isfinite(controls).all() or not mean.any():
        return 0.0
    variances = controls.var(axis=0, ddof=1) / n
    excess = np.sum((controls - mean) * (controls - gradients)) / (n * (n - 1))
    luck = SURE * np.sqrt(2 * np.sum(variances**2))  # of ‖mean‖², which stands for bias² + variance
    return float(np.clip(1 - (excess + luck) / np.sum(mean**2), 0, 1))


def controlled(products: np.ndarray, coefficient: float = USUAL) -> np.ndarray:
    """The gradients, less their controls. A control that left the graph's domain is dropped."""
    gradients, controls = products[..., 0, :], products[..., 1, :]
    return gradients - coefficient * controls if np.isfinite(controls).all() else gradients

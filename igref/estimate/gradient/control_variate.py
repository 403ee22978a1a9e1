"""A control variate through the graph, which takes the first order out of a score's error.

The cotangent at B has mean zero given B and C. So a second VJP, with the same cotangent but taken
at draws that are estimated from B and C alone, has mean zero if the scores are exact. If they are
not, it has nearly the same bias as the gradient, and is subtracted.
"""

from typing import Any, NamedTuple

import numpy as np

from ...model.draws import Draws
from ...model.objective import Key
from ...model.system import System
from ...scores.fit import Caveat, Fits

USUAL = 0.8  # the coefficient where there are no replicates to fit one; empirical
SURE = 2  # standard deviations of its estimate, by which the bias is discounted; empirical

DROPPED = Caveat(
    "the control variate left some node's domain and was dropped, so a network's bias counts in "
    "full; let the node functions take any real input, as anp.sqrt(anp.abs(x) + 1e-9) does"
)


class Product(NamedTuple):
    """A VJP beside its control variate, which is zero where there is none."""

    gradient: np.ndarray
    control: np.ndarray

    @property
    def has_control(self) -> bool:
        return bool(np.isfinite(self.control).all())

    def controlled(self, coefficient: float = USUAL) -> np.ndarray:
        return self.gradient - coefficient * self.control if self.has_control else self.gradient


def estimating_key(fits: Fits) -> Key | None:
    """The score s(B|C) whose estimated draws may serve: every other must be an s(B|C, more)."""
    for (target, given), fit in fits.items():
        nested = all(key[0] == target and set(given) <= set(key[1]) for key in fits)
        if nested and fit.with_draws:
            return target, given
    return None


def estimated_draws(system: System, key: Key, estimates: dict[str, Any], draws: Draws) -> Draws:
    """The draws for the second VJP. A source in C needs no estimate."""
    z = {name: estimates.get(name, 0 * z) for name, z in draws.z.items()}
    known = {name: draws.z[name] for name in key[1] if not system.nodes[name].parents}
    return Draws(z | known, draws.weights)


def coefficient(products: list[Product]) -> float:
    """The one with the least squared error, from replicates of a gradient and its control.

    If the two share their bias, that is (bias² + covariance) / (bias² + the control's variance).
    """
    if len(products) == 1:
        return USUAL
    gradients, controls = map(np.array, zip(*products, strict=True))
    mean, n = controls.mean(axis=0), len(controls)
    if not mean.any():
        return 0.0
    variances = controls.var(axis=0, ddof=1) / n
    excess = np.sum((controls - mean) * (controls - gradients)) / (n * (n - 1))
    # ‖mean‖² stands for bias² + variance, and this is how far chance may have raised it.
    luck = SURE * np.sqrt(2 * np.sum(variances**2))
    return float(np.clip(1 - (excess + luck) / np.sum(mean**2), 0, 1))

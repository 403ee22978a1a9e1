"""A gradient's error as the sum of two parts: the bias of the port's scores, and the rest.

The VJP of the port's scores on its rows is noisy. The VJP of the true scores on the same rows has
much the same noise, and the truth as its mean. So their difference measures the bias well.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.linalg import norm

from ..._answer import Answer, entries
from ..._model.files import Array
from .._tolerance import size

FALSE_ALARM = 2e-3  # The chance that noise alone makes one of the parts look real.
ROUNDING = 2e-3  # A part below this, relative to the truth, may be rounding or the oracle's error.


@dataclass(frozen=True)
class Miss:
    """A port's gradient that missed rtol, and its claimed errors, as vectors of all entries."""

    gradient: Array
    error: Array


@dataclass(frozen=True)
class Parts:
    """The norms of the error and of its parts, relative to the truth, and which exceed noise."""

    total: float
    bias: float
    rest: float
    noise: float  # The standard error of the VJP on the rows.
    bias_is_real: bool
    rest_is_real: bool  # This takes the rows to be among the draws that gave the gradient.
    rest_may_be_noise: bool  # A gradient from as many other draws could be this far off.


def split(truth: Answer, miss: Miss, own: Array, true: Array | None) -> Parts:
    """The parts, from the VJPs of the port's `own` and the `true` scores, a row for each batch."""
    exact = entries(truth.gradient)
    unit, biases = size(exact), own - exact
    if true is not None:  # As a control variate it can add noise, if the port uses other scores.
        biases = min(own - true, biases, key=lambda batches: norm(batches.std(axis=0)))
    bias, total = biases.mean(axis=0), miss.gradient - exact
    rest = total - bias

    # Each test looks along the truth, where a wrong factor shows best, and at each entry.
    def along(vectors: Array) -> Array:
        return np.concatenate([vectors @ exact[:, None] / unit, vectors], axis=-1)

    def variance(batches: Array) -> Array:
        return along(batches).var(axis=0, ddof=1) / len(batches)

    def stated(error: Array) -> Array:
        return np.append(np.sum((error * exact / unit) ** 2), error**2)

    chances = FALSE_ALARM / 2 / np.append(1, np.full(len(exact), len(exact)))
    z_squared = stats.t.isf(chances / 2, len(own) - 1) ** 2
    truth_error = entries((truth.error or {}).get("gradient", 0 * exact))
    bias_variance = variance(biases) + stated(truth_error) + (ROUNDING * unit) ** 2
    rows_variance, other_variance = variance(own), bias_variance + stated(miss.error)

    # Let the rows be a fraction f of the port's draws, and V their VJP, with mean m and variance v.
    # A right gradient g then has mean m + f (V - m) and variance f (1 - f) v. It is over z of its
    # standard deviations away at every f from 0 to 1 just when (g - m)(g - V) > z^2 v / 4. Only
    # the test along the truth leans on this. With v for v / 4 it holds for other draws too.
    product = along(rest) * along(miss.gradient - own.mean(axis=0))
    on_any_draws = np.any(product > z_squared * (rows_variance + other_variance))
    on_these_draws = (product > z_squared * (rows_variance / 4 + other_variance))[0]
    return Parts(
        total=float(norm(total)) / unit,
        bias=float(norm(bias)) / unit,
        rest=float(norm(rest)) / unit,
        noise=float(np.sqrt(rows_variance[1:].sum())) / unit,
        bias_is_real=bool(np.any(along(bias) ** 2 > z_squared * bias_variance)),
        rest_is_real=bool(on_any_draws or on_these_draws),
        rest_may_be_noise=not on_any_draws,
    )

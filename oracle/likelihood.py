"""References for calibration: maximum likelihood, its Cramér-Rao bound, the Fisher divergence.

A fit moves the numbers named in `bounds`, {name: (low, high)}, and keeps the other parameters.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, linalg, optimize, special, stats

from ._answer import like_params
from ._closed_form.linear import LinearGaussian, Names
from ._model.errors import ModelError, Unsupported
from ._model.files import Array, numbers, parameters
from ._model.graph import with_params
from ._model.parse import ModelLike, known, load_model
from ._quadrature.channels import checked, from_normal
from ._quadrature.differences import Step, central_difference
from ._quadrature.grid import MAX_CELLS, REACH
from ._quadrature.rounding import rounding_error

__all__ = ["fisher_divergence", "fit_channel", "fit_linear"]

STEP = 1e-5  # The step, relative to a parameter's bounds: the cube root of double precision.
ROUGH = 1e-11  # A log likelihood with more rounding than this, in nats, needs larger steps.

Params = dict[str, Any]
Bounds = Mapping[str, tuple[float, float]]
Differentiate = Callable[[Callable[[Params], Array]], Array]


@dataclass(frozen=True)
class Fit:
    """All parameters at the maximum, and the Cramér-Rao standard deviation of the fitted ones.

    The bound is infinite for a parameter that the outputs do not determine.
    """

    params: Params
    error: dict[str, float]


def fisher_divergence(
    mean_p: ArrayLike, cov_p: ArrayLike, mean_q: ArrayLike, cov_q: ArrayLike
) -> float:
    """E_p ||s_p(Y) - s_q(Y)||^2 between Gaussians. The difference of scores is affine in Y.

    Parameters
    ----------
    mean_p, cov_p, mean_q, cov_q : array_like
        The means and covariances of p and q.

    Returns
    -------
    float

    Examples
    --------
    >>> from oracle import likelihood
    >>> likelihood.fisher_divergence(0.0, 1.0, 2.0, 1.0)
    4.0
    """
    p, q = np.atleast_2d(numbers(cov_p, "cov_p")), np.atleast_2d(numbers(cov_q, "cov_q"))
    shift = (numbers(mean_p, "mean_p") - numbers(mean_q, "mean_q")) * np.ones(len(p))
    linear_part = (linalg.inv(q) - linalg.inv(p)) @ linalg.cholesky(p, lower=True)
    return float(np.sum(linear_part**2) + np.sum(linalg.solve(q, shift, assume_a="pos") ** 2))


def fit_channel(
    f: Callable[[Params, Array], Any],
    std: float | str,
    params: Mapping[str, Any],
    observed: ArrayLike,
    bounds: Bounds,
    source: Any = None,
) -> Fit:
    """Fit Y = f(params, X) + N(0, std^2) to scalar outputs. X is not observed.

    Parameters
    ----------
    f : callable
    std : float or str
        A string names a parameter.
    params : dict
        Where the search starts.
    observed : array_like
        The outputs.
    bounds : dict
        (low, high) for each number to fit.
    source : frozen scipy.stats law, optional
        The law of X. By default the standard normal.

    Returns
    -------
    Fit
        With all `params` at the maximum, and the Cramér-Rao `error` of the fitted ones.

    Examples
    --------
    >>> from oracle import likelihood
    >>> fit = likelihood.fit_channel(
    ...     lambda p, x: x + p["b"], 1.0, {"b": 0.0}, [0.0, 1.0, 2.0], {"b": (-3, 3)}
    ... )
    >>> round(fit.params["b"], 3)
    1.0
    """
    y, x = _observations(observed, 1)[:, 0], from_normal(source)
    if isinstance(std, str):
        known(std, params, "parameter", "std")

    def mixture(p: Params) -> tuple[Array, Array, float]:
        """Means and log weights on a grid of X, so fine that neighbouring means overlap."""
        sigma = float(p[std] if isinstance(std, str) else std)
        if not sigma > 0:
            raise ModelError("std must be above zero, throughout its bounds")
        for level in range(7, 17):
            z = np.linspace(-REACH, REACH, 2**level)
            means = checked(lambda x: f(p, x), "f")(x(z))
            if abs(np.diff(means[abs(z) < 6])).max() < min(sigma / 2, np.ptp(means) / 16 or sigma):
                return means, special.log_softmax(-(z**2) / 2), sigma
        raise Unsupported(f"the channel is too steep for its noise at {p}; narrow the bounds")

    def log_density(p: Params, at: Array) -> Array:
        means, log_weights, sigma = mixture(p)
        if len(at) * len(means) > MAX_CELLS:
            raise Unsupported(f"the noise is too small for quadrature at {p}; narrow the bounds")
        exponents = log_weights - ((at[:, None] - means) / sigma) ** 2 / 2
        return special.logsumexp(exponents, axis=1) - np.log(sigma * np.sqrt(2 * np.pi))

    def log_likelihood(p: Params) -> float:
        """The log density is smooth on the scale of the noise, so a spline carries it to y."""
        width = mixture(p)[2] / 4
        cells = np.unique(np.round((y - y[0]) / width))
        knots = y[0] + width * np.unique(cells[:, None] + np.arange(-5, 6))
        return float(interpolate.make_interp_spline(knots, log_density(p, knots), k=5)(y).mean())

    def information(p: Params, differentiate: Differentiate) -> Array:
        means, _, sigma = mixture(p)
        at = np.unique(np.round(3 * means / sigma)[:, None] + np.arange(-24, 25)) * sigma / 3
        scores = differentiate(lambda p: log_density(p, at))
        return scores * special.softmax(log_density(p, at)) @ scores.T

    return _fit(log_likelihood, information, params, bounds, len(y))


def fit_linear(model: ModelLike, observed: ArrayLike, bounds: Bounds, output: Names = "Y") -> Fit:
    """Fit a linear-Gaussian model to rows of its `output` nodes' values, side by side.

    Parameters
    ----------
    model : Model, dict or path
    observed : array_like
    bounds : dict
        (low, high) for each number to fit.
    output : str or sequence of str

    Returns
    -------
    Fit
        With all `params` at the maximum, and the Cramér-Rao `error` of the fitted ones.

    Examples
    --------
    >>> from oracle import likelihood, systems
    >>> fit = likelihood.fit_linear(systems.linear_cascade(), [-2.0, 2.0], {"eta": (0, 3)})
    >>> round(fit.params["eta"], 3)  # Var Y = eta^2 + 2 = 4
    1.414
    """
    base = load_model(model)
    y = _observations(observed, len(LinearGaussian(base).mean(output)))
    LinearGaussian(base).score(output)  # Raises if the outputs have no density.
    centre, scatter = y.mean(axis=0), np.atleast_2d(np.cov(y.T, bias=True))

    def moments(p: Params) -> Array:
        """The mean in the first row, and the covariance under it."""
        linear = LinearGaussian(with_params(base, p))
        return np.vstack([linear.mean(output), linear.covariance(output)])

    def log_likelihood(p: Params) -> float:
        mean, cov = np.split(moments(p), [1])
        factor = linalg.cho_factor(cov)
        spread = linalg.cho_solve(factor, scatter + (centre - mean).T @ (centre - mean))
        return float(-np.log(np.diag(factor[0])).sum() - np.trace(spread) / 2)

    def information(p: Params, differentiate: Differentiate) -> Array:
        """dm' C^-1 dm + 1/2 tr(C^-1 dC C^-1 dC)."""
        whiten = linalg.inv(linalg.cholesky(moments(p)[1:], lower=True))
        change = differentiate(moments)
        of_mean, of_cov = change[:, 0] @ whiten.T, whiten @ change[:, 1:] @ whiten.T
        return of_mean @ of_mean.T + np.einsum("iab,jab->ij", of_cov, of_cov) / 2

    return _fit(log_likelihood, information, base.params, bounds, len(y))


def _fit(
    log_likelihood: Callable[[Params], float],
    information: Callable[[Params, Differentiate], Array],
    params: Mapping[str, Any],
    bounds: Bounds,
    count: int,
) -> Fit:
    """Search the box, scaled to the unit cube, from the start and the best of a Sobol design."""
    fixed = like_params(parameters(params))
    for name, pair in bounds.items():
        start = fixed[known(name, fixed, "parameter", "bounds")]
        if np.ndim(start) or numbers(pair, repr(name)).shape != (2,) or not pair[0] < pair[1]:
            raise ModelError(f"parameter {name!r} must be a number, with bounds (low, high)")
    if not bounds:
        raise ModelError("bounds is empty; name at least one parameter to fit")
    low, high = np.array(list(bounds.values()), dtype=float).T

    def at(u: Array) -> Params:
        return fixed | dict(zip(bounds, (low + u * (high - low)).tolist(), strict=True))

    def loss(u: Array) -> float:
        return -log_likelihood(at(u))

    own = np.clip(([fixed[name] for name in bounds] - low) / (high - low), 0, 1)
    design = sorted(stats.qmc.Sobol(len(low), rng=0).random(32), key=loss)
    options = {"ftol": 1e-13, "gtol": 1e-7}
    # A central difference is best with the cube root of the rounding as its step.
    rounding = rounding_error(lambda t: loss(design[0] + t * (0.5 - design[0])), 1.0, ROUGH)
    step = float(np.cbrt(rounding)) if rounding > ROUGH else STEP
    if rounding > ROUGH:
        options["finite_diff_rel_step"] = step
    settings = {"bounds": [(0, 1)] * len(low), "options": options}
    found = [optimize.minimize(loss, u, jac="3-point", **settings) for u in [own, *design[:2]]]
    # Among equal maxima, such as a gain and its negative, keep the one reached from the start.
    best = next(one.x for one in found if one.fun <= min(other.fun for other in found) + 1e-9)

    def differentiate(function: Callable[[Params], Array]) -> Array:
        """The function's derivative along each axis of the unit cube."""
        widths = dict(zip(bounds, high - low, strict=True))

        def along(name: str) -> Array:
            shift = Step(name, (), step * widths[name])
            return widths[name] * central_difference(
                lambda p: function(like_params(p)), at(best), shift
            )

        return np.array([along(name) for name in bounds])

    values, vectors = linalg.eigh(information(at(best), differentiate))
    flat = values <= 1e-12 * max(values[-1], 1.0)
    variances = vectors[:, ~flat] ** 2 @ (1 / values[~flat]) / count
    variances[linalg.norm(vectors[:, flat], axis=1) > 1e-4] = np.inf
    errors = np.sqrt(variances) * (high - low)
    return Fit(at(best), dict(zip(bounds, errors.tolist(), strict=True)))


def _observations(observed: ArrayLike, width: int) -> Array:
    y = numbers(np.asarray(observed), "observed")
    y = y.reshape(-1, 1) if y.ndim < 2 else y
    if y.shape[1] != width or len(y) < 2:
        raise ModelError(f"observed has shape {y.shape}; expected (n, {width}) with n above 1")
    return y

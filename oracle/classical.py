"""Classical optima of Gaussian systems, in nats: the references for design by gradient ascent.

Signals are real unless a name says otherwise, so a channel of signal-to-noise ratio s carries
1/2 log(1 + s). A `*_support` function is the largest value of weights . R over a rate region; user
i has the amplitude gain gains[i], and all users share one power budget.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize

from ._answer import by_parameter, entries, like_params
from ._closed_form.linear import LinearGaussian, Names
from ._model.errors import ModelError, Unsupported
from ._model.files import Array, numbers
from ._model.graph import with_params
from ._model.parse import ModelLike, known, load_model
from ._quadrature.capacity import blahut_arimoto

__all__ = [
    "blahut_arimoto",
    "broadcast_support",
    "complex_water_filling",
    "information_bottleneck",
    "linear_optimum",
    "mac_curve_support",
    "mac_support",
    "reverse_water_filling",
    "water_filling",
]


@dataclass(frozen=True)
class Optimum:
    """The best value found, and all parameters at that point."""

    value: float
    params: dict[str, Any]


def water_filling(channel: ArrayLike, power: float, std: float = 1.0) -> float:
    """The largest I(X;Y) for Y = H F X + N(0, std^2 I), white X and ||F||^2 <= power.

    Parameters
    ----------
    channel : matrix
        H.
    power, std : float

    Returns
    -------
    float
        In nats.

    Examples
    --------
    >>> round(water_filling([[1, 0], [0, 0.3]], power=1), 4)
    0.3466
    """
    gains = linalg.svdvals(np.atleast_2d(numbers(channel, "channel")))
    return mac_curve_support(np.ones(len(gains)), gains, power, std)


def complex_water_filling(channel: ArrayLike, power: float, var: float = 1.0) -> float:
    """The largest I(X;Y) for Y = H F X + CN(0, var I), X ~ CN(0, I) and ||F||^2 <= power.

    Each complex mode is two real ones, with half the power and half the noise.

    Parameters
    ----------
    channel : complex matrix
        H.
    power, var : float

    Returns
    -------
    float
        In nats.

    Examples
    --------
    >>> round(complex_water_filling([[1j]], power=1), 4)
    0.6931
    """
    real, imag = (np.atleast_2d(numbers(part(channel), "channel")) for part in (np.real, np.imag))
    if not var > 0:
        raise ModelError(f"var must be above zero, not {var}")
    return water_filling(np.block([[real, -imag], [imag, real]]), power, np.sqrt(var / 2))


def reverse_water_filling(variances: ArrayLike, distortion: float) -> float:
    """The least I(X;Y) with E||X - Y||^2 <= distortion, for independent Gaussian coordinates.

    Each coordinate is given the distortion min(level, its variance).

    Parameters
    ----------
    variances : vector
        Or the eigenvalues of a covariance.
    distortion : float

    Returns
    -------
    float
        In nats.

    Examples
    --------
    >>> round(reverse_water_filling([1.0, 0.1], distortion=0.35), 4)
    0.6931
    """
    ordered = np.sort(np.atleast_1d(numbers(variances, "variances")), axis=None)
    if ordered[0] <= 0 or not distortion > 0:
        raise ModelError("the variances and the distortion must be above zero")
    # Each candidate assumes that the k weakest are dropped. The true level is the highest.
    dropped = np.r_[0, np.cumsum(ordered)[:-1]]
    level = np.max((distortion - dropped) / np.arange(len(ordered), 0, -1))
    return float(np.sum(np.log(np.maximum(ordered / level, 1))) / 2)


def mac_curve_support(
    weights: ArrayLike, gains: ArrayLike, power: float, std: float = 1.0
) -> float:
    """The largest sum of weights[i] I(Xi; Y | the other inputs) on the Gaussian MAC.

    This is the paper's curve, not the capacity region: it has no limit on the sum of rates. The
    best powers are max(0, level * weight - floor), with the level that spends the budget.

    Parameters
    ----------
    weights, gains : vector
        One entry for each user.
    power, std : float

    Returns
    -------
    float
        In nats.

    Examples
    --------
    >>> round(mac_curve_support([1, 1], [1, 1], power=2), 4)
    0.6931
    """
    weight, floor = _users(weights, gains, power, std)
    order = np.argsort(floor / weight)
    # Each candidate assumes that the k best users get power. The true level is the lowest.
    levels = (power + np.cumsum(floor[order])) / np.cumsum(weight[order])
    powers = np.maximum(0.0, levels.min(initial=np.inf) * weight - floor)
    return float(weight @ np.log1p(powers / floor) / 2)


def mac_support(weights: ArrayLike, gains: ArrayLike, power: float, std: float = 1.0) -> float:
    """The support function of the capacity region of Y = sum of gains[i] Xi + N(0, std^2).

    With weights falling, the best corner decodes the first user last, and is worth the sum of
    (w[k] - w[k+1]) I(X1..Xk; Y | the rest). As the users share one budget, the region is by
    duality that of the broadcast channel with the same gains, which has a closed form.

    Parameters
    ----------
    weights, gains : vector
        One entry for each user.
    power, std : float

    Returns
    -------
    float
        In nats.

    Examples
    --------
    >>> round(mac_support([1, 1], [1, 1], power=2), 4)
    0.5493
    """
    return broadcast_support(weights, gains, power, std)


def broadcast_support(
    weights: ArrayLike, gains: ArrayLike, power: float, std: ArrayLike = 1.0
) -> float:
    """The support function of the capacity region of Yi = gains[i] X + N(0, std[i]^2).

    Superposition stacks thin layers of power. The layer at height z is worth
    weight / (2 (floor + z)) to each user, and goes to the highest bidder.

    Parameters
    ----------
    weights, gains : vector
        One entry for each user.
    power : float
    std : float or vector

    Returns
    -------
    float
        In nats.

    Examples
    --------
    >>> round(broadcast_support([1, 0], [1, 1], power=3), 4)
    0.6931
    """
    weight, floor = _users(weights, gains, power, std)
    crossings = [
        (weight[i] * floor[j] - weight[j] * floor[i]) / (weight[j] - weight[i])
        for i, j in combinations(range(len(weight)), 2)
        if weight[i] != weight[j]
    ]
    layers = pairwise(np.unique(np.clip([0.0, power, *crossings], 0.0, power)))
    worth = [weight * np.log1p((top - bottom) / (floor + bottom)) / 2 for bottom, top in layers]
    return float(sum(bids.max(initial=0.0) for bids in worth))


def information_bottleneck(
    cov: ArrayLike, cov_given_task: ArrayLike, beta: float, dim: int | None = None
) -> float:
    """The largest I(T;Y) - beta I(X;Y) over encoders Y = A X + N with `dim` outputs.

    `cov` is Cov(X) and `cov_given_task` is Cov(X | T). Along a joint eigenvector, where T leaves
    the fraction r of the variance, the ratio s earns ((1 - beta) log(1 + s) - log(1 + r s)) / 2,
    which peaks at s = (1 - beta - r) / (beta r).

    Parameters
    ----------
    cov, cov_given_task : matrix
    beta : float
    dim : int, optional

    Returns
    -------
    float
        In nats.

    Examples
    --------
    >>> round(information_bottleneck(2.0, 1.0, beta=0.2), 4)
    0.0964
    """
    total = np.atleast_2d(numbers(cov, "cov"))
    rest = np.atleast_2d(numbers(cov_given_task, "cov_given_task"))
    left = linalg.eigvalsh(rest, total)
    if not (beta > 0 and left[0] > 0 and left[-1] < 1 + 1e-9):
        raise ModelError("the bottleneck needs beta > 0 and 0 < cov_given_task <= cov")
    left = left[:dim]
    snr = np.maximum(0.0, (1 - beta - left) / (beta * left))
    return float(np.sum((1 - beta) * np.log1p(snr) - np.log1p(left * snr)) / 2)


def linear_optimum(
    model: ModelLike,
    terms: Sequence[tuple[float, Names, Names, Names]],
    power: float | None = None,
    names: Sequence[str] | None = None,
    starts: int = 8,
) -> Optimum:
    """Maximise the sum of weight * I(a; b | given) over `terms` on a linear-Gaussian model.

    The parameters in `names` (default: all) move, with their squares summing to at most `power`.
    The result, `.value` and `.params`, is the best of local searches from the model's own
    parameters and from fixed random ones; that it is the global optimum is not proved.

    Parameters
    ----------
    model : Model, dict or path
    terms : list of (weight, a, b, given)
    power : float, optional
    names : list of str, optional
    starts : int, optional

    Returns
    -------
    Optimum

    Examples
    --------
    >>> from oracle import systems
    >>> round(linear_optimum(systems.multipath(), [(1, "X", "Y", ())], power=1).value, 4)
    0.3283
    """
    base = load_model(model)
    free = {
        name: base.params[known(name, base.params, "parameter", "names")]
        for name in names or base.params
    }
    if not free or (power is not None and not power > 0):
        raise ModelError("linear_optimum needs a parameter to move, and a power above zero")
    own = entries(free)
    radius = np.sqrt(power) if power else linalg.norm(own) or 1.0

    def loss(x: Array) -> tuple[float, Array]:
        linear = LinearGaussian(with_params(base, by_parameter(radius * x, free)))
        value, jacobian = 0.0, np.zeros(len(x))
        for weight, *query in terms:
            gradient = linear.gradient(*query)
            value -= weight * linear.mi(*query)
            jacobian -= weight * radius * entries({name: gradient[name] for name in free})
        return value, jacobian

    ball = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}
    limits = {"constraints": ball} if power else {"bounds": [(-1e6, 1e6)] * len(own)}
    others = np.random.default_rng(0).normal(size=(starts - 1, len(own))) / np.sqrt(len(own))
    settings = {"method": "SLSQP", "options": {"ftol": 1e-13, "maxiter": 500}}
    found = [
        optimize.minimize(loss, x, jac=True, **limits, **settings).x
        for x in [own / radius, *others]
    ]
    found = [x / max(1.0, linalg.norm(x)) if power else x for x in found]
    best = min(found, key=lambda x: loss(x)[0])
    if not power and linalg.norm(best) * linalg.norm(loss(best)[1]) > 1e-3:
        raise Unsupported("the objective was still rising when the search ended; give a power")
    return Optimum(-loss(best)[0], like_params(base.params) | by_parameter(radius * best, free))


def _users(weights: Any, gains: Any, power: float, std: Any) -> tuple[Array, Array]:
    """The weights and noise floors (std / gain)^2 of the users who can earn anything."""
    weight, gain, noise = numbers(weights, "weights"), numbers(gains, "gains"), numbers(std, "std")
    if weight.ndim != 1 or not {gain.shape, noise.shape} <= {(), weight.shape}:
        raise ModelError("weights, gains and std must have one entry for each user")
    if np.any(weight < 0) or np.any(noise <= 0) or numbers(power, "power") < 0:
        raise ModelError("weights and power must be at least zero, and std above zero")
    amplitude = gain / noise * np.ones(len(weight))
    active = (weight > 0) & (amplitude != 0) & (power > 0)
    return weight[active], amplitude[active] ** -2.0

"""The truth on one page: the formulas as a book has them, for checking everything else.

It needs only NumPy and SciPy, so it can be copied out and run alone. It is plain on purpose: fixed
grids, fixed steps, and no error estimates. Each part says where it stops being accurate.

Information is in nats. A score is a function s(y, c) = ∇ᵧ log p(y | c), for arrays y of shape
(n, d) and c of shape (n, k). The sources are Cover and Thomas, "Elements of Information Theory",
for the entropies, and Trefethen and Weideman, "The Exponentially Convergent Trapezoidal Rule".
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr, softmax

__all__ = [
    "central_difference",
    "channel_information",
    "channel_score",
    "gaussian_information",
    "gaussian_score",
    "joint_covariance",
]

Coordinates = Sequence[int]
Function = Callable[[Any], Any]
Score = Callable[..., np.ndarray]

# Linear-Gaussian DAGs, with mean zero.
# A solve loses as many digits as its covariance's condition number has. So these are good to about
# 1e-8 up to a signal-to-noise ratio of 80 dB, and fail if the named coordinates determine one
# another.


def joint_covariance(weights: ArrayLike, noise_cov: ArrayLike) -> np.ndarray:
    """The covariance of V = W V + N, where V holds all coordinates of all nodes.

    V = (I - W)⁻¹ N, so Cov(V) = (I - W)⁻¹ Cov(N) (I - W)⁻ᵀ. For X, and Y = 2 X + N:

    >>> joint_covariance([[0, 0], [2, 0]], np.eye(2)).round(6).tolist()
    [[1.0, 2.0], [2.0, 5.0]]
    """
    w = np.asarray(weights, dtype=float)
    mixing = np.linalg.inv(np.eye(len(w)) - w)
    return mixing @ np.asarray(noise_cov) @ mixing.T


def _conditional(cov: ArrayLike, of: Coordinates, given: Coordinates) -> tuple[Any, Any]:
    """The K and S in y | c ~ N(K c, S): K = Σ_yc Σ_cc⁻¹, and S = Σ_yy - K Σ_cy."""
    sigma, y, c = np.asarray(cov, dtype=float), list(of), list(given)
    gain = np.linalg.solve(sigma[c][:, c], sigma[c][:, y]).T
    return gain, sigma[y][:, y] - gain @ sigma[c][:, y]


def gaussian_score(cov: ArrayLike, of: Coordinates, given: Coordinates = ()) -> Score:
    """The score of the coordinates `of`, given others: s(y, c) = -S⁻¹ (y - K c).

    >>> gaussian_score([[1, 2], [2, 5]], of=[1], given=[0])([[3.0]], [[1.0]])
    array([[-1.]])
    """
    gain, residual_cov = _conditional(cov, of, given)

    def score(y: ArrayLike, c: Any = None) -> np.ndarray:
        residual = np.asarray(y, dtype=float)
        if len(given):
            residual = residual - np.asarray(c) @ gain.T
        return -np.linalg.solve(residual_cov, residual.T).T

    return score


def gaussian_information(
    cov: ArrayLike, a: Coordinates, b: Coordinates, given: Coordinates = ()
) -> float:
    """I(a; b | given) = ½ log det Cov(b | given) - ½ log det Cov(b | a, given).

    >>> round(gaussian_information([[1, 2], [2, 5]], a=[0], b=[1]), 6)  # ½ log 5
    0.804719
    """
    _, before = _conditional(cov, b, given)
    _, after = _conditional(cov, b, [*a, *given])
    return float(np.linalg.slogdet(before).logabsdet - np.linalg.slogdet(after).logabsdet) / 2


# The scalar channel Y = f(X) + N(0, std²), with X ~ N(0, 1), by the trapezoid rule.
# For a smooth f this is good to about 1e-8, while f moves by less than std from one point of X to
# the next; past that it warns. A kink in f, as relu has, leaves about 1e-5. A spike that is
# narrower than the spacing is not seen at all.

REACH = 8  # standard deviations of X and of the noise, beyond which lies a probability of 1e-15
X = np.linspace(-REACH, REACH, 4001)  # 0.004 apart
WEIGHTS = softmax(-(X**2) / 2)  # the probability of each point
UNRESOLVED = 1e-6  # the probability with which f may move faster than that, with no warning


def _means(f: Function, std: float) -> np.ndarray:
    means = f(X.copy()) + np.zeros(len(X))
    too_steep = abs(np.diff(means)) > std
    if WEIGHTS[1:] @ too_steep > UNRESOLVED:
        warnings.warn("f is too steep for std on this grid; use oracle.channel_mi", stacklevel=3)
    return means


def channel_information(f: Function, std: float) -> float:
    """I(X;Y) = h(Y) - h(Y|X), where p(y) = Σₓ P(x) N(y; f(x), std²).

    >>> round(channel_information(np.tanh, 0.5), 8)
    0.46350761
    """
    means, dy = _means(f, std), std / 4
    ys = np.arange(means.min() - REACH * std, means.max() + REACH * std, dy)
    sums = [WEIGHTS @ np.exp(-(((y - means) / std) ** 2) / 2) for y in ys]
    density = np.array(sums) / np.sqrt(2 * np.pi * std**2)
    output_entropy = np.sum(entr(density)) * dy  # -∫ p log p dy
    noise_entropy = np.log(2 * np.pi * np.e * std**2) / 2
    return float(output_entropy - noise_entropy)


def channel_score(f: Function, std: float) -> Score:
    """The score of Y, by Tweedie's formula: s(y) = (E[f(X) | y] - y) / std².

    >>> channel_score(lambda x: x, 1.0)([[3.0]]).round(6)  # Y ~ N(0, 2)
    array([[-1.5]])
    """
    means = _means(f, std)

    def at(y: float) -> float:
        posterior = softmax(np.log(WEIGHTS) - ((y - means) / std) ** 2 / 2)  # P(x | y)
        return (posterior @ means - y) / std**2

    return lambda y, c=None: np.vectorize(at, otypes=[float])(y)


# Gradients. The error is about step² f‴/6 + (f's own rounding)/step: 1e-10 for a smooth f in
# double precision, if x and f are of order one. Otherwise choose the step. At a kink it is wrong.


def central_difference(f: Function, x: ArrayLike, step: float = 1e-5) -> Any:
    """The gradient of `f` at a number or an array: (f(x + h) - f(x - h)) / 2h, entry by entry.

    >>> round(central_difference(lambda x: x**3, 2.0), 6)
    12.0
    """
    point = np.asarray(x, dtype=float)
    gradient = np.zeros(point.shape)
    for index in np.ndindex(point.shape):
        h = np.zeros(point.shape)
        h[index] = step
        gradient[index] = (f(point + h) - f(point - h)) / (2 * step)
    return gradient if point.ndim else float(gradient)


if __name__ == "__main__":

    def tanh_channel(eta: float) -> float:
        return channel_information(lambda x: np.tanh(eta * x), std=0.5)

    print(f"Y = tanh(eta X) + N(0, 0.5^2) at eta = 1: I = {tanh_channel(1.0):.8f} nats")
    print(f"dI/d eta = {central_difference(tanh_channel, 1.0):.8f}")

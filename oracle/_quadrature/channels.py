"""The information of nonlinear channels given as Python functions, by quadrature.

Functions take and return arrays, entry by entry. A noise is a Gaussian's standard deviation or
a frozen continuous `scipy.stats` law; a source is such a law, and None is the standard normal.
Each result has `.value` and `.error` in nats. What cannot be resolved raises `Unsupported`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .._answer import Estimate
from .._model.build import model, node
from .._model.errors import ModelError
from .._model.files import Array, numbers
from .._model.parse import load_model
from .grid import Key, Variable
from .models import Quadrature
from .refinement import Problem, refine

Quantile = Callable[[Array], Array]  # The map from a standard normal to the source.
KNOTS = np.linspace(-5, 5, 101)  # The knots of a cheap interpolation of that map.


def channel_mi(f: Callable[[Array], Any], noise: Any, source: Any = None) -> Estimate[float]:
    """I(X;Y) for Y = f(X) + noise.

    Parameters
    ----------
    f : callable
    noise : float or frozen scipy.stats law
        A number is a Gaussian's standard deviation.
    source : frozen scipy.stats law, optional
        The law of X. By default the standard normal.

    Returns
    -------
    Estimate
        With `value` and `error`, in nats.

    Examples
    --------
    >>> import oracle
    >>> round(oracle.channel_mi(lambda x: x, 1.0).value, 6)  # log(2) / 2
    0.346574
    """
    f, law = checked(f, "f"), noise_law(noise, "noise")

    def variables(x: Quantile) -> dict[Key, Variable]:
        return {"X": Variable(), "Y": Variable(("X",), lambda z: f(x(z)), law)}

    return _information(variables, source, a={"X"})


def cascade_mi(
    f: Callable[[Array], Any],
    hidden_std: Any,
    g: Callable[[Array, Array], Any],
    std: Any,
    source: Any = None,
) -> Estimate[float]:
    """I(X;Y) for V = f(X) + noise and Y = g(V, X) + noise.

    Parameters
    ----------
    f, g : callable
    hidden_std, std : float or frozen scipy.stats law
        The noises of V and of Y. A number is a Gaussian's standard deviation.
    source : frozen scipy.stats law, optional
        The law of X. By default the standard normal.

    Returns
    -------
    Estimate
        With `value` and `error`, in nats.

    Examples
    --------
    >>> import oracle
    >>> round(oracle.cascade_mi(lambda x: x, 1.0, lambda v, x: v, 1.0).value, 6)  # log(1.5) / 2
    0.202733
    """
    f, g = checked(f, "f"), checked(g, "g")
    hidden_law, law = noise_law(hidden_std, "hidden_std"), noise_law(std, "std")

    def variables(x: Quantile) -> dict[Key, Variable]:
        hidden = Variable(("X",), lambda z: f(x(z)), hidden_law)
        output = Variable(("V", "X"), lambda v, z: g(v, x(z)), law)
        return {"X": Variable(), "V": hidden, "Y": output}

    return _information(variables, source, a={"X"})


def mac_mi(
    f: Callable[[Array, Array], Any], noise: Any, source: Any = None
) -> tuple[Estimate[float], Estimate[float], Estimate[float]]:
    """I(X1;Y|X2), I(X2;Y|X1) and I(X1,X2;Y) for Y = f(X1, X2) + noise, with independent inputs.

    Parameters
    ----------
    f : callable
    noise : float or frozen scipy.stats law
        A number is a Gaussian's standard deviation.
    source : frozen scipy.stats law, optional
        The law of each input. By default the standard normal.

    Returns
    -------
    tuple of three Estimate
        Each with `value` and `error`, in nats.

    Examples
    --------
    >>> import oracle
    >>> [round(mi.value, 4) for mi in oracle.mac_mi(lambda x1, x2: x1 + x2, 1.0)]
    [0.3466, 0.3466, 0.5493]
    """
    f, law = checked(f, "f"), noise_law(noise, "noise")

    def variables(x: Quantile) -> dict[Key, Variable]:
        output = Variable(("X1", "X2"), lambda z1, z2: f(x(z1), x(z2)), law)
        return {"X1": Variable(), "X2": Variable(), "Y": output}

    return (
        _information(variables, source, a={"X1"}, given={"X2"}),
        _information(variables, source, a={"X2"}, given={"X1"}),
        _information(variables, source, a={"X1", "X2"}),
    )


def constellation_mi(
    points: ArrayLike, std: float, probs: ArrayLike | None = None
) -> Estimate[float]:
    """I(X;Y) for Y = X + N(0, std^2 I), with X drawn from the rows (or entries) of `points`.

    Parameters
    ----------
    points : array_like
    std : float
    probs : array_like, optional
        The probability of each point. By default they are equal.

    Returns
    -------
    Estimate
        With `value` and `error`, in nats.

    Examples
    --------
    >>> import oracle
    >>> round(oracle.constellation_mi([-1, 1], 1.0).value, 4)
    0.3368
    """
    rows = np.atleast_1d(numbers(points, "points"))
    rows = rows.reshape(len(rows), -1)
    source = node("X", None, None, rows.shape[1], points=rows, probs=probs)
    output = node("Y", {"X": 1.0}, noise_law(std, "std"), rows.shape[1])
    return Quadrature(load_model(model({}, [source, output]))).mi({})


def _information(
    variables: Callable[[Quantile], dict[Key, Variable]], source: Any, a: Any, given: Any = ()
) -> Estimate[float]:
    """I(a; Y | given), where `variables` takes the map from a standard normal to the source."""
    x = from_normal(source)
    problem = Problem(variables(x), frozenset(a), frozenset({"Y"}), frozenset(given))
    # Some laws' quantiles are too slow for the many draws that look for narrow features.
    at_knots = x(KNOTS)
    return refine(problem, like=variables(lambda z: np.interp(z, KNOTS, at_knots)))[0]


def from_normal(source: Any) -> Quantile:
    """The increasing map that turns a standard normal into `source`.

    Information does not change under it, so one even grid serves every source, edges and all.
    """
    if source is None:
        return lambda z: z
    if not hasattr(source, "pdf"):
        raise ModelError("source must be a frozen continuous law, such as scipy.stats.norm()")

    def quantile(z: Array) -> Array:
        levels, where = np.unique(z, return_inverse=True)
        values = np.where(levels < 0, source.ppf(ndtr(levels)), source.isf(ndtr(-levels)))
        return values[where].reshape(np.shape(z))

    return quantile


def noise_law(noise: Any, name: str) -> Any:
    if hasattr(noise, "pdf"):
        return noise
    std = numbers(noise, name)
    if std.ndim or std <= 0:
        raise ModelError(f"{name} must be a positive number; without noise there is no density")
    return float(std)


def checked(function: Callable[..., Any], name: str) -> Callable[..., Array]:
    def call(*inputs: Any) -> Array:
        result = np.asarray(function(*inputs))
        if result.shape not in [(), np.shape(inputs[0])] or np.iscomplexobj(result):
            raise ModelError(f"{name} must return one real number for each entry of its input")
        if not np.all(np.isfinite(result)):
            raise ModelError(f"{name} returned NaN or infinity; it must be finite on all inputs")
        return result * np.ones(np.shape(inputs[0]))

    return call

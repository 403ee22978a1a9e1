"""Draws that leave no sampling error on a linear-Gaussian graph."""

import numpy as np

from .dag import DAG, bind
from .draws import Draws, by_node
from .params import Params


def cubature(dag: DAG, params: Params) -> list[Draws]:
    """Draws that integrate every quadratic exactly.

    In n dimensions, the points ±r·eᵢ with weight 1/(2r²) and the origin with the rest have the
    first three moments of N(0, I).

    Parameters
    ----------
    dag : DAG
    params : dict

    Returns
    -------
    list of Draws
        Two rules, r² = n and 2n, for the `draws=` of `information_gradient`. They disagree on an
        integrand that is not quadratic, which then shows in `.error`.

    Examples
    --------
    >>> import igref, oracle
    >>> dag, params, objective = igref.from_model(oracle.systems.linear_cascade())
    >>> draws = igref.cubature(dag, params)
    >>> g = igref.information_gradient(dag, params, objective, draws=draws, rng=0)
    >>> round(g.value["eta"], 9)
    0.333333333
    """
    widths = bind(dag, params).widths
    n = max(sum(widths.values()), 1)
    points = np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
    return [
        Draws(by_node(np.sqrt(r2) * points, widths), np.r_[1 - n / r2, np.full(2 * n, 0.5 / r2)])
        for r2 in (n, 2 * n)
    ]

"""Hypothesis strategies for model dicts. This module alone needs `hypothesis`."""

from typing import Any

from hypothesis import strategies as st

from ._model.build import random_linear

__all__ = ["linear_models"]


@st.composite
def linear_models(draw: st.DrawFn, max_nodes: int = 6, max_dim: int = 3) -> dict[str, Any]:
    """Random linear-Gaussian models, which shrink toward Y = w X + N.

    They vary in topology, dimensions, kind of weight, shared parameters, tunable and correlated
    noise, biases, noiseless nodes and query sets. The queried nodes have a joint density.

    Parameters
    ----------
    draw : callable
        Hypothesis supplies it.
    max_nodes, max_dim : int
        The most nodes, and the most dimensions of each.

    Returns
    -------
    SearchStrategy
        Of model dicts.

    Examples
    --------
    >>> from hypothesis import find
    >>> from oracle.strategies import linear_models
    >>> len(find(linear_models(), lambda model: True)["nodes"])
    2
    """
    return random_linear(lambda count: draw(st.integers(0, count - 1)), max_nodes, max_dim)

"""Recorded data: reading it, and offering it to a learner."""

from typing import Any

import numpy as np

from ..common.arguments import finite_array
from ..method.learner import Batch, Samples

FEWEST_ROWS = 200  # with fewer, too few rows are held out to judge a fit; empirical


def as_columns(data: Any, what: str) -> np.ndarray:
    """A list, array or data frame as a matrix with one row for each observation."""
    array = finite_array(data, what)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{what} has shape {array.shape}; give one row for each observation")
    if len(array) < FEWEST_ROWS:
        raise ValueError(
            f"{what} has too few rows, {len(array)}; give at least {FEWEST_ROWS}, "
            "one for each observation"
        )
    return array.reshape(len(array), -1)


def as_batch(y: np.ndarray, c: np.ndarray, rng: np.random.Generator) -> Batch:
    return Batch(y, c, y[:, :0], rng.standard_normal(y.shape))


def recorded(y: np.ndarray, c: np.ndarray, rng: np.random.Generator, effort: float) -> Samples:
    """The request for s(y|c) from fixed rows in random order. They repeat as needed."""

    def draw(n: int) -> Batch:
        halves = np.array_split(np.arange(len(y)), 2)
        rows = np.concatenate([np.resize(half, n // 2) for half in halves])
        return as_batch(y[rows], c[rows], rng)

    return Samples(("y",), ("x",) if c.size else (), y.shape[1], draw, rng, effort)

"""What a score learner is: a function from a request to a score.

A score is a function `score(y, c)` that returns ∇_y log p(y | c) in the shape of y. Rows are
samples; y holds the target's nodes side by side, and c those of the conditioning nodes.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..model.objective import Key, Names

Score = Callable[[np.ndarray, np.ndarray], np.ndarray]
Scores = Mapping[Key, Score]


class Batch(NamedTuple):
    y: np.ndarray  # (n, d)
    c: np.ndarray  # (n, k), with k = 0 for a marginal score
    z: np.ndarray  # (n, d) the standard normals in y's own noise, if Request.noise is set
    spare: np.ndarray  # (n, d) standard normals that are independent of the rest


@dataclass(frozen=True)
class Request:
    """All that a learner needs for s(target | given)."""

    target: Names
    given: Names
    dim: int  # of y
    draw: Callable[[int], Batch]  # at least n rows, in two independent halves
    rng: np.random.Generator
    effort: float = 1.0  # how much work is wanted, as a multiple of the usual
    params: Any = field(default_factory=dict)
    noise: np.ndarray | None = None  # L, if y = m + z @ L with z independent of m and c

    @property
    def key(self) -> Key:
        return self.target, self.given

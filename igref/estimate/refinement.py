"""Step 4, adaptive refinement: raise the effort where the error is, or stop.

An estimate is made of parts, such as each score and the draws. Each part has its own effort and its
own error. Those whose errors are large for their cost go up a level, until the tolerance is met.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.linalg import norm

from ..common.runtime import progress
from .measurement import Efforts, Measurement, Tolerance

DOMINANT = 0.5  # the fraction of the error or of the best gain from which a part counts; empirical


def refine(
    measure: Callable[[Efforts], Measurement],
    levels: Mapping[str, Sequence[float]],
    tolerance: Tolerance,
    affords: Callable[[Efforts], bool] = bool,
) -> Measurement:
    """Raise each part through its `levels` of effort, for as long as that helps."""

    def raised(part: str) -> Efforts | None:
        """The efforts with this part one level higher, if there is one that can be afforded."""
        above = [level for level in levels.get(part, ()) if level > efforts[part]]
        higher = efforts | {part: above[0]} if above else None
        return higher if higher and affords(higher) else None

    efforts = {part: own[0] for part, own in levels.items()}
    for _ in progress(count(), "refining"):
        found = measure(efforts)
        converged = tolerance.is_met(found)
        reducible = {
            part: norm(error.total) for part, error in found.errors.items() if raised(part)
        }
        if converged or norm(list(reducible.values())) <= DOMINANT * norm(found.error.total):
            break
        # A level's cost grows like the effort, and its gain like the squared error.
        worth = {part: error / np.sqrt(efforts[part]) for part, error in reducible.items()}
        # If not all can be afforded, the largest error goes first.
        for part in sorted(worth, key=lambda part: -reducible[part]):
            if worth[part] >= DOMINANT * max(worth.values()):
                efforts = raised(part) or efforts
    return replace(found, efforts=efforts, converged=converged)

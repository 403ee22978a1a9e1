"""The efforts that a part may climb through, and the highest that it takes by default."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..common.arguments import positive
from ..model.system import System
from ..scores.fit import Fits
from .error_bar import RUNG

# All empirical. The default top efforts of the scores and of the draws, for graphs of up to so many
# coordinates of noise. They are lower for a large graph, where a rung is slow.
TOPS = {16: (16, 16), 64: (4, 16), 128: (4, 4), np.inf: (1, 4)}
VECTOR_WIDTH = 8  # past this many, a score of over two dimensions stops at the second rung
TOTAL_WORK = 2**31  # of the draws' top rung, with mixtures: about as long as a network's training
COORDINATE_WORK = 32  # of drawing one coordinate of a node, and passing it forward and back


class Tops(NamedTuple):
    scores: float
    draws: float
    asked: bool = False


def top_efforts(system: System, max_effort: float | None, dim: int = 1) -> Tops:
    """The caller's, or else the defaults for a graph whose largest score has `dim` dimensions."""
    if max_effort is not None:
        top = positive(max_effort, "max_effort")
        return Tops(top, top, asked=True)
    width = sum(system.widths.values())
    tops = Tops(*TOPS[min(widest for widest in TOPS if width <= widest)])
    if dim > 2 and width > VECTOR_WIDTH:
        return tops._replace(scores=min(tops.scores, RUNG))
    return tops


def affordable(system: System, fits: Fits, rows: float) -> float | None:
    """If every fit is a mixture, the draws' top effort, where effort 1 takes so many `rows`."""
    works = [fit.work for fit in fits.values() if fit.work is not None]
    if not fits or len(works) < len(fits):
        return None
    work = sum(works) + COORDINATE_WORK * system.dim(system.nodes)
    return max(2.0 ** math.floor(math.log2(TOTAL_WORK / (rows * work))), 1 / RUNG)


def rungs_up_to(top: float, first: float = 1.0) -> list[float]:
    """From `first` to `top`, in steps of RUNG. An odd step comes first, where it is cheap."""
    rungs = [top]
    while rungs[-1] > first:
        rungs.append(max(rungs[-1] / RUNG, first))
    return rungs[::-1]


def rungs_of(learner: Any, top: float, first: float = 1.0) -> list[float]:
    """A learner's efforts: only the first, unless it promises to gain from more."""
    rungs = rungs_up_to(top, first)
    return rungs if getattr(learner, "refines", False) else rungs[:1]

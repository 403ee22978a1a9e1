"""The levels of effort that a part may take, and the highest that it takes by default.

An effort is a multiple of the usual work.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..common.arguments import positive
from ..method.learner import Learner, Samples
from ..model.system import System
from ..scores.choice import is_out_of_reach
from ..scores.default import Default

EFFORT_STEP = 4.0  # the factor between two levels, which halves a sampling error
# All empirical. The default top efforts of the scores and of the draws, for graphs of up to so many
# coordinates of noise. They are lower for a large graph, where each level is slow.
TOPS = {16: (16, 16), 64: (4, 16), 128: (4, 4), np.inf: (1, 4)}
VECTOR_WIDTH = 8  # past this many, a score of over two dimensions stops at the second level
# With mixtures, work is counted in evaluations of one component.
TOTAL_WORK = 2**31  # the work at the draws' top level: about as long as a network's training
COORDINATE_WORK, PARAMETER_WORK = 32, 1 / 4  # a row's work, forward and back, for each of these


class Tops(NamedTuple):
    """The highest efforts."""

    scores: float
    draws: float
    asked: bool = False  # by the caller, so that no limit on the work applies


LEAST = Tops(1 / 16, 1 / 4)  # where more is futile: a rough answer, beside a warning. Empirical


def top_efforts(system: System, max_effort: float | None, dim: int = 1) -> Tops:
    """The caller's, or else the defaults for a graph whose largest score has `dim` dimensions."""
    if max_effort is not None:
        top = positive(max_effort, "max_effort")
        return Tops(top, top, asked=True)
    width = sum(system.widths.values())
    tops = Tops(*TOPS[min(widest for widest in TOPS if width <= widest)])
    if dim > 2 and width > VECTOR_WIDTH:
        return tops._replace(scores=min(tops.scores, EFFORT_STEP))
    return tops


def is_futile(tops: Tops, learner: Learner, requests: Iterable[Samples]) -> bool:
    """Whether the default would spend its usual efforts on a result that cannot be trusted."""
    is_default = isinstance(learner, Default) and not tops.asked
    return is_default and any(map(is_out_of_reach, requests))


def graph_work(system: System) -> float:
    """The work of drawing one row, and of passing it forward and back."""
    return COORDINATE_WORK * system.dim(system.nodes) + PARAMETER_WORK * system.layout.size


def levels_up_to(top: float, first: float = 1.0) -> list[float]:
    """The efforts from `first` to `top`. An odd step comes first, where it is cheap."""
    levels = [top]
    while levels[-1] > first:
        levels.append(max(levels[-1] / EFFORT_STEP, first))
    return levels[::-1]


def levels_of(learner: Any, top: float, first: float = 1.0) -> list[float]:
    """A learner's efforts: only the first, unless it promises to gain from more."""
    levels = levels_up_to(top, first)
    return levels if getattr(learner, "refines", False) else levels[:1]

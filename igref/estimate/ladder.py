"""One ladder of efforts, for every estimate.

An estimate is made of parts, such as each score and the draws. Each part has its own effort and
its own share of the error. The ladder raises the efforts of the parts whose errors dominate, until
the whole error meets the target.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from ..common.arguments import positive
from ..common.runtime import progress, warn
from ..model.system import System
from ..scores.refinements.mixture import STAND_IN, STAND_IN_WARNING
from .error_bar import RUNG, Error, combine
from .result import Estimate

# All empirical.
DOMINANT = 0.5  # the share of the error, or of the best gain, from which a part counts
ZERO = 4  # errors, within which a value cannot be told from zero
ROUNDING = 1e-11  # of a value: the least error that is claimed
# The default top efforts of the scores and of the draws, for graphs of up to so many coordinates
# of noise. They are lower for a large graph, where a rung is slow.
TOPS = {16: (16, 16), 64: (4, 16), 128: (4, 4), np.inf: (1, 4)}
VECTOR_WIDTH = 8  # past this many, a score of over two dimensions stops at the second rung

Efforts = dict[str, float]
UNSEEN = "unseen"  # the part of the error that is an allowance, and that no effort lowers


class Reading(NamedTuple):
    """An estimate at one set of efforts."""

    value: Any
    errors: Mapping[str, Error]  # for each part
    methods: Mapping[str, str]


class Unasked(float):
    """A default tolerance. Missing it is no cause for a warning, as missing the caller's is."""


@dataclass(frozen=True)
class Target:
    """The ladder stops at an error of `rtol` times the value's length, or of `atol`.

    If it ends short of that, with a fitting error above both `poor_rtol` times the length and
    `poor_atol`, the fit is poor. `scale` gives the yardstick for a value that is zero.
    """

    rtol: float = Unasked(0)
    atol: float = Unasked(0)
    poor_rtol: float = 0.0
    poor_atol: float = 0.0
    scale: Callable[[], float] = float


class Outcome(NamedTuple):
    value: Any
    error: Error
    converged: bool
    poor: bool
    methods: dict[str, str]
    efforts: Efforts
    unseen: bool = False


def climb(
    measure: Callable[[Efforts], Reading], rungs: Mapping[str, Sequence[float]], target: Target
) -> Outcome:
    """Raise each part through its `rungs` for as long as that helps to meet the `target`."""
    efforts = {part: ladder[0] for part, ladder in rungs.items()}
    for _ in progress(count(), "refining"):
        value, errors, methods = measure(efforts)
        error = combine([*errors.values(), Error(ROUNDING * np.abs(value), 0 * value)])
        length, size = norm(value), norm(error.total)
        converged = size <= max(target.rtol * length, target.atol)
        if not converged and length <= ZERO * size:
            converged = size <= 2 * target.rtol * target.scale()

        sizes = {part: norm(errors[part].total) for part in errors}
        raisable = {k: sizes[k] for k in sizes if k in rungs and efforts[k] < rungs[k][-1]}
        if converged or norm(list(raisable.values())) <= DOMINANT * size:
            break
        # A rung's cost grows like the effort, and its gain like the squared error.
        worth = {part: raisable[part] / np.sqrt(efforts[part]) for part in raisable}
        raised = [part for part in worth if worth[part] >= DOMINANT * max(worth.values())]
        efforts = efforts | {part: RUNG * efforts[part] for part in raised}

    tolerable = max(target.poor_rtol * length, target.poor_atol, 2 * norm(error.sampling))
    poor = UNSEEN in errors or (not converged and norm(error.fitting) > tolerable)
    return Outcome(
        value, error, bool(converged), bool(poor), dict(methods), efforts, UNSEEN in errors
    )


def rungs_up_to(top: float, first: float = 1.0) -> list[float]:
    """The efforts `first`, RUNG times that, and so on. A `top` below `first` stands alone."""
    rungs = [min(first, top)]
    while RUNG * rungs[-1] <= top:
        rungs.append(RUNG * rungs[-1])
    return rungs


def rungs_of(learner: Any, top: float, first: float = 1.0) -> list[float]:
    """A learner's efforts: only the first, unless it promises to gain from more."""
    rungs = rungs_up_to(top, first)
    return rungs if getattr(learner, "refines", False) else rungs[:1]


class Tops(NamedTuple):
    scores: float
    draws: float


def top_efforts(system: System, max_effort: float | None, dim: int = 1) -> Tops:
    """The caller's, or else the defaults for a graph whose largest score has `dim` dimensions."""
    if max_effort is not None:
        return Tops(*[positive(max_effort, "max_effort")] * 2)
    width = sum(system.widths.values())
    tops = Tops(*TOPS[min(widest for widest in TOPS if width <= widest)])
    if dim > 2 and width > VECTOR_WIDTH:
        return tops._replace(scores=min(tops.scores, RUNG))
    return tops


def tolerance(value: Any, what: str) -> float:
    """A checked tolerance, which still tells whether the caller gave it."""
    return value if isinstance(value, Unasked) else positive(value, what)


def report(outcome: Outcome, target: Target, advice: str, shape: Callable = float) -> Estimate:
    """The outcome in the `shape` that the user expects, and a warning if it falls short."""
    size, length = norm(outcome.error.total), norm(outcome.value)
    asked = [name for name in ("rtol", "atol") if not isinstance(getattr(target, name), Unasked)]
    if outcome.unseen:
        advice = (
            "In so many dimensions a network can miss the same structure at every effort, so that "
            "error is only an allowance. Ask about fewer coordinates"
        )
    found = f"the error is {size:.2g}, for a value of size {length:.2g}. {advice}"
    if outcome.poor:
        warn(f"the scores fit too badly to trust: {found}")
    elif asked and not outcome.converged:
        warn(f"{asked[0]}={getattr(target, asked[0]):g} was not met: {found}")
    if STAND_IN in outcome.methods.values():
        warn(STAND_IN_WARNING)
    value, error = shape(outcome.value), shape(outcome.error.total)
    return Estimate(value, error, outcome.converged, outcome.methods, outcome.efforts)

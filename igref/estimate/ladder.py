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

from ..common.precision import ROUNDING
from ..common.runtime import progress, warn
from ..scores.fit import Doubt
from .error_bar import Error, combine
from .result import Estimate

# All empirical.
DOMINANT = 0.5  # the share of the error, or of the best gain, from which a part counts
ZERO = 4  # errors, within which a value cannot be told from zero
LEAST_ERROR = 10 * ROUNDING  # of a value, that is ever claimed

Efforts = dict[str, float]


class Reading(NamedTuple):
    """An estimate at one set of efforts."""

    value: Any
    errors: Mapping[str, Error]  # for each part
    methods: Mapping[str, str]
    doubts: tuple[Doubt, ...] = ()


@dataclass(frozen=True)
class Target:
    """The ladder stops at an error of `rtol` times the value's length, or of `atol`.

    If it ends short of that, with a fitting error above both `poor_rtol` times the length and
    `poor_atol`, the fit is poor. `scale` gives the yardstick for a value that is zero.
    """

    rtol: float = 0.0
    atol: float = 0.0
    poor_rtol: float = 0.0
    poor_atol: float = 0.0
    scale: Callable[[], float] = float
    asked: str = ""  # the tolerance that the caller gave, whose miss is a warning; as "rtol=0.01"


class Outcome(NamedTuple):
    value: Any
    error: Error
    converged: bool
    poor: bool
    methods: dict[str, str]
    efforts: Efforts
    doubts: tuple[Doubt, ...] = ()


def climb(
    measure: Callable[[Efforts], Reading],
    rungs: Mapping[str, Sequence[float]],
    target: Target,
    affords: Callable[[Efforts], bool] = bool,
) -> Outcome:
    """Raise each part through its `rungs` for as long as that helps to meet the `target`."""

    def raised(part: str) -> Efforts | None:
        """The efforts with this part one rung higher, if there is one that can be afforded."""
        above = [rung for rung in rungs.get(part, ()) if rung > efforts[part]]
        higher = efforts | {part: above[0]} if above else None
        return higher if higher and affords(higher) else None

    efforts = {part: ladder[0] for part, ladder in rungs.items()}
    for _ in progress(count(), "refining"):
        value, errors, methods, doubts = measure(efforts)
        error = combine([*errors.values(), Error(LEAST_ERROR * np.abs(value), 0 * value)])
        length, size = norm(value), norm(error.total)
        converged = size <= max(target.rtol * length, target.atol)
        if not converged and length <= ZERO * size:
            converged = size <= 2 * target.rtol * target.scale()

        sizes = {part: norm(errors[part].total) for part in errors}
        raisable = {part: sizes[part] for part in sizes if raised(part)}
        if converged or norm(list(raisable.values())) <= DOMINANT * size:
            break
        # A rung's cost grows like the effort, and its gain like the squared error.
        worth = {part: raisable[part] / np.sqrt(efforts[part]) for part in raisable}
        # If not all can be afforded, fits go first: a rough one adds to the draws' spread too.
        for part in sorted(worth, key=lambda part: -norm(errors[part].fitting)):
            if worth[part] >= DOMINANT * max(worth.values()):
                efforts = raised(part) or efforts

    tolerable = max(target.poor_rtol * length, target.poor_atol, 2 * norm(error.sampling))
    poor = not converged and norm(error.fitting) > tolerable
    return Outcome(value, error, bool(converged), bool(poor), dict(methods), efforts, doubts)


def report(outcome: Outcome, target: Target, advice: str, shape: Callable = float) -> Estimate:
    """The outcome in the `shape` that the user expects, and a warning if it falls short."""
    size, length = norm(outcome.error.total), norm(outcome.value)
    found = f"the error is {size:.2g}, for a value of size {length:.2g}. {advice}"
    for warning in dict.fromkeys(doubt.warning for doubt in outcome.doubts if doubt.warning):
        warn(warning)
    is_explained = any(doubt.warning and doubt.allowance for doubt in outcome.doubts)
    if outcome.poor and not is_explained:
        warn(f"the scores fit too badly to trust: {found}")
    elif target.asked and not outcome.converged:
        warn(f"{target.asked} was not met: {found}")
    value, error = shape(outcome.value), shape(outcome.error.total)
    return Estimate(value, error, outcome.converged, outcome.methods, outcome.efforts)

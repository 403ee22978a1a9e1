"""The rules by which one answer passes or fails."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import norm

from ..._answer import Answer, entries
from ..._model.errors import ModelError
from ..._tally import SIGNIFICANT
from .reply import BadReply, flatten

RTOL = 0.05
ZERO = 1e-9  # Smaller than this, a truth is zero, and a relative gap is rounding.
DOUBTFUL, DISHONEST = 4, 10  # Gaps in units of the claimed error: one is noted, one fails.
RANDOM_METHODS = ("sampling", "nested")  # Those whose error is a standard error.


@dataclass(frozen=True)
class Verdict:
    """The judgement of one answer. It is true only for a pass.

    Attributes
    ----------
    status : str
        "pass", "fail" or "skip".
    reason : str
        Why, with any remarks.
    gaps : dict
        The relative error of each quantity that was judged: "gradient", "mi".
    slips : tuple of str
        The known mistakes that the answer matches.
    truth_errors : dict
        The truth's own relative error, for each quantity that was judged.
    seconds : float
        The time that the answer took.
    excusable : bool
        Whether it failed by missing rtol and in no other way, which `min_pass` can excuse.

    Examples
    --------
    >>> from oracle import kit, systems
    >>> verdict = kit.judge(systems.linear_cascade(), {"gradient": {"eta": 0.34}})
    >>> verdict.status, round(verdict.gaps["gradient"], 3)
    ('pass', 0.02)
    """

    status: str
    reason: str = ""
    gaps: dict[str, float] = field(default_factory=dict)
    slips: tuple[str, ...] = ()
    truth_errors: dict[str, float] = field(default_factory=dict)
    seconds: float = field(default=0.0, compare=False)
    excusable: bool = field(default=False, compare=False)

    def __bool__(self) -> bool:
        return self.status == "pass"


def check_rtol(rtol: float) -> None:
    if not 0 <= rtol < math.inf:
        raise ModelError(f"rtol must be a number of at least 0, not {rtol}")


def size(truth: Any) -> float:
    """What an error is relative to: the norm of the truth, or 1 if that is a true zero."""
    return float(norm(truth)) if norm(truth) > ZERO else 1.0


def weigh(truth: Answer, reply: dict[str, Any], rtol: float) -> Verdict:
    """Compare each quantity that the reply has. The oracle's own error is never held against it."""
    gaps: dict[str, float] = {}
    truth_errors: dict[str, float] = {}
    misses: list[str] = []
    false_claims: list[str] = []
    notes: list[str] = []
    for key in ("gradient", "mi"):
        if key not in reply:
            continue
        like = getattr(truth, key)
        exact = entries(like)
        found = flatten(reply[key], like, f"the {key}")
        truth_errors[key], slack = _truth_error(truth, key), allowance(truth, key)
        gap = gaps[key] = float(norm(found - exact)) / size(exact)
        if gap > rtol + slack:
            shown, _ = _told_apart(gap, rtol, digits=2)
            misses.append(f"the {key} is off by {shown}, over rtol {rtol:g}: {_worst(found, like)}")
        if (claim := _claimed(reply, key, like)) is not None:
            excess, claim = gap - slack - ZERO, claim / size(exact)
            if excess > DOUBTFUL * claim:
                remark = f"overconfident: the {key} is off by {gap:.2g} but claims {claim:.2g}"
                (false_claims if excess > DISHONEST * claim else notes).append(remark)
    status = "fail" if misses or false_claims else "pass"
    reason, excusable = "; ".join(misses + false_claims + notes), bool(misses) and not false_claims
    return Verdict(status, reason, gaps, truth_errors=truth_errors, excusable=excusable)


def allowance(truth: Answer, key: str) -> float:
    """How far the truth may be off. The error of an exact method is a bound already."""
    return _truth_error(truth, key) * (SIGNIFICANT if truth.method in RANDOM_METHODS else 1)


def _truth_error(truth: Answer, key: str) -> float:
    """Relative to the truth. One that states no error is exact."""
    like, error = getattr(truth, key), (truth.error or {}).get(key)
    return 0.0 if error is None else float(norm(flatten(error, like, key))) / size(entries(like))


def _claimed(reply: dict[str, Any], key: str, like: Any) -> float | None:
    """The norm of the error that the reply claims for one quantity."""
    error = reply.get("error")
    if error is not None and not isinstance(error, Mapping):
        raise BadReply("'error' must be an object with 'mi' or 'gradient', like the answer")
    if error is None or key not in error:
        return None
    claim = flatten(error[key], like, f"the error of the {key}")
    if np.any(claim < 0):
        raise BadReply(f"the error of the {key} is negative")
    return float(norm(claim))


def _worst(found: Any, like: Any) -> str:
    exact = entries(like)
    at, label = int(np.argmax(abs(found - exact))), ""
    if isinstance(like, dict):
        places = [(name, index) for name in like for index in np.ndindex(np.shape(like[name]))]
        label = f"{places[at][0]}{list(places[at][1]) or ''} is "
    theirs, expected = _told_apart(found[at], exact[at], digits=6)
    return f"{label}{theirs}, expected {expected}"


def _told_apart(one: float, other: float, digits: int) -> tuple[str, str]:
    """Two numbers as text, with more than `digits` digits if it takes more to show a difference."""
    while one != other and f"{one:.{digits}g}" == f"{other:.{digits}g}":
        digits += 1
    return f"{one:.{digits}g}", f"{other:.{digits}g}"

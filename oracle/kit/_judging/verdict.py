"""The rules by which one answer passes or fails."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import norm

from ..._answer import Answer, entries
from ..._model.graph import Model
from ..._tally import SIGNIFICANT
from .._rows.split import Miss
from .._rows.stage import first_wrong_stage
from .._tolerance import ZERO, size
from .reply import BadReply, flatten

NOTED, DISHONEST = 4, 10  # Gaps in units of the claimed error: one is noted, one fails.
RANDOM_METHODS = ("sampling", "nested")  # The methods whose error is a standard error.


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
    stage : str or None
        The first stage that the answer's rows show to be wrong: "values", "scores" or "vjp".
    score_errors : dict
        The relative error of each score in the answer's rows, under a name such as "s(Y|X)".
    explained : float or None
        For a gradient that missed rtol, the fraction of its error that those scores explain.
    factor : float or None
        With the slip "sum-for-mean" or "constant-factor", the answer over the truth.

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
    stage: str | None = None
    score_errors: dict[str, float] = field(default_factory=dict)
    explained: float | None = None
    factor: float | None = None

    def __bool__(self) -> bool:
        return self.status == "pass"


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
        truth_errors[key], slack = _truth_error(truth, key), truth_margin(truth, key)
        gap = gaps[key] = float(norm(found - exact)) / size(exact)
        if gap > rtol + slack:
            shown, _ = _told_apart(gap, rtol, digits=2)
            misses.append(f"the {key} is off by {shown}, over rtol {rtol:g}: {_worst(found, like)}")
        if (claim := _claimed(reply, key, like)) is not None:
            excess, claim = gap - slack - ZERO, claim / size(exact)
            if excess > NOTED * claim:
                remark = f"overconfident: the {key} is off by {gap:.2g} but claims {claim:.2g}"
                (false_claims if excess > DISHONEST * claim else notes).append(remark)
    status = "fail" if misses or false_claims else "pass"
    reason, excusable = "; ".join(misses + false_claims + notes), bool(misses) and not false_claims
    return Verdict(status, reason, gaps, truth_errors=truth_errors, excusable=excusable)


def with_stage(
    verdict: Verdict, model: Model, truth: Answer, reply: dict[str, Any], rtol: float
) -> Verdict:
    """The same verdict, with what the reply's rows show. They explain it, and never change it."""
    miss = None
    if verdict.gaps.get("gradient", 0.0) > rtol + truth_margin(truth, "gradient"):
        gradient = flatten(reply["gradient"], truth.gradient, "")
        claim = (reply.get("error") or {}).get("gradient")
        miss = Miss(gradient, 0 * gradient if claim is None else flatten(claim, truth.gradient, ""))
    found = first_wrong_stage(model, truth, reply, miss, rtol)
    return replace(
        verdict,
        reason="; ".join(filter(None, [verdict.reason, found.remark])),
        stage=found.stage,
        score_errors=found.score_errors,
        explained=found.explained,
    )


def truth_margin(truth: Answer, key: str) -> float:
    """How far the truth may be off. The error of an exact method is a bound already."""
    return _truth_error(truth, key) * (SIGNIFICANT if truth.method in RANDOM_METHODS else 1)


def _truth_error(truth: Answer, key: str) -> float:
    """The truth's own relative error. A truth that states none is exact."""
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

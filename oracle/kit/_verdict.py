"""The rules by which one answer passes or fails."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import norm

from .._answer import Answer
from ._reply import BadReply, flatten

RTOL = 0.05
ZERO = 1e-9  # Smaller than this, a truth is zero, and a relative gap is rounding.
DOUBTFUL, DISHONEST = 4, 10  # Gaps in units of the claimed error: one is noted, one fails.


@dataclass(frozen=True)
class Verdict:
    """`status` is "pass", "fail" or "skip". `gaps` holds the relative error of each quantity
    that was judged ("gradient", "mi"), and `slips` the known mistakes that the answer matches."""

    status: str
    reason: str = ""
    gaps: dict[str, float] = field(default_factory=dict)
    slips: tuple[str, ...] = ()


def size(truth: Any) -> float:
    """What an error is relative to: the norm of the truth, or 1 if that is a true zero."""
    return float(norm(truth)) if norm(truth) > ZERO else 1.0


def weigh(truth: Answer, reply: dict[str, Any], rtol: float) -> Verdict:
    """Compare each quantity that the reply has. The oracle's own error is never held against it."""
    if "unsupported" in reply and not reply.keys() & {"gradient", "mi"}:
        return Verdict("skip", str(reply["unsupported"]))
    gaps: dict[str, float] = {}
    faults: list[str] = []
    notes: list[str] = []
    for key in ("gradient", "mi"):
        if key not in reply:
            continue
        like = getattr(truth, key)
        exact = flatten(like, like, key)
        found = flatten(reply[key], like, f"the {key}")
        slack = norm(flatten((truth.error or {})[key], like, key)) / size(exact)
        gap = gaps[key] = float(norm(found - exact)) / size(exact)
        if gap > rtol + slack:
            faults.append(
                f"the {key} is off by {gap:.2g}, over rtol {rtol:g}: {_worst(found, like)}"
            )
        if (claim := _claimed(reply, key, like)) is not None:
            excess, claim = gap - slack - ZERO, claim / size(exact)
            if excess > DOUBTFUL * claim:
                remark = f"overconfident: the {key} is off by {gap:.2g} but claims {claim:.2g}"
                (faults if excess > DISHONEST * claim else notes).append(remark)
    return Verdict("fail" if faults else "pass", "; ".join(faults + notes), gaps)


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
    exact = flatten(like, like, "the truth")
    at, label = int(np.argmax(abs(found - exact))), ""
    if isinstance(like, dict):
        entries = [(name, index) for name in like for index in np.ndindex(np.shape(like[name]))]
        label = f"{entries[at][0]}{list(entries[at][1]) or ''} is "
    return f"{label}{found[at]:.6g}, expected {exact[at]:.6g}"

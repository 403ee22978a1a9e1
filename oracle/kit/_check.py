"""Putting cases to an implementation, and its answers to the judge."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from tqdm import tqdm

from .._errors import ModelError, Unsupported
from .._parse import ModelLike, load_model
from .._solve import solve
from ._cases import cases
from ._reply import BadReply, fields
from ._report import Report
from ._slips import agreed, evidence
from ._verdict import RTOL, Verdict, weigh


def check(
    implementation: Callable[[dict[str, Any]], Any],
    family: str | Iterable[str] = "linear",
    *,
    rtol: float = RTOL,
    seed: int = 0,
) -> Report:
    """Judge a function from a model dict to an answer dict. The report has `.passed`.

    An exception fails its case, except `NotImplementedError` and `Unsupported`, which skip it.
    """

    def ask(name: str, model: dict[str, Any]) -> Any:
        try:
            return implementation(copy.deepcopy(model))
        except (NotImplementedError, Unsupported) as error:
            return {"unsupported": str(error)}
        except (Exception, SystemExit) as error:
            raise BadReply(f"crashed: {type(error).__name__}: {error}") from None

    return examine(cases(family, seed), ask, rtol)


def judge(model: ModelLike, answer: Any, *, rtol: float = RTOL) -> Verdict:
    """The verdict on one answer: `.status` is "pass", "fail" or "skip", and `.reason` says why."""
    return examine({"": model}, lambda name, model: answer, rtol).verdicts[""]


def examine(models: Mapping[str, Any], ask: Callable[[str, Any], Any], rtol: float) -> Report:
    """Get each case's answer from `ask(name, model)`, judge it, and then look for slips."""
    if not 0 <= rtol < math.inf:
        raise ModelError(f"rtol must be a number of at least 0, not {rtol}")
    verdicts, answered = {}, {}
    quiet = None if len(models) > 1 else True  # None: a bar on a terminal only.
    for name, source in tqdm(models.items(), unit="case", leave=False, disable=quiet):
        model = load_model(source)
        truth = solve(model)
        try:
            reply = fields(ask(name, source))
            answered[name] = model, truth, reply
            verdicts[name] = weigh(truth, reply, rtol)
        except BadReply as error:
            verdicts[name] = Verdict("fail", str(error))
    if any(verdicts[name].status == "fail" for name in answered):
        found = agreed({name: evidence(*case, rtol) for name, case in answered.items()})
        for name, slips in found.items():
            if verdicts[name].status == "fail":
                reason = f"looks like {' or '.join(slips)}; {verdicts[name].reason}"
                verdicts[name] = replace(verdicts[name], reason=reason, slips=slips)
    return Report(verdicts, rtol)

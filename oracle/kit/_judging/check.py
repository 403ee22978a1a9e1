"""Putting cases to an implementation, and its answers to the judge."""

import sysconfig
import time
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..._model.errors import ModelError, Unsupported
from ..._model.files import plain
from ..._model.parse import ModelLike
from .._cases.families import cases, left_out
from .._tolerance import RTOL, check_rtol
from .reply import BadReply, fields
from .report import Report
from .slips import Form, accused, agreed, common_factor, evidence, slipped_answers
from .traits import in_common
from .truth import Case, as_case, true_answer
from .verdict import Verdict, weigh, with_stage

Ask = Callable[[str, Any], Any]  # A map from a case's name and model to the port's answer.
# Code in these folders is not the user's: the standard library, installed packages, and the oracle.
LIBRARIES = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
LIBRARIES.append(Path(__file__).parents[2])


@dataclass(frozen=True)
class Attempt:
    """What came of asking: the answer's fields, or the fault that left none."""

    reply: dict[str, Any]
    fault: str
    seconds: float


def check(
    implementation: Callable[[dict[str, Any]], Any],
    family: str | Iterable[str] = "linear",
    *,
    rtol: float = RTOL,
    seed: int = 0,
    strict: bool = False,
    min_pass: float = 1.0,
) -> Report:
    """Judge a function on whole families of cases.

    Parameters
    ----------
    implementation : callable
        From a model dict to an answer dict. An exception fails its case, except
        `NotImplementedError` and `Unsupported`, which skip it.
    family : str or iterable of str
        Names of families, or "all". The report names those that were left out.
    rtol : float
        The relative error allowed.
    seed : int
        Draws the cases.
    strict : bool
        Whether a skip or a missing gradient fails its case.
    min_pass : float
        The fraction of the answered cases that must be within rtol. Any other kind of failure, such
        as a crash or a named slip, fails the run whatever the fraction.

    Returns
    -------
    Report
        With `passed`, `verdicts`, `gradients_judged` and `diagnoses`. Print it for a table. It is
        true only if it passed.

    Examples
    --------
    >>> import oracle
    >>> from oracle import kit
    >>> kit.check(oracle.solve, "linear-corners", rtol=1e-8).passed
    True
    """

    def ask(name: str, model: dict[str, Any]) -> Any:
        try:
            return plain(implementation(model))  # A copy: it may reuse its arrays.
        except (NotImplementedError, Unsupported) as error:
            return {"unsupported": str(error)}
        except (Exception, SystemExit) as error:
            raise BadReply(f"crashed: {type(error).__name__}: {error} ({_place(error)})") from None

    models = cases(family, seed)
    return replace(examine(models, ask, rtol, strict, min_pass), left_out=left_out(models))


def judge(model: ModelLike, answer: Any, *, rtol: float = RTOL, strict: bool = False) -> Verdict:
    """The verdict on one answer, against the oracle's exact truth or else a sampled one.

    Parameters
    ----------
    model : Model, dict or path
    answer : dict or Answer
        With the port's own `values` and `scores`, the verdict names the first wrong stage.
    rtol : float
        The relative error allowed.
    strict : bool
        Whether a skip or a missing gradient fails.

    Returns
    -------
    Verdict
        Its `status` is "pass", "fail" or "skip", and its `reason` says why. It is true only for
        a pass. From an answer's rows it gets `stage`, `score_errors` and `explained`.

    Examples
    --------
    >>> from oracle import kit, systems
    >>> verdict = kit.judge(systems.linear_cascade(), {"gradient": {"eta": -1 / 3}})
    >>> verdict.status, verdict.slips
    ('fail', ('sign',))
    """
    return examine({"": model}, lambda name, model: answer, rtol, strict).verdicts[""]


def examine(
    sources: Mapping[str, Any],
    ask: Ask,
    rtol: float,
    strict: bool,
    min_pass: float = 1.0,
    mapper: Callable[..., Iterable[Attempt]] = map,
) -> Report:
    """Get every answer, judge each, and then look for slips. `mapper` may ask in parallel."""
    check_rtol(rtol)
    if not 0 <= min_pass <= 1:
        raise ModelError(f"min-pass must be a fraction from 0 to 1, such as 0.9, not {min_pass}")
    loaded = {name: as_case(name, source) for name, source in sources.items()}
    quiet = None if len(loaded) > 1 else True  # None: a bar on a terminal only.
    progress = partial(tqdm, total=len(loaded), unit="case", leave=False, disable=quiet)

    # The truths come afterwards, so that they take no time from the implementation.
    asked = mapper(partial(_attempt, ask), sources.keys(), sources.values())
    attempts = dict(zip(loaded, progress(asked, desc="asking"), strict=True))
    verdicts = {}
    for name, attempt in progress(attempts.items(), desc="judging"):
        verdicts[name] = replace(_verdict(loaded[name], attempt, rtol), seconds=attempt.seconds)

    answered = [name for name in loaded if _has_numbers(attempts[name].reply)]
    if any(verdicts[name].status == "fail" for name in answered):
        factor = common_factor([(true_answer(loaded[n]), attempts[n].reply) for n in answered])
        votes = {name: _votes(loaded[name], attempts[name], rtol, factor) for name in answered}
        for name, slips in agreed(votes).items():
            verdicts[name] = accused(verdicts[name], slips, factor)
    lead = _lead(loaded, verdicts)
    if strict:
        verdicts = {name: _demand_gradient(verdict) for name, verdict in verdicts.items()}
    return Report(verdicts, rtol, strict, min_pass=min_pass, in_common=lead)


def _place(error: BaseException) -> str:
    """The file and line of a crash: the last in the user's own code, or else the very last."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not any(map(Path(f.filename).is_relative_to, LIBRARIES))]
    frame = (own or frames)[-1]
    return f"{frame.filename}, line {frame.lineno}"


def _attempt(ask: Ask, name: str, source: Any) -> Attempt:
    start = time.perf_counter()
    try:
        reply, fault = fields(ask(name, source)), ""
    except BadReply as error:
        reply, fault = {}, str(error)
    return Attempt(reply, fault, time.perf_counter() - start)


def _verdict(case: Case, attempt: Attempt, rtol: float) -> Verdict:
    if attempt.fault:
        return Verdict("fail", attempt.fault)
    if not _has_numbers(attempt.reply):
        return Verdict("skip", str(attempt.reply["unsupported"] or "no reason was given"))
    truth, reply = true_answer(case), attempt.reply
    try:
        verdict = weigh(truth, reply, rtol)
    except BadReply as error:
        verdict = Verdict("fail", str(error))
    if reply.get("values") is None and reply.get("scores") is None:
        return verdict
    return with_stage(verdict, case.model, truth, reply, rtol)


def _votes(case: Case, attempt: Attempt, rtol: float, factor: float | None) -> dict[Form, float]:
    return evidence(true_answer(case), slipped_answers(case), attempt.reply, rtol, factor)


def _lead(loaded: Mapping[str, Case], verdicts: Mapping[str, Verdict]) -> str:
    """What the failing cases have in common, unless a slip says more."""
    if any(verdict.slips for verdict in verdicts.values()):
        return ""
    failing, passing = (
        [loaded[name].model for name, verdict in verdicts.items() if verdict.status == status]
        for status in ("fail", "pass")
    )
    return in_common(failing, passing)


def _has_numbers(reply: dict[str, Any]) -> bool:
    return "gradient" in reply or "mi" in reply


def _demand_gradient(verdict: Verdict) -> Verdict:
    if "gradient" in verdict.gaps or (verdict.status == "fail" and not verdict.excusable):
        return verdict
    reasons = filter(None, ["no gradient, and the check is strict", verdict.reason])
    return replace(verdict, status="fail", reason="; ".join(reasons), excusable=False)

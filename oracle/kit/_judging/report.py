"""The verdicts of a run, as a table, as JSON and as JUnit XML."""

import json
import statistics
from collections import Counter
from dataclasses import asdict, dataclass, replace
from xml.etree import ElementTree

from .slips import FITTED, advice, multiple
from .verdict import Verdict

FORMAT = "igref-report/1"
NOTHING = "no case was answered"
LONGEST = 400  # The most characters of a reason that are shown.
STAGES = {
    "values": "the forward pass does not draw from the model's law",
    "scores": "the values are right, but the scores at them are not",
    "vjp": "the values and the scores are right, but the gradient is not their mean VJP",
}


@dataclass(frozen=True, repr=False)
class Report:
    """The verdicts of a run. Print it for a table. It is true only if it passed.

    Attributes
    ----------
    verdicts : dict
        The verdict on each case, by name.
    rtol : float
        The relative error that was allowed.
    strict : bool
        Whether a skip or a missing gradient failed its case.
    command : str
        If the run came from the command line, the command that takes `--case NAME` to rerun one.
    min_pass : float
        The fraction of the answered cases that had to be within rtol.
    in_common : str
        If no slip was named, what the failing cases have that the passing ones lack. May be empty.
    left_out : tuple of str
        The families that were not run.
    passed : bool
    gradients_judged : int
    median_error, worst_error : float or None
    diagnoses : dict

    Examples
    --------
    >>> import oracle
    >>> from oracle import kit
    >>> report = kit.check(lambda model: {"mi": oracle.solve(model).mi}, "linear-corners")
    >>> report.passed, report.gradients_judged
    (True, 0)
    """

    verdicts: dict[str, Verdict]
    rtol: float
    strict: bool = False
    command: str = ""
    min_pass: float = 1.0
    in_common: str = ""
    left_out: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether a case passed, and none failed but for the misses that `min_pass` allows."""
        passes, fails = self._count("pass"), self._count("fail")
        return passes > 0 and not self._inexcusable() and passes / (passes + fails) >= self.min_pass

    @property
    def gradients_judged(self) -> int:
        """The number of cases whose gradient was compared with the truth."""
        return sum("gradient" in verdict.gaps for verdict in self.verdicts.values())

    @property
    def median_error(self) -> float | None:
        """The median over the judged cases, each with the larger of its relative errors."""
        errors = self._errors()
        return statistics.median(errors.values()) if errors else None

    @property
    def worst_error(self) -> float | None:
        """The largest relative error of any case."""
        return max(self._errors().values(), default=None)

    @property
    def diagnoses(self) -> dict[str, int]:
        """The slips that were recognised, each with the number of cases that show it."""
        slips = Counter(slip for verdict in self.verdicts.values() for slip in verdict.slips)
        return dict(slips.most_common())

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return "\n".join([*self._table(), "", *self._accuracy(), *self._advice(), self._summary()])

    def to_json(self) -> str:
        """The report in the format "igref-report/1"."""
        cases = [{"name": name, **asdict(verdict)} for name, verdict in self.verdicts.items()]
        summary = {
            "passed": self.passed,
            "rtol": self.rtol,
            "strict": self.strict,
            "min_pass": self.min_pass,
            "gradients_judged": self.gradients_judged,
            "median_error": self.median_error,
            "worst_error": self.worst_error,
            "diagnoses": self.diagnoses,
            "in_common": self.in_common,
            "left_out": self.left_out,
        }
        return json.dumps({"format": FORMAT, **summary, "cases": cases}, indent=1)

    def to_junit(self) -> str:
        """The report as JUnit XML, with a test for each case."""
        verdicts = dict(self.verdicts)
        if not self.passed and not self._count("fail"):  # Or CI would show only harmless skips.
            verdicts["any-answer"] = Verdict("fail", NOTHING)
        if self.passed:  # Or CI would show a run that passed as red.
            verdicts = {name: self._excused(verdict) for name, verdict in verdicts.items()}
        counts = Counter(verdict.status for verdict in verdicts.values())
        totals = {"tests": len(verdicts), "failures": counts["fail"], "skipped": counts["skip"]}
        attributes = {key: str(count) for key, count in totals.items()}
        suite = ElementTree.Element("testsuite", attributes, name="igref", errors="0")
        suite.set("time", f"{sum(verdict.seconds for verdict in verdicts.values()):.3f}")
        # Not a <property>, for released readers take each child of the suite for a case.
        suite.set("gradients_judged", str(self.gradients_judged))
        for name, verdict in verdicts.items():
            case = ElementTree.SubElement(suite, "testcase", classname="igref", name=_as_text(name))
            case.set("time", f"{verdict.seconds:.3f}")
            if tag := {"fail": "failure", "skip": "skipped"}.get(verdict.status):
                detail = ElementTree.SubElement(case, tag, message=_as_text(verdict.reason))
                detail.text = self._details(verdict)
        ElementTree.indent(suite)
        return ElementTree.tostring(suite, encoding="us-ascii", xml_declaration=True).decode()

    def _excused(self, verdict: Verdict) -> Verdict:
        if verdict.status != "fail":
            return verdict
        reason = f"excused by min-pass {self.min_pass:g}: {verdict.reason}"
        return replace(verdict, status="skip", reason=reason)

    def _details(self, verdict: Verdict) -> str:
        """The text of a JUnit element, which many CI pages show in place of its message."""
        lines = [_as_text(verdict.reason)]
        for key, gap in verdict.gaps.items():
            lines.append(f"Relative error of the {key}: {gap:.3g}, at rtol {self.rtol:g}.")
        return "\n".join([*lines, *map(advice, verdict.slips)])

    def _table(self) -> list[str]:
        width = max((len(_as_text(name)) for name in self.verdicts), default=0)
        lines = [f"{'case':{width}}  verdict  gradient        mi     truth  seconds"]
        for name, verdict in self.verdicts.items():
            truth_error = max(verdict.truth_errors.values(), default=None)
            errors = [verdict.gaps.get("gradient"), verdict.gaps.get("mi"), truth_error]
            shown = "  ".join(f"{'-':>8}" if error is None else f"{error:8.1e}" for error in errors)
            row = f"{_as_text(name):{width}}  {verdict.status:7}  {shown}  {verdict.seconds:7.2f}"
            lines.append(f"{row}  {_as_text(verdict.reason)}".rstrip())
        return lines

    def _accuracy(self) -> list[str]:
        errors = self._errors()
        if not errors:
            return []
        worst = _as_text(max(errors, key=errors.__getitem__))
        lines = [f"Errors: median {self.median_error:.2g}, worst {self.worst_error:.2g} ({worst})."]
        if self.min_pass < 1:
            passes, fails = self._count("pass"), self._count("fail")
            lines.append(f"{passes} of {passes + fails} pass; min-pass is {self.min_pass:g}.")
            if count := self._inexcusable():
                lines.append(f"It excuses only a miss of rtol, and {count} failed in another way.")
        return lines

    def _advice(self) -> list[str]:
        lines = [*self._slips(), *self._stages()]
        if self._count("pass") and not self.gradients_judged:
            lines.append("No gradient was judged, only mi.")
        failed = [name for name, verdict in self.verdicts.items() if verdict.status == "fail"]
        if self.min_pass < 1:  # The failures that it does not excuse come first.
            failed.sort(key=lambda name: self.verdicts[name].excusable)
        if self.left_out:
            lines.append(f"Families not run: {', '.join(self.left_out)}.")
        if failed and self.command and not self.passed:
            lines += ["To rerun the first failure alone:", f"  {self.command} --case {failed[0]}"]
        return lines

    def _slips(self) -> list[str]:
        """The diagnoses, and a word on the failures that have none."""
        factor = next((each.factor for each in self.verdicts.values() if each.factor), 1.0)
        lines = [
            advice(slip, f", {count} of the cases" + f", {multiple(factor)}" * (slip in FITTED))
            for slip, count in self.diagnoses.items()
        ]
        rest = [each for each in self.verdicts.values() if each.status == "fail" and not each.slips]
        if unusable := sum(not each.gaps for each in rest):
            lines.append(f"No usable answer came for {unusable} of the cases; the table says why.")
        if self.in_common or len(rest) > unusable:
            others = f" {len(rest) - unusable} of the failures" * bool(self.diagnoses)
            lines.append(f"No known slip matches{others}. {self.in_common}".rstrip())
        without_rows = not any(each.stage or each.score_errors for each in self.verdicts.values())
        if without_rows and not self.passed and any("gradient" in each.gaps for each in rest):
            lines.append("To learn which stage is wrong, answer with 'values' and 'scores' too.")
        return lines

    def _stages(self) -> list[str]:
        lines = []
        for stage, meaning in STAGES.items():
            if blamed := [each for each in self.verdicts.values() if each.stage == stage]:
                lines.append(f"First wrong stage ({stage}, {len(blamed)} of the cases): {meaning}.")
                lines += _score_medians(blamed) if stage == "scores" else []
        return lines

    def _summary(self) -> str:
        passes, fails, skips = (self._count(status) for status in ("pass", "fail", "skip"))
        outcome = "PASSED" if self.passed else "FAILED"
        if not passes and not fails:
            outcome += f", {NOTHING}"
        return (
            f"{outcome}: {passes} pass, {fails} fail, {skips} skip at rtol {self.rtol:g}; "
            f"{self.gradients_judged} of {len(self.verdicts)} gradients judged"
        )

    def _errors(self) -> dict[str, float]:
        return {name: max(each.gaps.values()) for name, each in self.verdicts.items() if each.gaps}

    def _inexcusable(self) -> int:
        return sum(each.status == "fail" and not each.excusable for each in self.verdicts.values())

    def _count(self, status: str) -> int:
        return sum(verdict.status == status for verdict in self.verdicts.values())


def _score_medians(blamed: list[Verdict]) -> list[str]:
    """Medians over the cases whose scores are wrong."""
    lines = []
    if errors := [max(each.score_errors.values()) for each in blamed if each.score_errors]:
        lines.append(
            f"  The worst score of a case is off by a median {statistics.median(errors):.2g}."
        )
    if explained := [each.explained for each in blamed if each.explained is not None]:
        median = statistics.median(explained)
        lines.append(f"  The scores explain a median {median:.0%} of a failed gradient's error.")
    return lines


def _as_text(text: str) -> str:
    """One short line without control characters, which would steer a terminal or break XML."""
    if len(text) > LONGEST:  # The end holds a crash's place, or the first wrong stage.
        text = f"{text[: LONGEST // 2]}...{text[-LONGEST // 2 :]}"
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)

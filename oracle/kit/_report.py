"""The verdicts of a run, as a table, as JSON and as JUnit XML."""

import json
from collections import Counter
from dataclasses import asdict, dataclass
from xml.etree import ElementTree

from ._slips import ADVICE
from ._verdict import Verdict

FORMAT = "igref-report/1"
NOTHING = "no case was answered"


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
    passed : bool
    gradients_judged : int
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

    @property
    def passed(self) -> bool:
        """Nothing failed, and something was answered."""
        return self._count("pass") > 0 and self._count("fail") == 0

    @property
    def gradients_judged(self) -> int:
        """The number of cases whose gradient was compared with the truth."""
        return sum("gradient" in verdict.gaps for verdict in self.verdicts.values())

    @property
    def diagnoses(self) -> dict[str, int]:
        """The slips that were recognised, each with the number of cases that show it."""
        slips = Counter(slip for verdict in self.verdicts.values() for slip in verdict.slips)
        return dict(slips.most_common())

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return "\n".join([*self._table(), "", *self._advice(), self._summary()])

    def to_json(self) -> str:
        """The report in the format "igref-report/1"."""
        cases = [{"name": name, **asdict(verdict)} for name, verdict in self.verdicts.items()]
        summary = {
            "passed": self.passed,
            "rtol": self.rtol,
            "strict": self.strict,
            "gradients_judged": self.gradients_judged,
            "diagnoses": self.diagnoses,
        }
        return json.dumps({"format": FORMAT, **summary, "cases": cases}, indent=1)

    def to_junit(self) -> str:
        """The report as JUnit XML, with a test for each case."""
        verdicts = dict(self.verdicts)
        if not self.passed and not self._count("fail"):  # Or CI would show only harmless skips.
            verdicts["any-answer"] = Verdict("fail", NOTHING)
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
                detail.text = "\n".join(ADVICE[slip] for slip in verdict.slips)
        ElementTree.indent(suite)
        return ElementTree.tostring(suite, encoding="us-ascii", xml_declaration=True).decode()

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

    def _advice(self) -> list[str]:
        lines = [
            f"Diagnosis ({slip}, {count} of the cases): {ADVICE[slip]}."
            for slip, count in self.diagnoses.items()
        ]
        if self._count("pass") and not self.gradients_judged:
            lines.append("No gradient was judged, only mi.")
        failed = [name for name, verdict in self.verdicts.items() if verdict.status == "fail"]
        if failed and self.command:
            lines += ["To rerun the first failure alone:", f"  {self.command} --case {failed[0]}"]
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

    def _count(self, status: str) -> int:
        return sum(verdict.status == status for verdict in self.verdicts.values())


def _as_text(text: str) -> str:
    """One short line without control characters, which would steer a terminal or break XML."""
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text[:400])
    return shown + "..." * (len(text) > 400)

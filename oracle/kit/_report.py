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
    """The verdict on each case, by name. Print it for a table."""

    verdicts: dict[str, Verdict]
    rtol: float

    @property
    def passed(self) -> bool:
        """Nothing failed, and something was answered."""
        return self._count("pass") > 0 and self._count("fail") == 0

    @property
    def diagnoses(self) -> dict[str, int]:
        """The slips that were recognised, each with the number of cases that show it."""
        slips = Counter(slip for verdict in self.verdicts.values() for slip in verdict.slips)
        return dict(slips.most_common())

    def __repr__(self) -> str:
        width = max((len(_as_text(name)) for name in self.verdicts), default=0)
        lines = [f"{'case':{width}}  verdict  gradient        mi"]
        for name, verdict in self.verdicts.items():
            gaps = [verdict.gaps.get(key) for key in ("gradient", "mi")]
            shown = "  ".join(f"{'-':>8}" if gap is None else f"{gap:8.1e}" for gap in gaps)
            row = f"{_as_text(name):{width}}  {verdict.status:7}  {shown}"
            lines.append(f"{row}  {_as_text(verdict.reason)}".rstrip())
        lines.append("")
        for slip, count in self.diagnoses.items():
            lines.append(f"Diagnosis ({slip}, {count} of the cases): {ADVICE[slip]}.")
        if self._count("pass") and not any("gradient" in v.gaps for v in self.verdicts.values()):
            lines.append("No gradient was judged, only mi.")
        outcome = (
            "PASSED" if self.passed else "FAILED" if self._count("fail") else f"FAILED, {NOTHING}"
        )
        passes, fails, skips = (self._count(status) for status in ("pass", "fail", "skip"))
        lines.append(f"{outcome}: {passes} pass, {fails} fail, {skips} skip at rtol {self.rtol:g}")
        return "\n".join(lines)

    def to_json(self) -> str:
        cases = [{"name": name, **asdict(verdict)} for name, verdict in self.verdicts.items()]
        summary = {"passed": self.passed, "rtol": self.rtol, "diagnoses": self.diagnoses}
        return json.dumps({"format": FORMAT, **summary, "cases": cases}, indent=1)

    def to_junit(self) -> str:
        verdicts = dict(self.verdicts)
        if not self.passed and not self._count("fail"):  # Or CI would show only harmless skips.
            verdicts["any-answer"] = Verdict("fail", NOTHING)
        counts = Counter(verdict.status for verdict in verdicts.values())
        totals = {"tests": len(verdicts), "failures": counts["fail"], "skipped": counts["skip"]}
        attributes = {key: str(count) for key, count in totals.items()}
        suite = ElementTree.Element("testsuite", attributes, name="igref", errors="0")
        for name, verdict in verdicts.items():
            case = ElementTree.SubElement(suite, "testcase", classname="igref", name=_as_text(name))
            if tag := {"fail": "failure", "skip": "skipped"}.get(verdict.status):
                detail = ElementTree.SubElement(case, tag, message=_as_text(verdict.reason))
                detail.text = "\n".join(ADVICE[slip] for slip in verdict.slips)
        ElementTree.indent(suite)
        return ElementTree.tostring(suite, encoding="us-ascii", xml_declaration=True).decode()

    def _count(self, status: str) -> int:
        return sum(verdict.status == status for verdict in self.verdicts.values())


def _as_text(text: str) -> str:
    """One short line without control characters, which would steer a terminal or break XML."""
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text[:400])
    return shown + "..." * (len(text) > 400)

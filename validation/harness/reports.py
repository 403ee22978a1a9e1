"""The reports: junit.xml, and a JSON record for each script.

Nothing can be written after SIGKILL. So every report says "failed" from the start of a run, and
only the run's last act can make it say "passed".
"""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

FORMAT = "igref-validation/1"
UNFINISHED = {"passed": False, "finished": False}

Record = dict[str, Any]


def write(path: Path, content: bytes) -> None:
    """Write the whole file or nothing."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_bytes(content)
    draft.replace(path)


def write_record(out: Path, name: str, record: Record) -> None:
    write(out / f"{name}.json", json.dumps(record, indent=1).encode())


def write_junit(out: Path, names: Sequence[str], records: Mapping[str, Record]) -> None:
    """Write one test case for each name. A name without a record has failed."""
    suite = ElementTree.Element("testsuite", name="validation", tests=str(len(names)))
    for name in names:
        case = ElementTree.SubElement(suite, "testcase", classname="validation", name=name)
        if name not in records:
            ElementTree.SubElement(case, "failure", message="the run did not finish")
            continue
        case.set("time", f"{records[name]['seconds']:.1f}")
        if not records[name]["passed"]:
            failed = [check for check in records[name]["checks"] if not check["passed"]]
            reasons = [f"{c['label']}: {c['value']:g} > {c['limit']:g}" for c in failed]
            ElementTree.SubElement(case, "failure", message="; ".join(reasons) or "no checks")
    suite.set("failures", str(len(suite.findall("testcase/failure"))))
    write(out / "junit.xml", ElementTree.tostring(suite, encoding="utf-8", xml_declaration=True))


def withdraw(out: Path, names: Sequence[str]) -> None:
    """Take the verdicts out of an earlier run's reports. Its numbers, which may be dear, stay."""
    write_junit(out, names, {})
    for name in names:
        try:
            earlier = json.loads((out / f"{name}.json").read_bytes())
        except (FileNotFoundError, ValueError):
            continue
        if isinstance(earlier, dict) and earlier.get("format") == FORMAT:
            write_record(out, name, {**earlier, **UNFINISHED, "checks": []})

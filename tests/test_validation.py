"""The validation's runner, its reports, and the ablation's suites."""

import importlib
import json
import pkgutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[1]


def test_a_skewed_gradient_turns_the_validation_red(tmp_path):
    command = [
        sys.executable,
        "-m",
        "validation",
        "water_filling",
        "--skew",
        "0.05",
        "--out",
        tmp_path,
    ]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 1 and "FAIL" in result.stdout
    assert ElementTree.parse(tmp_path / "junit.xml").getroot().get("failures") == "1"
    record = json.loads((tmp_path / "water_filling.json").read_text())
    released = json.loads((ROOT / "tests/released/files/validation.json").read_text())
    assert record.keys() >= released.keys() and record["format"] == released["format"]
    checks = record["checks"]
    assert [check["passed"] for check in checks[:2]] == [False, True]  # gradient, and optimum
    assert (tmp_path / "water_filling.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("suite", ["gradients", "design", "twins", "tables"])
def test_the_ablation_replaces_what_exists_and_the_results_show_each_row(suite, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "validation")
    results = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    for refinement, stand_ins in importlib.import_module(f"_suite_{suite}").REFINEMENTS.items():
        assert f"| {refinement} |" in results
        for path in stand_ins:
            assert pkgutil.resolve_name(f"igref.{path}") is not None

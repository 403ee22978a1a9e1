"""The command line, the layout's rules, the validation runner, and the code in the docs."""

import ast
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import igref
from igref import cli
from oracle import systems

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def test_the_two_packages_stay_apart():
    assert not {name for path in ROOT.glob("oracle/**/*.py") for name in imports(path)} & {
        "igref",
        "autograd",
    }
    users = {path.name for path in ROOT.glob("igref/**/*.py") if "oracle" in imports(path)}
    assert users == {"cli.py", "_model_file.py"}


def test_matplotlib_is_imported_only_to_plot():
    code = "import sys, igref.cli; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


@pytest.mark.parametrize(
    "route, tolerance", [("oracle", 1e-12), ("exact-scores", 1e-12), ("learned", 1e-3)]
)
def test_solve(route, tolerance, tmp_path, capsys):
    path = tmp_path / "a model.json"
    path.write_text(json.dumps(systems.multipath(), indent=1), encoding="utf-16", newline="\r\n")
    assert cli.main(["solve", str(path), "--by", route]) == 0
    out, err = capsys.readouterr()
    answer = json.loads(out)
    assert answer["format"] == "igref-answer/1" and not err
    assert answer["mi"] == pytest.approx(0.42364893019360184, abs=tolerance)
    assert answer["gradient"] == pytest.approx({"eta1": 2 / 7, "eta2": 2 / 21}, abs=tolerance)


def test_exact_scores_decline_a_nonlinear_model(tmp_path, capsys):
    (path := tmp_path / "tanh.json").write_text(json.dumps(systems.tanh_channel()))
    assert cli.main(["solve", str(path), "--by", "exact-scores"]) == 0
    assert "unsupported" in json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(
    "call",
    [
        "",
        "solve",
        "solve missing.json",
        "solve x --by magic",
        "demo --seed -1",
        "demo --output no/such.png",
    ],
)
def test_a_wrong_call_gets_one_line(call, capsys):
    assert cli.main(shlex.split(call)) == 2
    out, err = capsys.readouterr()
    assert not out and err.startswith("igref: ") and err.count("\n") == 1


def test_a_skewed_gradient_turns_the_validation_red(tmp_path):
    command = [
        sys.executable,
        "-m",
        "validation",
        "tanh_channel",
        "--skew",
        "0.05",
        "--out",
        tmp_path,
    ]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 1 and "FAIL" in result.stdout
    assert ElementTree.parse(tmp_path / "junit.xml").getroot().get("failures") == "1"
    checks = json.loads((tmp_path / "tanh_channel.json").read_text())["checks"]
    assert [check["passed"] for check in checks] == [False, True]  # the gradient, and the value
    assert (tmp_path / "tanh_channel.png").read_bytes().startswith(b"\x89PNG")


def code_of(page):
    return "\n".join(
        re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    )


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_code_in_the_docs_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile(code_of(page), page.name, "exec"), {"__name__": "page"})
    assert capsys.readouterr().out


def test_the_docs_name_what_exists():
    api = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in igref.__all__ if not re.search(rf"`{name}\b", api)] == []
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/*.py"))
    for page in PAGES:
        text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
        for link in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (page.parent / link).exists(), link
        for name in re.findall(r"`(test_\w+)`", text):
            assert f"def {name}(" in tests, name

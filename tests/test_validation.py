"""The validation's commands, its reports, and the ablation's suites."""

import ast
import importlib
import inspect
import json
import os
import pkgutil
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "validation"
SCRIPTS = {path.stem for path in FOLDER.glob("[!_]*.py")} - {"benchmark", "torch_recipe"}
PAPER = ["multipath_gradient", "multipath_ascent", "tanh_channel"]
RELEASED = json.loads((ROOT / "tests/released/files/validation.json").read_text())
ENVIRONMENT = {key: value for key, value in os.environ.items() if key != "PYTHONUNBUFFERED"}
STAND_IN = """\
import os, sys, time
from harness import main

def validate(run):
    run.check("η", 0, 1)
    {then}

if __name__ == "__main__":
    main(validate)
"""


class Project:
    """Someone else's repository, with green reports in it, and a copy of validation/ beside it."""

    def __init__(self, path):
        self.folder, self.home = path / "validation", path / "theirs"
        self.out = self.home / "validation-results"
        shutil.copytree(FOLDER, self.folder)
        self.out.mkdir(parents=True)
        (self.out / "junit.xml").write_text('<testsuite tests="3" failures="0"/>')
        for name in PAPER:
            (self.out / f"{name}.json").write_text(json.dumps({**RELEASED, "name": name}))

    def replace_paper(self, *endings):
        """Make the paper's scripts pass one check, and then run these statements."""
        for name, then in zip(PAPER, endings, strict=True):
            (self.folder / f"{name}.py").write_text(STAND_IN.format(then=then), encoding="utf-8")

    def start(self, *args, script="", **environment):
        return subprocess.Popen(
            [sys.executable, self.folder / script, *args],
            cwd=self.home,
            env={**ENVIRONMENT, "PYTHONPATH": str(ROOT), **environment},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )

    def run(self, *args, **options):
        process = self.start(*args, **options)
        output = process.communicate(timeout=60)[0]
        return process.returncode, output

    def record(self, name):
        return json.loads((self.out / f"{name}.json").read_text())

    def green(self):
        """The reports that say "passed"."""
        junit = ElementTree.parse(self.out / "junit.xml").getroot()
        found = {name for name in PAPER if self.record(name)["passed"]}
        if junit.get("failures") == "0" or junit.find("testcase/failure") is None:
            found.add("junit")
        return found


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.mark.end_to_end
def test_a_skewed_gradient_turns_the_validation_red(tmp_path):
    arguments = ["water_filling", "--skew", "0.05", "--out", tmp_path]
    command = [sys.executable, "-m", "validation", *arguments]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 1 and "FAIL" in result.stdout
    assert ElementTree.parse(tmp_path / "junit.xml").getroot().get("failures") == "1"
    record = json.loads((tmp_path / "water_filling.json").read_text())
    assert record.keys() >= RELEASED.keys() and record["format"] == RELEASED["format"]
    checks = record["checks"]
    assert [check["passed"] for check in checks[:2]] == [False, True]  # gradient, and optimum
    assert (tmp_path / "water_filling.png").read_bytes().startswith(b"\x89PNG")


def test_the_list_and_the_manual_have_every_script_in_a_group(project):
    status, output = project.run("--list")
    groups = {
        block.partition(":")[0]: re.findall(r"^  (\w+)", block, re.M)
        for block in output.split("\n\n")
    }
    assert status == 0 and groups["paper"] == PAPER and "other" not in groups
    assert sorted(sum(groups.values(), [])) == sorted(SCRIPTS) and SCRIPTS.isdisjoint(groups)
    manual = (ROOT / "docs/validation.md").read_text(encoding="utf-8")
    assert [name for name in [*groups, *SCRIPTS] if f"`{name}`" not in manual] == []
    assert project.green() == {*PAPER, "junit"}  # a list is not a run


@pytest.mark.end_to_end
def test_a_script_in_no_group_is_not_lost(project):
    (project.folder / "new.py").touch()
    assert re.search(r"^other: .*\n  new", project.run("--list")[1], re.M)


@pytest.mark.end_to_end
def test_a_group_runs_from_another_repository(project):
    project.replace_paper("pass", "pass", "pass")
    shutil.rmtree(project.out)
    status, output = project.run("paper", "--jobs", "2", PAPER[0], PYTHONIOENCODING="ascii")
    assert status == 0 and "validation: 3 passed, 0 failed" in output
    assert project.green() == {*PAPER, "junit"}


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("cut, jobs", [("SIGKILL", "2"), ("SIGINT", "2"), ("SIGTERM", "1")])
@pytest.mark.end_to_end
def test_verdicts_come_at_once_and_a_cut_run_leaves_nothing_green(project, cut, jobs):
    project.replace_paper("pass", "time.sleep(40)", "time.sleep(40)")
    process = project.start("paper", "--jobs", jobs)
    try:
        awaited = [rf"{PAPER[0]}: passed", rf"{PAPER[1]} +η .* pass"]
        while awaited:
            line = process.stdout.readline()
            assert line, f"the run ended without {awaited}"
            awaited = [pattern for pattern in awaited if not re.match(pattern, line)]
        process.send_signal(getattr(signal, cut))
        process.communicate(timeout=20)  # the pipe closes once the workers have ended too
    finally:
        process.kill()
    assert process.returncode != 0 and project.green() == set()
    assert project.record(PAPER[0])["checks"][0]["label"] == "η"  # what was done is kept
    assert project.record(PAPER[1])["checks"] == []  # its verdict came while it still ran


@pytest.mark.end_to_end
def test_a_process_that_dies_leaves_nothing_green(project):
    project.replace_paper("pass", "pass", "os._exit(0)")
    assert project.run("paper", "--jobs", "2")[0] == 1 and project.green() == set()


@pytest.mark.end_to_end
def test_a_script_that_crashes_fails_and_the_others_run(project):
    project.replace_paper("sys.exit(0)", "not python at all", "pass")
    assert project.run("paper", "--jobs", "1")[0] == 1 and project.green() == {PAPER[2]}


@pytest.mark.parametrize(
    "script, args, spared", [("", ["paper"], []), (f"{PAPER[0]}.py", [], PAPER[1:])]
)
@pytest.mark.end_to_end
def test_a_failed_import_leaves_nothing_green(project, script, args, spared):
    (project.folder / "numpy.py").write_text("raise ImportError('broken')")
    status, output = project.run(*args, script=script)
    assert status == 1 and "broken" in output and project.green() == set(spared)


@pytest.mark.parametrize("args", ["papr", "--seed x", "--seed -1", "--jobs 0", "--fast"])
@pytest.mark.end_to_end
def test_a_wrong_call_leaves_nothing_green(project, args):
    project.out = project.out.rename(project.home / "reports")
    status, output = project.run(*args.split(), "--out", "reports")
    assert status == 2 and "Traceback" not in output and project.green() == set()
    assert project.record(PAPER[0])["numbers"] == RELEASED["numbers"]


@pytest.mark.end_to_end
def test_a_folder_that_cannot_be_written_is_a_wrong_call(project):
    status, output = project.run("--out", project.out / "junit.xml")
    assert status == 2 and "give another --out" in output


def imported(path):
    """The full names that a file imports, in order."""
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_script_imports_the_harness_first():
    """That import withdraws the stale reports of a script that runs alone."""
    for script in SCRIPTS:
        names = imported(FOLDER / f"{script}.py")
        foreign = [name for name in names if name.split(".")[0] not in sys.stdlib_module_names]
        assert foreign[0] == "harness.main", script


def test_the_papers_scripts_need_no_helper_but_the_verdict():
    for script in PAPER:
        names = set(imported(FOLDER / f"{script}.py"))
        ours = {name for name in names if list(FOLDER.glob(name.split(".")[0] + "*"))}
        assert ours == {"harness.main", "harness.checks.Run"} and names >= {"igref", "oracle"}


def test_only_the_oracles_public_names_are_used():
    for path in FOLDER.rglob("*.py"):
        assert not [name for name in imported(path) if re.match(r"oracle.*\._", name)], path


@pytest.mark.end_to_end
def test_the_benchmark_has_every_part_that_was_released(project):
    status, output = project.run("--help", script="benchmark.py", COLUMNS="500")
    released = """small standard large values recipes uses scaling budget dimensions ablation
        ablate-gradients ablate-design ablate-twins ablate-tables"""
    parts = re.search(r"^  PART +(.*)", output, re.M)[1].split(", ")
    assert status == 0 and set(parts) >= set(released.split())


def names_read_in_calls(module):
    """The names that the module's functions look up as they run, and so find patched."""
    tree = ast.parse(inspect.getsource(module))
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    nodes = [node for function in functions for line in function.body for node in ast.walk(line)]
    return {node.id for node in nodes if isinstance(node, ast.Name)}


@pytest.mark.parametrize("suite", ["gradients", "design", "twins", "tables"])
def test_the_ablation_replaces_what_is_used_and_the_results_show_each_row(suite, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    results = importlib.import_module("ablation.rule").RESULTS.read_text(encoding="utf-8")
    for refinement, stand_ins in importlib.import_module(f"ablation.{suite}").REFINEMENTS.items():
        assert f"| {refinement} |" in results
        for path, stand_in in stand_ins.items():
            place, _, name = f"igref.{path}".rpartition(".")
            owner = pkgutil.resolve_name(place)
            real = getattr(owner, name)
            assert inspect.isclass(owner) or name in names_read_in_calls(owner), path
            assert callable(stand_in) == callable(real), path
            if inspect.isfunction(real) and inspect.isfunction(stand_in):
                arguments = inspect.signature(real).parameters.values()
                inspect.signature(stand_in).bind(*(a for a in arguments if a.default is a.empty))

"""The kit's commands, with real child processes and files."""

import argparse
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

import oracle
from oracle import kit
from oracle.kit._commands import shell as _shell
from oracle.kit._commands.process import run_command
from oracle.kit._judging.reply import BadReply, find_answer

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses a POSIX shell")


def main(*words):
    parser = argparse.ArgumentParser()
    kit.add_commands(parser.add_subparsers())
    args = parser.parse_args([str(word) for word in words])
    return args.handler(args)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kit") / "my cases"
    assert main("export", folder) == 0
    return folder


def test_a_plain_export_writes_the_same_families_and_stages_as_ever(exported):
    models = {path.stem: json.loads(path.read_text()) for path in exported.glob("models/*")}
    assert models == kit.cases(
        [
            "linear",
            "nonlinear-scalar",
            "constellation",
            "nonlinear-vector",
            "extreme",
            "linear-corners",
            "nonlinear-corners",
        ]
    )
    assert {path.stem for path in exported.glob("answers/*")} == set(models)
    stages = {path.stem: json.loads(path.read_text()) for path in exported.glob("stages/*")}
    assert stages == dict(list(kit.staged_vectors().items())[:7])


def test_the_later_stages_are_exported_with_their_family(tmp_path):
    assert main("export", tmp_path, "--family", "nonlinear-internal") == 0
    stages = {path.stem for path in tmp_path.glob("stages/*")}
    assert stages > {"tanh", "tanh-internal-input", "tanh-internal-given", "discrete-input"}
    assert main("check", "--answers", tmp_path / "answers", "--strict") == 0


def test_answer_files_are_judged_however_they_were_saved(exported, tmp_path, capsys):
    answers = sorted(exported.glob("answers/extreme_*"))
    for path, encoding in zip(answers, ["utf-8-sig", "utf-16", "utf-16-le"] * 3, strict=True):
        text = json.dumps(json.loads(path.read_text()), indent=1).replace("\n", "\r\n")
        (tmp_path / path.name).write_bytes(text.encode(encoding))
    assert main("check", "--answers", tmp_path, "--rtol", 1e-12) == 0
    assert "PASSED: 9 pass" in capsys.readouterr().out
    assert main("check", "--answers", tmp_path, "--seed", 1) == 1
    assert "is --seed that of the export" in capsys.readouterr().out


def test_a_run_goes_on_past_a_bad_case_and_reports_it(exported, tmp_path, capsys):
    answers = shutil.copytree(exported / "answers", tmp_path / "it's here")
    (answers / "extreme_offset_seed0.json").unlink()
    command = f'echo loading; cat {shlex.quote(str(answers))}/"$(basename {{}})"'
    reports = ["--json", tmp_path / "out/report.json", "--junit", tmp_path / "out/report.xml"]
    assert main("check", "--run", command, "--family", "extreme", *reports) == 1
    assert "FAILED: 8 pass, 1 fail" in capsys.readouterr().out
    cases = json.loads((tmp_path / "out/report.json").read_text())["cases"]
    (failed,) = [case for case in cases if case["status"] == "fail"]
    assert "exit status 1" in failed["reason"] and "No such file" in failed["reason"]
    suite = ElementTree.parse(tmp_path / "out/report.xml").getroot()
    assert [case.get("name") for case in suite.iter("testcase") if len(case)] == [failed["name"]]


def test_min_pass_sets_the_exit_status(exported, tmp_path, capsys):
    for path in exported.glob("answers/extreme_*"):
        shutil.copy(path, tmp_path)
    (tmp_path / "extreme_microvolts_seed0.json").write_text('{"mi": 100}')
    call = ["check", "--answers", tmp_path, "--min-pass"]
    assert [main(*call, share) for share in (0.9, 0.8)] == [1, 0]
    (tmp_path / "extreme_offset_seed0.json").unlink()
    assert main(*call, 0.5) == 1
    assert capsys.readouterr().out.splitlines()[-2].endswith("--case extreme_offset_seed0")


def test_a_released_export_passes_without_the_later_families(exported, tmp_path, capsys):
    for path in exported.glob("answers/*"):
        if "corners" not in path.name:
            shutil.copy(path, tmp_path)
    for families in ([], ["--family", "all"]):
        assert main("check", "--answers", tmp_path, *families) == 0
        assert "PASSED: 70 pass, 0 fail, 0 skip" in (out := capsys.readouterr().out)
    assert (
        "has no file of them: linear-corners, nonlinear-corners, dense, nonlinear-internal" in out
    )
    assert main("check", "--answers", tmp_path, "--family", "all", "--family", "dense") == 1


def test_the_printed_command_reruns_the_failure_alone(capsys):
    call = ["--run", """echo '{"unsupported": "no"}' # {}""", "--rtol", 0.125, "--strict"]
    assert main("check", *call, "--family", "extreme", "--seed", 7) == 1
    program, *words = shlex.split(capsys.readouterr().out.splitlines()[-2])
    assert program == "igref" and main(*words) == 1
    _, row, *_, summary = capsys.readouterr().out.splitlines()
    assert row.startswith("extreme_snr-80-db_seed7  fail") and "strict" in row
    assert summary == "FAILED: 0 pass, 1 fail, 0 skip at rtol 0.125; 0 of 1 gradients judged"


def test_jobs_run_side_by_side_and_are_timed(tmp_path):
    """Each command waits for the other at a pipe, so one at a time they would time out."""
    os.mkfifo(tmp_path / "pipe")
    pipe = shlex.quote(str(tmp_path / "pipe"))
    meet = f"case {{}} in *offset*) echo > {pipe};; *) cat {pipe};; esac"
    call = ["--run", meet + """; echo '{"unsupported": "met"}'""", "--timeout", 20, "--jobs", 2]
    cases = ["--case", "extreme_offset_seed0", "--case", "extreme_microvolts_seed0"]
    main("check", *call, *cases, "--json", tmp_path / "a.json", "--junit", tmp_path / "a.xml")
    reported = json.loads((tmp_path / "a.json").read_text())["cases"]
    assert [case["reason"] for case in reported] == ["met", "met"]
    assert all(case["seconds"] > 0 for case in reported)
    times = [case.get("time") for case in ElementTree.parse(tmp_path / "a.xml").iter("testcase")]
    assert times[:2] == [f"{case['seconds']:.3f}" for case in reported]


def test_sigterm_ends_the_running_commands(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    program = (
        "import argparse; from oracle import kit; parser = argparse.ArgumentParser(); "
        "kit.add_commands(parser.add_subparsers()); args = parser.parse_args(); args.handler(args)"
    )
    child = f"(echo started; sleep 20; echo survived) > {shlex.quote(str(tmp_path / 'pipe'))}"
    call = ["check", "--run", child + " & wait # {}", "--family", "extreme", "--jobs", "2"]
    root = Path(oracle.__file__).parents[1]
    with (
        subprocess.Popen([sys.executable, "-c", program, *call], cwd=root) as checker,
        open(tmp_path / "pipe") as pipe,
    ):
        assert [pipe.readline(), pipe.readline()] == ["started\n"] * 2
        checker.terminate()
        assert pipe.read() == ""  # The pipe ends when the last process that holds it does.
    assert checker.returncode == 128 + signal.SIGTERM


@pytest.mark.parametrize("command", ["cat {}", "cat '{}'", 'cat "{}"', "cat < {}"])
def test_the_path_stays_text(command, tmp_path, monkeypatch):
    folder = tmp_path / 'a b\'s "$HOME" `x`;'
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    assert run_command(command, 60, "case", {"mi": 1.5}) == {"mi": 1.5}
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize(
    ("command", "filled"),
    [
        ("mine {}", 'mine "PATH"'),
        ('mine "{}" {}', 'mine "PATH" "PATH"'),
        ("mine '{}'", 'mine "PATH"'),
        (r"C:\O'Brien\mine {}", r"""C:\O'Brien\mine "PATH" """.strip()),
        (r'mine "C:\out\" {}', r'mine "C:\out\" "PATH"'),
        ("""julia -e "run('{}')" """, """julia -e "run('PATH')" """),
    ],
)
def test_the_path_is_quoted_for_cmd_on_windows(command, filled, monkeypatch):
    path = r"C:\R & D\case.json"
    monkeypatch.setattr(_shell, "sys", argparse.Namespace(platform="win32"))
    assert _shell.fill(command, path) == filled.replace("PATH", path)
    assert _shell.join(["--run", "mine {}"]) == '--run "mine {}"'


def test_the_model_file_is_alone_in_its_folder():
    count = """echo '{"mi":' $(ls -A "$(dirname {})" | wc -l) '}'"""
    assert run_command(count, 60, "case", {}) == {"mi": 1}


def test_a_hang_is_ended_together_with_its_children(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    child = f"(echo started; sleep 60; echo survived) > {shlex.quote(str(tmp_path / 'pipe'))}"
    with pytest.raises(BadReply, match="timed out after 1 s"):
        run_command(child + " & wait # {}", 1, "case", {})
    os.set_blocking(reader, True)
    with open(reader) as pipe:  # The pipe ends when the last process that holds it does.
        assert pipe.read() == "started\n"


def test_a_flood_of_output_is_stopped():
    with pytest.raises(BadReply, match="more than the limit"):
        run_command("head -c 70000000 /dev/zero # {}", 60, "case", {})


@pytest.mark.parametrize(
    "text",
    [
        '{"step": 1, "mi": 0.1}\n{unrelated\n{"mi": 2}\n',
        'epoch 1\repoch 2\r{\n "mi": 2\n}\n{"seconds": 3}\ndone',
        '{"result":\n{"mi": 2}\n}',
    ],
)
def test_the_answer_is_found_among_log_lines(text):
    assert find_answer(text) == {"mi": 2}


@pytest.mark.parametrize(
    "inner", ['"error" :\n\t{\n\t\t"mi" : 0.1\n\t}', '"history": [\n{"mi": 0.1},\n{"mi": 0.2}\n]']
)
def test_an_object_inside_the_answer_is_not_taken_for_it(inner):
    """Some writers start each object on a line of its own."""
    assert find_answer('{\n\t"mi" : 2,\n\t' + inner + "\n}")["mi"] == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"mi": 0.1}\n{"mi": nan, "error": {"mi": 2}}', "not valid JSON"),
        ('{"mi": nan, "error":\n {"mi": 2}}', "not valid JSON"),
        ("{'mi': 2}", "no JSON answer.*'mi'"),
        ("", "no JSON answer"),
    ],
)
def test_output_without_a_sound_answer_is_explained(text, words):
    with pytest.raises(BadReply, match=words):
        find_answer(text)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--run", "true"], "needs {}"),
        (["--run", "true {}", "--rtol", "nan"], "rtol"),
        (["--run", "true {}", "--timeout", "0"], "--timeout"),
        (["--run", "true {}", "--seed", "-1"], "seed"),
        (["--run", "true {}", "--junit", "."], "is a folder"),
        (["--run", "true {}", "--min-pass", "90"], "min-pass must be a fraction"),
        (["--run", "true {}", "--jobs", "0"], "--jobs"),
        (["--run", "true {}", "--case", "scalar"], "not the name of a case"),
        (["--run", "true {}", "--case", "linear_scaler_seed0"], "mean 'linear_scalar_seed0'"),
        (["--answers", "no such folder"], "needs a folder"),
    ],
)
def test_a_wrong_call_names_its_cause(words, cause):
    with pytest.raises(ValueError, match=cause):
        main("check", *words)


def test_the_manuals_workflow_judges_the_two_linear_families(exported, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/checking.md").read_text(encoding="utf-8")
    workflow = page.split("```yaml")[1].split("```")[0]
    (call,) = re.findall(r"run: igref (check .*)", workflow)
    (report,) = re.findall(r"path: (.*)", workflow)
    mine = f'cat {shlex.quote(str(exported / "answers"))}/"$(basename {{}})"'
    words = [mine if word == "python mine.py {}" else word for word in shlex.split(call)]
    monkeypatch.chdir(tmp_path)
    assert main(*words, "--jobs", 2, "--json", "report.json") == 0
    names = [case["name"] for case in json.loads(Path("report.json").read_text())["cases"]]
    assert names == list(kit.cases(["linear", "linear-corners"]))
    assert ElementTree.parse(report).getroot().get("tests") == str(len(names))

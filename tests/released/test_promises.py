"""Programs keep working and stored files keep opening.

The signatures are those of each release. The files are from 0159752, which has every format, and
the pickles from 06bdd27.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import flat
from surface import surface

import igref
import oracle
from igref import cli
from oracle import kit

HERE = Path(__file__).parent
FILES = HERE / "files"
RELEASED = {path.stem: json.loads(path.read_text()) for path in HERE.glob("signatures/*.json")}
TODAY = surface()
FLAGS = {
    "demo": "--output --seed",
    "solve": "--by --seed learned exact-scores oracle sampling",
    "export": "--family --seed dense "
    "linear nonlinear-scalar constellation nonlinear-vector extreme all",
    "check": "--run --answers --rtol --timeout --json --junit --family --seed "
    "--case --jobs --strict",
}


def positional(arguments):
    return [name for name, kind, *_ in arguments if kind != "KEYWORD_ONLY"]


@pytest.mark.parametrize("release", ["0159752", "533ae6a", "06bdd27"])
def test_released_calls_still_bind(release):
    for name, old in RELEASED[release].items():
        assert_still_binds(old, TODAY[name])


def assert_still_binds(old, new):
    for part in ("attributes", "bases"):
        assert set(old.get(part, ())) <= set(new.get(part, ()))
    old, new = ([a for a in each.get("arguments", []) if a[0][0] != "_"] for each in (old, new))
    assert positional(new)[: len(positional(old))] == positional(old)

    defaults = {name: default for name, _, *default in new}
    for argument, _, *default in old:
        today = defaults.pop(argument)
        if default and not default[0].startswith(("<function", "Diagnosis(")):
            assert today in (default, ["None"]), argument  # None may stand for the same value
    assert all(defaults.values()), "a new argument needs a default"


@pytest.mark.parametrize("command", FLAGS)
def test_released_flags_remain(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    usage = "".join(capsys.readouterr().out.split())
    assert [flag for flag in FLAGS[command].split() if flag not in usage] == []


@pytest.mark.parametrize("path", sorted(FILES.glob("models/*")), ids=lambda path: path.stem)
def test_released_models_open_and_keep_their_answers(path):
    answer = json.loads((FILES / "answers" / path.name).read_text())
    assert kit.judge(path, answer, rtol=1e-7).status == "pass"
    assert igref.from_model(path)[1].keys() == answer["gradient"].keys()


def test_released_answers_give_the_released_report(tmp_path):
    call = ["check", "--answers", str(FILES / "answers"), "--family", "constellation"]
    assert cli.main([*call, "--json", str(tmp_path / "report.json")]) == 0
    old, new = (json.loads((folder / "report.json").read_text()) for folder in (FILES, tmp_path))
    assert old.keys() <= new.keys() and new["format"] == old["format"]
    for before, now in zip(old["cases"], new["cases"], strict=True):
        assert before.keys() <= now.keys()
        assert (before["name"], before["status"]) == (now["name"], now["status"])


def test_released_stages_are_still_the_stages():
    old = json.loads((FILES / "stages/internal-given.json").read_text())
    new = kit.staged_vectors()["internal-given"]
    assert old.keys() == new.keys() and oracle.load_model(old["model"]).query.given == ("V1",)
    for part in ("draws", "values", "cotangents", "vjp"):
        np.testing.assert_allclose(flat(new[part]), flat(old[part]), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "kind", "read", "expected"),
    [
        ("Answer", oracle.Answer, lambda answer: answer.gradient["eta1"], 2 / 7),
        ("oracle.Estimate", object, lambda estimate: estimate.value, 0.4635),
        ("Estimate", igref.Estimate, lambda estimate: estimate.value["eta1"], 2 / 7),
        ("Optimum", igref.Optimum, lambda best: best.history[-1].params["eta1"], 0.806),
        ("Region", igref.Region, lambda region: region.boundary[:, 0].max(), np.log(3) / 2),
        ("Calibration", igref.Calibration, lambda twin: twin.params["eta"], 1.5),
    ],
)
def test_released_pickles_load_whole(name, kind, read, expected):
    result = pickle.loads((FILES / "pickles" / f"{name}.pickle").read_bytes())
    assert isinstance(result, kind) and read(result) == pytest.approx(expected, rel=0.02)
    fields = [field for field in dir(result) if not field.startswith("_")]
    assert [getattr(result, field) for field in fields] and repr(result)

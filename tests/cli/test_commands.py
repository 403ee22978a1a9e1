"""The command line."""

import json
import shlex

import pytest

import igref
from igref import cli
from oracle import systems


@pytest.mark.parametrize(
    "route, tolerance",
    [("oracle", 1e-12), ("exact-scores", 1e-12), ("engine", 1e-9), ("learned", 0.01)],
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


def test_solve_by_sampling(tmp_path, capsys):
    (path := tmp_path / "tanh.json").write_text(json.dumps(systems.tanh_channel()))
    assert cli.main(["solve", str(path), "--by", "sampling"]) == 0
    answer = json.loads(capsys.readouterr().out)
    error = answer["error"]["gradient"]["eta"]
    assert abs(answer["gradient"]["eta"] - 0.25256298) < 4 * error < 0.01
    assert abs(answer["mi"] - 0.463507606) < 4 * answer["error"]["mi"] < 0.05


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


def test_a_model_past_the_learned_limits_is_declined(tmp_path, capsys):
    model = systems.tanh_channel()
    for node in model["nodes"]:
        node["dim"] = 1025
    (path := tmp_path / "large.json").write_text(json.dumps(model))
    assert cli.main(["solve", str(path)]) == 0
    assert "over the limit of 1024" in json.loads(capsys.readouterr().out)["unsupported"]
    dag, params, objective = igref.from_model(model)
    for estimate in (igref.mutual_information, igref.maximize):
        with pytest.raises(ValueError, match="over the limit of 1024"):
            estimate(dag, params, objective)


def test_solve_takes_rounded_probabilities_as_the_oracle_does(tmp_path, capsys):
    model = systems.tanh_channel()
    model["nodes"][0] = {"name": "X", "dim": 1, "points": [[-1], [0], [2]], "probs": [0.333333] * 3}
    (path := tmp_path / "thirds.json").write_text(json.dumps(model))
    found = []
    for route in ("oracle", "engine"):
        assert cli.main(["solve", str(path), "--by", route]) == 0
        found.append(json.loads(capsys.readouterr().out)["gradient"]["eta"])
    assert found[1] == pytest.approx(found[0], rel=0.01)

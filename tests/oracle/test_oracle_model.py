"""The model file: what is read, and how each kind of mistake is reported."""

import copy
import json

import numpy as np
import pytest

import oracle
from oracle import systems
from oracle._model.build import model as build
from oracle._model.build import node


def changed(where, **fields):
    """The multipath model with some fields of one part replaced."""
    model = systems.multipath()
    parts = {node["name"]: node for node in model["nodes"]}
    {"top": model, "params": model["params"], "query": model["query"], **parts}[where].update(
        fields
    )
    return model


def nested(depth):
    return [nested(depth - 1)] if depth else 1.0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_files_are_read_however_they_were_saved(tmp_path, encoding):
    text = json.dumps(systems.multipath(1, 1), indent=1, ensure_ascii=False)
    path = tmp_path / "a model.json"
    path.write_bytes(text.replace("eta1", "η").replace("\n", "\r\n").encode(encoding))
    assert oracle.solve(path).gradient == pytest.approx({"η": 2 / 7, "eta2": 2 / 21})


def test_nodes_may_come_in_any_order_and_the_input_is_left_alone():
    raw = systems.multipath()
    raw["nodes"].reverse()
    before = copy.deepcopy(raw)
    names = [node.name for node in oracle.load_model(raw).nodes]
    assert (names[0], names[-1]) == ("X", "Y")
    assert oracle.solve(raw).mi == pytest.approx(np.log(7 / 3) / 2)
    assert raw == before


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (changed("top", format="igref-model/2"), "'format'.*igref-model/1"),
        (changed("top", format=None), "'format'"),
        (changed("top", parms={}), "'parms'; did you mean 'params'"),
        (changed("top", nodes=[]), "'nodes'"),
        (changed("Y", nosie={}), "'Y'.*'nosie'; did you mean 'noise'"),
        (changed("Y", noise={"var": 1}), "'Y'.*'var'"),
        (changed("Y", noise={"std": 1, "cov": [[1]]}), "'Y'.*exactly one"),
        (changed("Y", noise={"std": -1}), "'Y'.*negative"),
        (changed("Y", noise={"cov": [[-1]]}), "'Y'.*positive definite"),
        (changed("Y", dim=2, inputs={}, noise={"cov": [[1, 2], [2, 1]]}), "'Y'.*definite"),
        (changed("Y", dim=2, inputs={}, noise={"cov": [[1, 0], [0.5, 1]]}), "'Y'.*symmetric"),
        (changed("Y", activation="than"), "'Y'.*'than'.*'tanh'"),
        (changed("Y", inputs={"V3": 1}), "'Y'.*unknown node 'V3'"),
        (changed("Y", inputs={"V1": "eta3"}), "'Y'.*unknown parameter 'eta3'"),
        (changed("Y", inputs={"V1": True}), "'Y'.*'V1' must be a number"),
        (changed("Y", dim=2), r"'Y'.*'eta2'.*expected \(2, 1\)"),
        (changed("Y", dim=1.5), "'Y'.*'dim'"),
        (changed("Y", dim=10**9), "'Y'.*limit"),
        (changed("Y", bias=[1, 2]), "'Y'.*'bias'"),
        (changed("Y", points=[[1]]), "'Y'.*'points'.*child"),
        (changed("X", noise=None, points=[1, 2]), r"'X'.*\(2, 1\)"),
        (changed("X", noise=None, points=[[1], [2]], probs=[0.5, 0.6]), "'X'.*sum to 1"),
        (changed("X", noise=None, points=[[1], [2]], probs=[0.5, 0.4999]), "sum 0.9999$"),
        (changed("Y", inputs={"V1": "e\u0301"}) | {"params": {"é": 1, "eta1": 1}}, "accents"),
        (changed("V2", name="V1"), "'V1' is defined twice"),
        (changed("X", inputs={"Y": 1}), "cycle.*'X'"),
        (changed("params", eta1=float("nan")), "'eta1'.*NaN"),
        (changed("params", eta1=10**400), "'eta1'.*finite"),
        (changed("params", eta1=1j), "'eta1' is complex; stack real and imaginary"),
        (changed("params", eta1="1.0"), "'eta1' must be a number"),
        (changed("params", eta1=[[1, 2], [3]]), "'eta1'.*equal rows"),
        (changed("params", eta1=nested(100)), "nested past the limit"),
        (changed("query", given=["X"]), "'X'.*overlap"),
        (changed("query", a=[]), "'a' is empty"),
        (changed("query", b=["Z"]), "unknown node 'Z'"),
    ],
)
def test_a_mistake_is_named_in_one_line(model, words):
    with pytest.raises(oracle.ModelError, match=words) as caught:
        oracle.load_model(model)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b'{"params": {"a": 1, "a": 2}}', "'a' appears twice"),
        (b'{"params": ', "not valid JSON.*line 1"),
        (b'{"caf\xe9": 1}', "save it as UTF-8"),
        (b"[" * 200_000, "nested past the limit"),
        (b"[]", "must be an object"),
    ],
    ids=["repeated key", "cut short", "code page", "deep", "a list"],
)
def test_a_broken_file_is_explained(tmp_path, data, words):
    (tmp_path / "model.json").write_bytes(data)
    with pytest.raises(oracle.ModelError, match=words):
        oracle.load_model(tmp_path / "model.json")


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with open(tmp_path / "model.json", "wb") as file:
        file.truncate(65 * 2**20)
    with pytest.raises(oracle.ModelError, match="limit of 64 MiB"):
        oracle.load_model(tmp_path / "model.json")


def test_single_precision_probabilities_give_the_right_value(tmp_path):
    probs = np.float32([0.1, 0.4, 0.3, 0.2]) * np.float32(1 + 1e-7)
    points = [[-3], [-1], [1], [3]]
    model = build({}, [node("X", std=None, points=points, probs=probs), node("Y", {"X": 1.0})])
    (tmp_path / "model.json").write_text(json.dumps(model))
    assert oracle.solve(tmp_path / "model.json").mi == pytest.approx(0.7214783, abs=1e-7)
    assert oracle.constellation_mi(points, 1.0, probs).value == pytest.approx(0.7214783, abs=1e-7)
    sampled = oracle.simulate(model, rng=0, rtol=0.1)
    assert abs(sampled.mi - 0.7214783) < 4 * sampled.error["mi"] < 0.2


def test_a_covariance_rounded_in_single_precision_is_read_as_symmetric():
    cov = np.float32([[1, 0.3], [np.nextafter(np.float32(0.3), np.float32(1)), 1]])
    nodes = [node("X", None, None, 2, noise={"cov": cov}), node("Y", {"X": 1.0}, dim=2)]
    loaded = oracle.load_model(build({}, nodes))
    np.testing.assert_array_equal(loaded.nodes[0].cov, loaded.nodes[0].cov.T)
    assert oracle.solve(loaded).mi == pytest.approx(np.log(4 - 0.3**2) / 2, abs=1e-7)


def test_the_method_is_no_part_of_equality_or_of_the_file():
    answer = oracle.solve(systems.multipath())
    bare = oracle.Answer(answer.mi, answer.gradient, answer.error)
    assert (answer.method, bare.method) == ("closed form", None)
    assert answer == bare and answer.to_json() == bare.to_json()


def test_an_answer_prints_as_a_table_and_as_json():
    answer = oracle.Answer(mi=0.5, gradient={"w": np.array([1.0, 2.0])}, error={"mi": 0.01})
    assert str(answer).splitlines()[-1].split() == ["dI/d", "w[1]", "2", "-"]
    assert json.loads(answer.to_json()) == {
        "format": "igref-answer/1",
        "mi": 0.5,
        "gradient": {"w": [1.0, 2.0]},
        "error": {"mi": 0.01},
    }

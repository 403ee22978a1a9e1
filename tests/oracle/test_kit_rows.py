"""An answer's rows: a fault is laid at its stage, and no verdict changes."""

import copy
import json
from functools import cache

import numpy as np
import pytest
from test_kit_stages import STAGED
from test_kit_verdicts import solved

import oracle
from oracle import kit, systems
from oracle._model.build import model, node
from oracle._model.forward import sample_rows
from oracle.kit._judging.verdict import with_stage
from oracle.kit._rows import stage

COV = np.array([[0.5, 0.35], [0.35, 0.4]])
ROOT = np.linalg.cholesky(COV)
COLOURED = node("Y", {"X": "H"}, None, 2, noise={"cov": COV})
SYMBOLS = node("X", std=None, points=[[-1.0], [0.0], [1.5]], probs=[0.5, 0.3, 0.2])
CHAIN = [node("X"), node("V", {"X": "a"}, 0.5), node("Y", {"V": "b"}, 0.6)]
HIDDEN = [node("X"), node("U", {"X": "g"}, None, activation="tanh"), node("Y", {"U": 1e-6}, 5e-7)]
MODELS = {
    "coloured": model({"H": [[1.0, 0.4], [-0.3, 0.8]]}, [node("X", dim=2), COLOURED]),
    "symbols": model({"g": 1.0}, [SYMBOLS, node("Y", {"X": "g"}, 0.8)]),
    "internal": model({"a": 1.1, "b": 0.9}, CHAIN, ["V"]),
    "microvolts": model({"g": 0.8}, HIDDEN),
}


def rows_of(system, count=2000, seed=0):
    names = [each["name"] for each in system["nodes"]]
    rng = np.random.default_rng(seed)
    drawn = sample_rows(oracle.load_model(system), [[name] for name in names], count, rng)
    values = dict(zip(names, drawn, strict=True))
    (a,), (b,) = system["query"]["a"], system["query"]["b"]
    terms = [(1, b, [a]), (-1, b, []), *[(1, a, [b]), (-1, a, [])] * (a != "X")]
    scores = []
    for sign, of, given in terms:
        value = oracle.score(system, of, given)(values[of], *(values[each] for each in given))
        scores.append({"of": [of], "given": given, "sign": sign, "value": value})
    return {"values": values, "scores": scores}


@cache
def _right(name):
    return {"gradient": solved(MODELS[name]).gradient, **rows_of(MODELS[name])}


def right(name, factor=1.0):
    answer = copy.deepcopy(_right(name))
    return answer | {"gradient": {k: factor * v for k, v in answer["gradient"].items()}}


def on_its_rows(system, rows):
    """The answer whose gradient is the VJP of its rows, by differences with the noise held."""

    def means(params):
        values = {}
        for each in system["nodes"]:
            total = 0.0
            for parent, field in each.get("inputs", {}).items():
                weight, x = np.array(params.get(field, field)), values[parent]
                total = total + (x @ weight.T if weight.ndim == 2 else weight * x)
            mean = np.tanh(total) if "activation" in each else total
            noise = noises.setdefault(each["name"], rows["values"][each["name"]] - mean)
            values[each["name"]] = mean + noise
        return values

    def surrogate(params):
        values = means(params)
        products = (e["sign"] * e["value"] * values[e["of"][0]] for e in rows["scores"])
        return sum(product.sum(axis=1).mean() for product in products)

    noises = {}
    means(system["params"])
    return rows | {"gradient": oracle.finite_difference(surrogate, system["params"]).value}


@pytest.mark.parametrize("name", MODELS)
def test_a_right_port_is_not_blamed_even_when_its_noise_fails_it(name):
    verdict = kit.judge(MODELS[name], right(name))
    assert verdict and (verdict.stage, verdict.reason) == (None, "")
    assert max(verdict.score_errors.values()) < 1e-3
    verdict = kit.judge(MODELS[name], on_its_rows(MODELS[name], right(name)), rtol=1e-4)
    assert not verdict and verdict.stage is None and "sampling noise" in verdict.reason


@pytest.mark.parametrize("name", MODELS)
def test_a_wrong_score_explains_the_error(name):
    answer = right(name)
    answer["scores"][1]["value"] *= 1.18
    verdict = kit.judge(MODELS[name], on_its_rows(MODELS[name], answer))
    assert verdict.stage == "scores" and verdict.explained > 0.5
    assert verdict.score_errors["s(Y)"] == pytest.approx(0.18, abs=1e-3)


@pytest.mark.parametrize("name", MODELS)
def test_a_wrong_vjp_is_not_laid_at_slightly_wrong_scores(name):
    answer = right(name, 1.4)
    answer["scores"][1]["value"] *= 1.01
    verdict = kit.judge(MODELS[name], answer)
    assert verdict.stage == "vjp" and verdict.explained < 0.1


@pytest.mark.parametrize(
    ("name", "at", "change", "words"),
    [
        ("internal", 1, {"noise": {"std": 0.57}}, "noise of node 'V' has 1.1"),
        ("internal", 2, {"noise": {"std": 0.36}}, "noise of node 'Y' has 0."),
        ("internal", 1, {"bias": 0.1}, "node 'V' has the wrong mean: "),
        ("internal", 2, {"inputs": {"V": 0.8}}, "node 'Y' has the wrong mean given"),
        ("coloured", 1, {"noise": {"cov": ROOT.T @ ROOT}}, "noise of node 'Y'"),
        ("coloured", 0, {"noise": {"cov": [[1, 0.2], [0.2, 1]]}}, "wrong correlations"),
        ("symbols", 0, {"probs": [0.42, 0.33, 0.25]}, "node 'X' takes its point 0"),
        ("symbols", 0, {"points": [[-1.0], [0.0], [1.0]]}, "not its points"),
        ("microvolts", 1, {"activation": "sin"}, "node 'U' is not the model's function"),
    ],
)
def test_wrong_values_come_before_the_scores_that_fit_them(name, at, change, words):
    misread = copy.deepcopy(MODELS[name])
    misread["nodes"][at] |= change
    verdict = kit.judge(MODELS[name], right(name, 1.3) | rows_of(misread))
    assert verdict.stage == "values" and words in verdict.reason


@pytest.mark.parametrize(
    ("noise", "words"),
    [
        (lambda x, rng: x, "depends on an earlier node's draws"),
        (lambda x, rng: rng.choice([-1.0, 1.0], x.shape), "is not normal"),
    ],
)
def test_noise_of_the_right_size_may_still_be_wrong(noise, words):
    system = model({"g": 1.0}, [node("X"), node("Z"), node("Y", {"X": "g", "Z": 1.0})])
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 2000, 1))
    values = {"X": x, "Z": noise(x, rng)}
    verdict = kit.judge(system, {"mi": 0.2, "values": values | {"Y": x + values["Z"] + z}})
    assert verdict.stage == "values" and words in verdict.reason


def test_antithetic_pairs_in_single_precision_are_right_values():
    for seed in range(40):  # If the pairs counted twice, about one in ten would be blamed.
        values = rows_of(MODELS["coloured"], 200, seed)["values"]
        paired = {name: np.float32(np.vstack([half, -half])) for name, half in values.items()}
        assert kit.judge(MODELS["coloured"], {"mi": 1.0, "values": paired}).stage is None


def test_a_missing_term_is_a_fault_of_the_scores_only_if_the_gradient_lacks_it_too():
    bypass = node("Y", {"V": "b", "X": 1.0}, 0.6)
    system = model({"a": 1.1, "b": 0.9}, [*CHAIN[:2], bypass], ["V"])
    answer = {"gradient": solved(system).gradient, **rows_of(system)}
    del answer["scores"][2:]
    assert kit.judge(system, answer).stage is None
    verdict = kit.judge(system, on_its_rows(system, answer))
    assert verdict.stage == "scores" and "+s(Y|V) -s(Y) +s(V|Y) -s(V)" in verdict.reason
    verdict = kit.judge(system, answer | {"gradient": {"a": 3.0, "b": -3.0}})
    assert verdict.stage is None and "may be incomplete" in verdict.reason


def test_a_dense_case_is_staged_without_its_slow_scores(monkeypatch):
    system, asked = MODELS["internal"], []
    monkeypatch.setattr(stage, "score", lambda *args: asked.append(args) or oracle.score(*args))
    system = system | {"query": {"a": ["X"], "b": ["Y"]}}
    truth, rows = oracle.Answer(None, solved(system).gradient, method="sampling"), rows_of(system)
    rows["scores"][1]["value"] *= 2
    answer = on_its_rows(system, rows)
    verdict = with_stage(
        kit.judge(system, {"gradient": answer["gradient"]}),
        oracle.load_model(system),
        truth,
        answer,
        0.05,
    )
    assert verdict.stage == "scores" and "no true s(Y|X) or s(Y) is at hand" in verdict.reason
    assert not asked


def spoiled(key, change):
    def spoil(answer):
        if key == "values":
            return answer | {"values": answer["values"] | {"Y": change(answer["values"]["Y"])}}
        first, *rest = answer["scores"]
        return answer | {"scores": [first | {key: change(first[key])}, *rest]}

    return spoil


@pytest.mark.parametrize("factor", [1.0, 1.5])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda answer: answer | {"values": 3}, "must be an object"),
        (lambda answer: answer | {"values": None}, "needs 'values'"),
        (lambda answer: answer | {"values": {"Y": [[0, 1]]}}, "lacks the node 'X'"),
        (lambda answer: answer | {"scores": "DSM"}, "must be a list"),
        (lambda answer: answer | {"scores": [{"of": "Y"}]}, "lacks the key 'value'"),
        (spoiled("values", np.transpose), "expected (2000, 2)"),
        (spoiled("values", lambda y: y[1:]), "expected (2000, 2)"),
        (spoiled("values", lambda y: y * np.nan), "NaN"),
        (spoiled("value", lambda s: s[:, 0]), "s(Y|X) has shape"),
        (spoiled("of", lambda of: ["y"]), "unknown node 'y'"),
        (spoiled("given", lambda given: ["Y"]), "each node once"),
        (spoiled("sign", lambda sign: 0.5), "1 or -1"),
        (lambda answer: answer | rows_of(MODELS["coloured"], 5), "5 rows are too few"),
    ],
)
def test_unusable_rows_get_a_remark_and_change_nothing(spoil, words, factor):
    answer = right("coloured", factor)
    bare = kit.judge(MODELS["coloured"], {"gradient": answer["gradient"]})
    verdict = kit.judge(MODELS["coloured"], spoil(answer))
    assert words in verdict.reason and verdict.stage is None
    for name in ("status", "gaps", "slips", "excusable"):
        assert getattr(verdict, name) == getattr(bare, name)


@pytest.mark.parametrize("key", ["values", "value"])
def test_huge_rows_are_wrong_and_leave_valid_json(key):
    answer = spoiled(key, lambda rows: 1e250 * rows)(right("coloured", 1.5))
    verdict = kit.judge(MODELS["coloured"], answer)
    assert verdict.stage == {"values": "values", "value": "scores"}[key]
    json.dumps(vars(verdict), allow_nan=False)


def test_rows_as_r_and_matlab_write_them():
    answer = right("internal")
    answer["values"] = {name: rows.ravel().round(4) for name, rows in answer["values"].items()}
    for each in answer["scores"]:
        each |= {"of": each["of"][0], "given": each["given"] or {}, "value": each["value"].ravel()}
    answer["scores"][0]["sign"] = [1]
    del answer["scores"][1]["sign"]
    verdict = kit.judge(MODELS["internal"], answer | {"gradient": right("internal", 2)["gradient"]})
    assert verdict.stage == "vjp" and len(verdict.score_errors) == 4


def test_the_stage_files_are_rows_with_true_scores():
    for staged in map(STAGED.get, ["mimo", "internal-given", "discrete-input"]):
        verdict = kit.judge(
            staged["model"], {"mi": 0.0, **{k: staged[k] for k in ("values", "scores")}}
        )
        assert len(verdict.score_errors) == len(staged["scores"])
        assert max(verdict.score_errors.values()) < 1e-3


def test_keys_near_the_new_ones_are_still_ignored():
    answer = {"gradient": solved(systems.multipath()).gradient, "value": 0.4, "score": 1}
    verdict = kit.judge(systems.multipath(), answer)
    assert verdict and not verdict.reason


def test_the_report_sums_up_the_stages():
    def mine(system):
        if "g" not in system["params"]:
            raise NotImplementedError
        rows = rows_of(system)
        rows["scores"][1]["value"] *= 0.5
        return on_its_rows(system, rows)

    report = kit.check(mine, "constellation")
    assert "First wrong stage (scores, 3 of the cases)" in str(report)
    assert "off by a median 0.5" in str(report)
    first = json.loads(report.to_json())["cases"][0]
    assert first["stage"] == "scores" and first["score_errors"]["s(Y)"] == pytest.approx(0.5)

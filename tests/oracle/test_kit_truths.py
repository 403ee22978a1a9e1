"""The truths behind the kit: released ones stay as they were, and sampled ones are cached."""

import functools
import hashlib
import json
import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import oracle
from oracle import kit
from oracle.kit._judging import cache as _cache
from oracle.kit._judging import truth as _truth

RELEASED_FAMILIES = ["linear", "nonlinear-scalar", "constellation", "nonlinear-vector", "extreme"]
# From release 0.1.0, by `digest` below.
RELEASED_MODELS = {0: "6904ffc710c15853", 1: "c5a41214604c38c3"}
RELEASED_ANSWERS = "cd992afafdfff630"

LAYER = kit.cases("dense")["dense_layer-4_seed0"]


def digest(value, decimals):
    """Rounded, since the last digits depend on the machine's linear algebra."""
    rounded = json.loads(json.dumps(value), parse_float=lambda x: round(float(x), decimals) + 0.0)
    return hashlib.sha256(json.dumps(rounded).encode()).hexdigest()[:16]


@pytest.mark.parametrize("seed", RELEASED_MODELS)
def test_released_cases_keep_their_names_and_models(seed):
    assert digest(kit.cases(RELEASED_FAMILIES, seed), 10) == RELEASED_MODELS[seed]


def test_released_cases_keep_their_answers():
    answers = {}
    for name, system in kit.cases(RELEASED_FAMILIES).items():
        answer = json.loads(_truth.true_answer(_truth.as_case(name, system)).to_json())
        answers[name] = [answer["mi"], answer["gradient"]]
    assert digest(answers, 5) == RELEASED_ANSWERS


def test_the_dense_family_has_the_stated_shapes():
    shapes = [[entry["dim"] for entry in each["nodes"]] for each in kit.cases("dense", 1).values()]
    assert shapes == [[4, 4], [8, 8], [16, 16], [4, 16, 2], [4, 4, 4], [4, 32]]


@functools.cache
def layer_sampled(seed):
    return oracle.simulate(LAYER, seed, rtol=0.05)


@pytest.fixture
def sampled(monkeypatch, tmp_path):
    """The list of the truths of LAYER that the kit has asked for. They are coarse, and the kit
    remembers none in memory."""
    made = []

    def simulate(model, seed, rtol):
        made.append(layer_sampled(seed))
        return made[-1]

    monkeypatch.setenv("IGREF_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(_truth._sampling, "simulate", simulate)
    for module in (kit._judging.check, kit._judging.slips):
        monkeypatch.setattr(module, "true_answer", _truth.true_answer.__wrapped__)
    return made


def truth():
    return _truth.true_answer.__wrapped__(_truth.as_case("dense_layer-4_seed0", LAYER))


def test_a_sampled_truth_judges_the_gradient_and_the_value(sampled):
    """The answer is two standard errors from the truth in every entry."""
    found = truth()
    gradient = {name: x + 2 * found.error["gradient"][name] for name, x in found.gradient.items()}
    other = oracle.Answer(found.mi + 2 * found.error["mi"], gradient)
    verdict = kit.judge(LAYER, other, rtol=0.0)
    assert verdict and verdict.gaps["gradient"] > 0.01 and verdict.gaps["mi"] > 0
    assert 0.01 < verdict.truth_errors["gradient"] <= 0.05 and verdict.truth_errors["mi"] > 0
    in_bits = {name: value / np.log(2) for name, value in other.gradient.items()}
    assert kit.judge(LAYER, {"gradient": in_bits}).slips == ("bits",)
    assert kit.judge(LAYER, {"mi": other.mi / np.log(2)}).slips == ("bits",)
    assert len(sampled) == 1


def test_a_claim_to_be_exact_is_not_refuted_by_the_truths_own_error(sampled):
    mi, error = truth().mi, truth().error["mi"]
    claims = [{"mi": mi + errors * error, "error": {"mi": 0.0}} for errors in (2.9, 3.1)]
    assert [kit.judge(LAYER, claim, rtol=1).status for claim in claims] == ["pass", "fail"]


def test_no_truth_is_sampled_for_a_case_that_was_skipped(sampled):
    report = kit.check(lambda system: {"unsupported": "too dense"}, "dense")
    assert len(report.verdicts) == 6 and sampled == []


def test_a_cached_truth_is_the_same_truth_until_the_code_or_its_rtol_changes(sampled, monkeypatch):
    assert truth().to_json() == truth().to_json()
    assert len(sampled) == 1
    monkeypatch.setattr(_truth, "_code_digest", lambda: "another version")
    truth()
    assert len(sampled) == 2
    monkeypatch.setattr(_truth, "SAMPLING_RTOL", 0.06)
    truth()
    assert len(sampled) == 3


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:100],
        lambda text: "[]",
        lambda text: text.replace("igref-truth/1", "igref-truth/2"),
        lambda text: text.replace("[[", "[[1.0, ", 1),
    ],
)
def test_a_damaged_entry_is_made_again(damage, sampled, tmp_path, caplog):
    first = truth().to_json()
    (path,) = (tmp_path / "cache").iterdir()
    whole = path.read_text()
    path.write_text(damage(whole))
    with caplog.at_level(logging.WARNING):
        assert truth().to_json() == first
    assert path.read_text() == whole and "ignoring the cached truth" in caplog.text


def test_a_cache_that_cannot_be_written_does_no_harm(sampled, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert truth() is sampled[0]
    assert "IGREF_CACHE" in caplog.text


def test_threads_that_cache_one_truth_do_not_take_each_others_draft(monkeypatch, caplog):
    """Each thread waits with its draft written, so that they overlap if they can."""
    both, rename = threading.Barrier(2, timeout=0.1), Path.replace

    def rename_together(draft, path):
        with suppress(threading.BrokenBarrierError):
            both.wait()
        return rename(draft, path)

    monkeypatch.setattr(Path, "replace", rename_together)
    answer = oracle.solve(oracle.systems.multipath())
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(_cache.write, ["key"] * 2, [answer] * 2))
    assert caplog.text == "" and _cache.read("key").gradient == answer.gradient

"""The kit's judgement: every planted fault is caught and named, and no right answer is accused."""

import json
from functools import partial, wraps
from xml.etree import ElementTree

import numpy as np
import pytest

import oracle
from oracle import kit, systems
from oracle._model.build import model, node
from oracle.kit._judging.traits import in_common

MULTIPATH = systems.multipath()
RIGHT = {"eta1": 2 / 7, "eta2": 2 / 21}
LINEAR, CORNERS = kit.cases("linear"), kit.cases("linear-corners")
SKIP = {"unsupported": "no time"}


def remembered(implementation):
    """Many tests spoil the same right answers, so each is worked out once, unless options vary."""
    answers = {}

    @wraps(implementation)
    def recall(system, **options):
        if options:
            return implementation(system, **options)
        if (key := json.dumps(system)) not in answers:
            answers[key] = implementation(system)
        return answers[key]

    return recall


solved = remembered(oracle.solve)


def arrays(system, field):
    return np.array(system["params"][field] if isinstance(field, str) else field, dtype=float)


def factors(system, std=lambda value: value):
    """Each node as a matrix on the standard normal draws, written apart from the oracle."""
    identity, start, rows = np.eye(sum(entry["dim"] for entry in system["nodes"])), 0, {}
    for entry in system["nodes"]:
        own, start = identity[start : start + entry["dim"]], start + entry["dim"]
        noise = entry.get("noise", {"std": 0.0})
        if "cov" in noise:
            total = np.linalg.cholesky(noise["cov"]) @ own
        else:
            total = std(arrays(system, noise["std"])).reshape(-1, 1) * own
        for parent, field in entry.get("inputs", {}).items():
            weight = arrays(system, field)
            total += (
                weight @ rows[parent] if weight.ndim == 2 else weight.reshape(-1, 1) * rows[parent]
            )
        rows[entry["name"]] = total
    return rows


@remembered
def estimator(system, sets="bac", conditional=1.0, blur=0.0, std=lambda value: value, noise=None):
    """An implementation by exact scores, with a switch for each fault in the estimator itself.

    `noise(n)` gives a sample's second moments of the n standard normals, to replace the exact ones.
    """
    system = {"params": {}} | system
    a, b, c = (system["query"].get(key, []) for key in ("a", "b", "given"))
    rows = factors(system, std)
    width = rows[b[0]].shape[1]
    moments = noise(width) if noise else np.eye(width)

    def stack(rows, names):
        return np.vstack([rows[b[0]][:0], *(rows[name] for name in names)])

    def score(target, given):
        y, known = stack(rows, target), stack(rows, given)
        rest = y - y @ np.linalg.pinv(known) @ known
        cov = rest @ rest.T + blur * (target == b) * np.eye(len(y))
        return -np.linalg.solve(cov, rest) @ moments

    cotangents = {
        "b": (b, conditional * score(b, a + c) - score(b, c)),
        "a": (a, score(a, b + c) - score(a, c)),
        "c": (c, score(c, a + b) - score(c, a) - score(c, b) + score(c, [])),
    }

    def surrogate(name, index, step):
        moved = arrays(system, name)
        moved[index] += step
        rows = factors(system | {"params": system["params"] | {name: moved}}, std)
        return sum(np.sum(stack(rows, cotangents[key][0]) * cotangents[key][1]) for key in sets)

    gradient = {name: np.zeros(np.shape(value)) for name, value in system["params"].items()}
    for name, part in gradient.items():
        for index in np.ndindex(part.shape):
            part[index] = (surrogate(name, index, 1e-6) - surrogate(name, index, -1e-6)) / 2e-6
    return {"gradient": gradient}


def altered(change):
    def implementation(system, **options):
        gradient = estimator(system, **options)["gradient"]
        return {"gradient": {name: change(part) for name, part in gradient.items()}}

    return implementation


def unconditioned(system, **options):
    return estimator(system | {"query": system["query"] | {"given": []}}, **options)


FAULTS = {
    "sign": altered(np.negative),
    "bits": altered(lambda part: part / np.log(2)),
    "factor-2": altered(lambda part: 2 * part),
    "transposed": altered(np.transpose),
    "no-conditional-score": partial(estimator, sets="b", conditional=0.0),
    "output-only": partial(estimator, sets="b"),
    "conditioning-ignored": unconditioned,
    "variance-for-std": partial(estimator, std=np.sqrt),
    "dsm-blur": partial(estimator, blur=0.05),
}


@pytest.mark.parametrize("slip", FAULTS)
def test_each_planted_fault_is_caught_and_named(slip):
    report = kit.check(FAULTS[slip], min_pass=0.0)  # No share excuses a named slip.
    assert not report and any(report.verdicts.values())
    assert list(report.diagnoses) == [slip] and report.in_common == ""  # The slip says more.
    assert f"Diagnosis ({slip}" in str(report)


def test_a_fault_of_no_known_kind_gets_no_name():
    report = kit.check(altered(lambda part: part + 1))
    assert not report.passed and report.diagnoses == {}
    assert "No known slip matches.\nTo learn which stage" in str(report)


def test_two_slips_at_once_are_both_named():
    report = kit.check(lambda system: estimator(system, sets="b", blur=0.05))
    assert set(report.diagnoses) == {"output-only", "dsm-blur"}


def test_a_slip_is_seen_through_monte_carlo_noise_and_in_the_value_alone():
    rng = np.random.default_rng(0)

    def noisy(system):
        gradient = solved(system).gradient
        return {"gradient": {k: -v * rng.normal(1, 0.02, np.shape(v)) for k, v in gradient.items()}}

    assert list(kit.check(noisy, "extreme", rtol=1e-4).diagnoses) == ["sign"]
    in_bits = kit.judge(MULTIPATH, {"mi": np.log2(7 / 3) / 2})
    assert (in_bits.status, in_bits.slips) == ("fail", ("bits",))


def test_a_small_scale_error_fails_a_tight_tolerance_without_a_false_diagnosis():
    report = kit.check(altered(lambda part: 0.995 * part), rtol=1e-4)
    passes = [name for name, verdict in report.verdicts.items() if verdict.status == "pass"]
    assert passes == ["linear_zero-gradient_seed0"]
    assert report.diagnoses == {}


def test_a_right_implementation_passes_on_fresh_cases():
    report = kit.check(estimator, ["linear", "linear-corners"], rtol=1e-7, seed=1, strict=True)
    assert report, report
    assert len(report.verdicts) == 59


def test_the_seed_decides_the_cases():
    assert kit.cases("linear") == LINEAR
    fresh = kit.cases("linear", seed=1).values()
    assert sum(old != new for old, new in zip(LINEAR.values(), fresh, strict=True)) == 38
    with pytest.raises(oracle.ModelError, match="did you mean 'linear'"):
        kit.cases("linaer")


def off(by, claim):
    gradient = {name: value * (1 + by) for name, value in RIGHT.items()}
    return {"gradient": gradient, "error": {"gradient": dict.fromkeys(RIGHT, claim)}}


@pytest.mark.parametrize(
    ("answer", "status", "words"),
    [
        (off(0.02, 0.005), "pass", ""),
        (off(0.02, 0.0007), "pass", "overconfident"),
        (off(0.02, 1e-6), "fail", "overconfident"),
        (off(0.0, 0.0), "pass", ""),
        (off(0.2, 100.0), "fail", "eta1 is 0.342857, expected 0.285714"),
        (off(0.0, -1.0), "fail", "negative"),
        ({"gradient": RIGHT, "mi": 0.5}, "fail", "the mi is off"),
        ({"gradient": RIGHT, "seconds": 3}, "pass", ""),
        ({"gradients": RIGHT, "mi": 0.4236}, "fail", "did you mean 'gradient'"),
        ({"gradient": {"eta1": 2 / 7}}, "fail", "lacks the parameter 'eta2'"),
        ({"gradient": RIGHT | {"eta3": 0}}, "fail", "unknown parameter 'eta3'"),
        ({"gradient": RIGHT | {"eta1": np.nan}}, "fail", "'eta1' holds NaN"),
        ({"gradient": RIGHT | {"eta1": None}}, "fail", "'eta1' is null"),
        ({"gradient": RIGHT | {"eta1": [0.1, 0.2]}}, "fail", "shape (2,); expected ()"),
        ({"gradient": RIGHT | {"eta1": 1e299}}, "fail", "off by"),
        ({"gradient": RIGHT, "format": "igref-answer/2"}, "fail", "format"),
        ({"unsupported": "no time"}, "skip", "no time"),
        ({"unsupported": None}, "skip", "no reason"),
        ({}, "fail", "none of"),
        (None, "fail", "NoneType"),
    ],
)
def test_the_verdict_gives_its_reason(answer, status, words):
    verdict = kit.judge(MULTIPATH, answer)
    assert verdict.status == status
    assert words in verdict.reason and bool(words) == bool(verdict.reason)


def test_a_true_zero_is_judged_on_an_absolute_scale():
    system = LINEAR["linear_zero-gradient_seed0"]
    statuses = [kit.judge(system, {"gradient": {"b": b}}, rtol=0.01).status for b in (0.009, 0.011)]
    assert statuses == ["pass", "fail"]


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 1)])
def test_matlab_may_drop_axes_of_length_one(shape):
    nodes = [node("X", dim=shape[1]), node("Y", {"X": "H"}, dim=shape[0])]
    system = model({"H": np.ones(shape)}, nodes)
    squeezed = oracle.solve(system).gradient["H"].squeeze().tolist()
    assert kit.judge(system, {"gradient": {"H": squeezed}}).status == "pass"


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ('{"format": ["igref-answer/1"], "mi": [0.46], "gradient": {"eta": [0.25]}}', "pass"),
        ('{"gradient": {"eta": [[0.25]]}, "error": {"gradient": {"eta": [0.01]}}}', "pass"),
        ('{"mi": {}, "gradient": [{"eta": 0.25}], "error": {}, "unsupported": {}}', "pass"),
        ('{"mi": [], "gradient": {"eta": 0.25}, "error": [], "unsupported": []}', "pass"),
        ('{"mi": 0.46, "gradient": {"eta": 0.25}, "error": {"mi": {}, "gradient": []}}', "pass"),
        ('{"gradient": {"eta": [0.25]}, "error": {"gradient": [{"eta": [0.01]}]}}', "pass"),
        ('{"mi": [0.46], "gradient": {"eta": [0.35]}}', "fail"),
        ('{"mi": [0.46, 0.46]}', "fail"),
        ('{"mi": ["NA"]}', "fail"),
        ('{"mi": [0.46], "gradient": []}', "fail"),
        ('{"format": ["igref-answer/2"], "mi": [0.46]}', "fail"),
    ],
)
def test_answers_as_r_julia_and_matlab_write_them(text, status):
    assert kit.judge(systems.tanh_channel(), json.loads(text)).status == status


def test_a_boxed_reason_is_shown_as_text():
    assert kit.judge(MULTIPATH, {"unsupported": ["no time"]}).reason == "no time"


def test_a_vector_may_be_a_row_or_a_column_but_a_matrix_keeps_its_rows():
    vector, matrix = LINEAR["linear_diagonal_seed0"], LINEAR["linear_mimo-3x2_seed0"]
    d, h = oracle.solve(vector).gradient["d"], oracle.solve(matrix).gradient["H"]
    for written in (d[:, None], d[None, :]):
        assert kit.judge(vector, {"gradient": {"d": written}}).status == "pass"
    for written in (h.T, h.ravel()):
        assert "as a list of rows" in kit.judge(matrix, {"gradient": {"H": written}}).reason


def test_every_report_counts_the_gradients_and_strict_demands_them_all():
    def lazy(system):
        answer = solved(system)
        if "H" in answer.gradient:
            raise NotImplementedError
        return {"mi": answer.mi} if "d" in answer.gradient else answer

    report = kit.check(lazy, "linear-corners")
    assert report.passed and str(report).endswith("3 skip at rtol 0.05; 13 of 19 gradients judged")
    assert json.loads(report.to_json())["gradients_judged"] == 13
    suite = ElementTree.fromstring(report.to_junit())
    assert suite.get("gradients_judged") == "13" and {case.tag for case in suite} == {"testcase"}
    assert "FAILED: 13 pass, 6 fail, 0 skip" in str(kit.check(lazy, "linear-corners", strict=True))


def test_an_implementation_may_reuse_its_answer_dict_and_spoil_its_model():
    gradient = {}

    def reusing(system):
        gradient.clear()
        gradient.update(solved(system).gradient)
        for entry in system["nodes"]:
            entry.get("inputs", {}).clear()
        return {"gradient": gradient}

    before = json.dumps(kit.cases("linear-corners"))
    assert kit.check(reusing, "linear-corners").passed
    assert json.dumps(kit.cases("linear-corners")) == before


def test_a_run_that_answers_nothing_fails_in_every_format():
    def decline(system):
        raise NotImplementedError("not yet")

    report = kit.check(decline, "extreme")
    assert {verdict.status for verdict in report.verdicts.values()} == {"skip"}
    assert not report.passed and not json.loads(report.to_json())["passed"]
    assert ElementTree.fromstring(report.to_junit()).get("failures") == "1"
    assert "no case was answered" in str(report)


def test_a_crash_fails_its_case_only_and_its_message_stays_text():
    def fragile(system):
        if "H" in system["params"]:
            raise RuntimeError("</failure> & \x1b[2J\x00\ud800\nPASSED")
        return solved(system)

    report = kit.check(fragile, "extreme")
    assert sum(verdict.status == "fail" for verdict in report.verdicts.values()) == 1
    (failure,) = ElementTree.fromstring(report.to_junit()).iter("failure")
    said = r"crashed: RuntimeError: </failure> & \x1b[2J\x00\ud800\nPASSED"
    line = fragile.__code__.co_firstlineno + 2
    assert failure.get("message") == f"{said} ({__file__}, line {line})"
    assert "No usable answer came for 1 of the cases" in str(report)
    assert failure.get("message") in str(report)


def test_only_a_pass_is_true():
    answers = [{"gradient": RIGHT}, off(0.2, 1.0), {"unsupported": "no time"}]
    assert [bool(kit.judge(MULTIPATH, answer)) for answer in answers] == [True, False, False]


@pytest.mark.parametrize(
    ("factor", "rtol", "words"),
    [
        (1 + 1e-8, 1e-10, "eta1 is 0.285714289, expected 0.285714286"),
        (1.05003, 0.05, "off by 0.05003, over rtol 0.05:"),
    ],
)
def test_a_reason_shows_the_digits_that_differ(factor, rtol, words):
    gradient = {name: value * factor for name, value in RIGHT.items()}
    assert words in kit.judge(MULTIPATH, {"gradient": gradient}, rtol=rtol).reason


def test_a_jitter_on_the_covariances_is_named_beside_the_blur():
    report = kit.check(lambda system: estimator(system, blur=1e-6), rtol=1e-7)
    assert list(report.diagnoses) == ["dsm-blur"]
    assert "jitter" in report.verdicts["linear_scalar_seed0"].reason
    (diagnosis,) = [line for line in str(report).splitlines() if line.startswith("Diagnosis")]
    assert "DSM" in diagnosis and "jitter" in diagnosis


def check_corners(spoil, **options):
    """A run on the 19 linear corners. `spoil` may change the right answer to a case, by name."""
    names = {json.dumps(system): name.split("_")[1] for name, system in CORNERS.items()}

    def port(system):
        truth = solved(system)
        answer = {"mi": truth.mi, "gradient": truth.gradient}
        return spoil.get(names[json.dumps(system)], lambda right: right)(answer)

    return kit.check(port, "linear-corners", **options)


def scaled(factor):
    return lambda right: {"gradient": {k: factor * v for k, v in right["gradient"].items()}}


def test_min_pass_is_a_share_of_the_answered_cases():
    skipped = dict.fromkeys(["given-two", "given-three", "tuned-source"], lambda _: SKIP)
    spoil = skipped | dict.fromkeys(["output-first", "no-given-key"], scaled(1.2))
    assert not check_corners(spoil) and not check_corners(spoil, min_pass=0.88)
    report = check_corners(spoil, min_pass=14 / 16)
    assert report and "14 of 16 pass; min-pass is 0.875" in str(report)
    assert json.loads(report.to_json())["min_pass"] == 0.875
    suite = ElementTree.fromstring(report.to_junit())
    assert suite.get("failures") == "0" and not list(suite.iter("failure"))
    assert sum("excused by min-pass" in each.text for each in suite.iter("skipped")) == 2


@pytest.mark.parametrize(
    ("spoil", "strict"),
    [
        (lambda right: 1 / 0, False),
        (scaled(np.nan), False),
        (lambda right: {"mi": 1.2 * right["mi"], "error": {"mi": 1e-6}}, False),
        (lambda right: {"mi": 1.2 * right["mi"]}, True),
        (lambda right: SKIP, True),
    ],
    ids=["crash", "nan", "overconfident", "strict-no-gradient", "strict-skip"],
)
def test_min_pass_excuses_nothing_but_a_miss(spoil, strict):
    report = check_corners({"given-two": spoil}, min_pass=0.5, strict=strict)
    assert not report and "1 failed in another way" in str(report)


def test_the_reports_give_the_errors():
    factors = np.linspace(1.001, 1.019, 19)
    spoil = {name.split("_")[1]: scaled(by) for name, by in zip(CORNERS, factors, strict=True)}
    report = check_corners(
        spoil | {"no-params-key": lambda right: right | {"mi": 1.3 * right["mi"]}}
    )
    assert "median 0.01, worst 0.3 (linear-corners_no-params-key_seed0)" in str(report)
    written = json.loads(report.to_json())
    assert (written["median_error"], written["worst_error"]) == pytest.approx((0.01, 0.3))
    (failure,) = ElementTree.fromstring(report.to_junit()).iter("failure")
    assert failure.text.startswith(failure.get("message"))
    assert failure.text.endswith("\nRelative error of the mi: 0.3, at rtol 0.05.")


def triples_shared_parameters(system, **options):
    nodes, gradient = str(system["nodes"]), estimator(system, **options)["gradient"]
    return {"gradient": {k: v * 3 ** (nodes.count(f"'{k}'") > 1) for k, v in gradient.items()}}


def test_failures_of_no_known_kind_are_described():
    report = kit.check(triples_shared_parameters, ["linear", "linear-corners"])
    # The one that passes shares a weight whose gradient is zero.
    assert "all 5 have a shared parameter; 1 of the 54 that pass does." in str(report)
    assert json.loads(report.to_json())["in_common"] == report.in_common


def test_a_lead_may_take_two_traits():
    models = [
        oracle.load_model(each)
        for each in kit.cases(["linear", "nonlinear-scalar", "nonlinear-internal"]).values()
    ]
    failing = [each for each in models[len(LINEAR) :] if each.query.a == ("V",)]
    lead = in_common(failing, [each for each in models if each not in failing])
    assert "all 5 have a nonlinear activation and an internal node in a and" in lead


def test_a_lead_is_no_coincidence():
    def crashing(*names):
        return check_corners(dict.fromkeys(names, lambda right: 1 / 0)).in_common

    assert "all 2 have a bias; none" in crashing("matrix-and-bias", "matrix-and-fixed-bias")
    assert crashing("unused-parameters").startswith("The one failure has an unused parameter;")
    assert crashing("given-two", "correlated-source") == ""
    assert crashing("zero-std-hidden", "matrix-and-fixed-bias") == ""


@pytest.mark.parametrize(
    "truth",
    [
        oracle.solve(MULTIPATH),
        oracle.Answer(gradient=RIGHT),
        oracle.finite_difference(lambda p: 2 / 7 * p["eta1"] + 2 / 21 * p["eta2"], RIGHT),
    ],
    ids=["solved", "typed", "differenced"],
)
def test_assert_gradient_gives_the_reason_and_the_diagnosis(truth):
    kit.assert_gradient(off(0.04, 0)["gradient"], truth)
    kit.assert_gradient(oracle.solve(MULTIPATH), truth, rtol=1e-9)
    for yours, words in [
        (
            off(0.04, 0)["gradient"],
            r"^the gradient is off by 0.04, over rtol 0.03: eta1 is [^\n]*$",
        ),
        (off(1 / np.log(2) - 1, 0)["gradient"], r"looks like bits.*\nDiagnosis \(bits\).*ln 2"),
        ({"eta1": 2 / 7}, "lacks the parameter 'eta2'"),
        (RIGHT | {"eta1": np.nan}, "NaN"),
        (None, "an entry for each parameter"),
    ]:
        with pytest.raises(AssertionError, match=words):
            kit.assert_gradient(yours, truth, rtol=0.03)


def test_assert_gradient_refuses_what_is_no_truth():
    for truth in (RIGHT, oracle.Answer(mi=0.5), oracle.channel_mi(np.tanh, 0.5)):
        with pytest.raises(oracle.ModelError, match="truth must be"):
            kit.assert_gradient(RIGHT, truth)
    with pytest.raises(oracle.ModelError, match="rtol"):
        kit.assert_gradient(RIGHT, oracle.solve(MULTIPATH), rtol=np.nan)


@pytest.mark.parametrize(("method", "errors"), [("quadrature", 1), ("nested", 3), ("sampling", 3)])
def test_a_bound_on_the_truth_is_allowed_once_and_a_standard_error_three_times(method, errors):
    truth = oracle.Answer(0.5, {"g": 2.0}, {"mi": 0.0, "gradient": {"g": 0.02}}, method)
    limit = 2.0 + 0.1 + errors * 0.02
    kit.assert_gradient({"g": limit - 0.001}, truth)
    with pytest.raises(AssertionError):
        kit.assert_gradient({"g": limit + 0.001}, truth)

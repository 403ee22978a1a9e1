"""The slips of PyTorch users, named from the gradient alone, and what any failed run says."""

import json

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import grad
from autograd.tracer import getval
from test_kit_verdicts import MULTIPATH, RIGHT, altered, solved

import oracle
from oracle import kit
from oracle._model import build

FAMILIES = ["linear", "linear-corners"]
MODELS = kit.cases(FAMILIES, seed=2)
CHOSEN = {
    json.dumps(model)
    for name, model in MODELS.items()
    if any(word in name for word in ["cascade", "mac", "colour", "correl", "shared", "bias"])
}


def port(detach_parents=False, detach_scores=True, factor=np.transpose, learned=False):
    """Autograd on exact scores, with draws whose first two moments are exact."""

    def implementation(model):
        if json.dumps(model) not in CHOSEN:
            raise NotImplementedError
        width = sum(node["dim"] for node in model["nodes"])
        points = np.sqrt(width) * np.vstack([np.eye(width), -np.eye(width)])
        a, b, c = (model["query"][key] for key in ("a", "b", "given"))

        def forward(params):
            def array(field):
                return params[field] if isinstance(field, str) else np.array(field)

            values, rest = {}, points
            for node in model["nodes"]:
                z, rest = np.hsplit(rest, [node["dim"]])
                law = node["noise"]
                y = z @ factor(np.linalg.cholesky(law["cov"])) if "cov" in law else z * law["std"]
                for parent, field in node.get("inputs", {}).items():
                    x, w = (
                        getval(values[parent]) if detach_parents else values[parent],
                        array(field),
                    )
                    y = y + (x @ w.T if anp.ndim(w) == 2 else x * w)
                values[node["name"]] = y + array(node.get("bias", 0.0))
            return values

        def score(values, given):
            joint = anp.concatenate([values[name] for name in b + given], axis=1)
            linear = oracle.LinearGaussian(model)
            cov = np.cov(getval(joint).T, bias=True) if learned else linear.covariance(b + given)
            joint_score = (linear.mean(b + given) - joint) @ np.linalg.inv(np.atleast_2d(cov))
            return joint_score[:, : len(linear.mean(b))]

        def surrogate(params):
            values = forward(params)
            cotangent = score(values, a + c) - score(values, c)
            y = anp.concatenate([values[name] for name in b], axis=1)
            total = anp.sum(y * (getval(cotangent) if detach_scores else cotangent)) / len(y)
            return total + 0 * sum(map(anp.sum, params.values()))

        return {"gradient": grad(surrogate)({k: np.array(v) for k, v in model["params"].items()})}

    return implementation


@pytest.mark.parametrize(
    ("options", "slips"),
    [
        ({}, []),
        ({"detach_parents": True}, ["detached-parent"]),
        ({"detach_scores": False}, ["score-not-detached"]),
        ({"factor": np.asarray}, ["cholesky-transposed"]),
        ({"factor": np.asarray, "learned": True}, ["cholesky-transposed"]),
    ],
)
def test_a_slip_in_a_real_backward_pass_is_named(options, slips):
    report = kit.check(port(**options), FAMILIES, seed=2, rtol=0.01)
    assert list(report.diagnoses) == slips and report.passed == (not slips)
    assert all(verdict.slips for verdict in report.verdicts.values() if verdict.status == "fail")


def noisy(change):
    rng = np.random.default_rng(0)
    return altered(lambda part: change(part + 0.005 * rng.normal(size=part.shape)))


@pytest.mark.parametrize(
    ("factor", "slip"), [(4096, "sum-for-mean"), (16, "sum-for-mean"), (0.3, "constant-factor")]
)
def test_a_constant_factor_is_given(factor, slip):
    report = kit.check(noisy(lambda part: factor * part), "linear-corners")
    assert list(report.diagnoses) == [slip]
    verdict = report.verdicts["linear-corners_given-two_seed0"]
    assert verdict.factor == pytest.approx(factor, rel=0.01)
    assert f"{verdict.factor:.4g} times the truth): " in str(report)


def test_answers_near_zero_are_scores_that_were_not_detached():
    rng = np.random.default_rng(0)
    report = kit.check(altered(lambda part: 0.005 * rng.normal(size=part.shape)), "linear-corners")
    assert list(report.diagnoses) == ["score-not-detached"]


def test_one_answer_shows_a_sum_but_no_small_factor():
    def times(factor):
        return {name: factor * value for name, value in RIGHT.items()}

    assert kit.judge(MULTIPATH, {"gradient": times(3)}).slips == ()
    with pytest.raises(AssertionError, match="sum-for-mean, at 100000 times the truth"):
        kit.assert_gradient(times(1e5), solved(MULTIPATH))


def test_a_detached_parent_shows_on_a_nonlinear_graph():
    nodes = [build.node("X", std="s"), build.node("Y", {"X": "g"}, 0.5, activation="tanh")]
    system = build.model({"s": 0.6, "g": 0.8}, nodes)
    answer = {"gradient": solved(system).gradient | {"s": 0.0}}
    assert kit.judge(system, answer).slips == ("detached-parent",)


def test_a_crash_in_a_library_is_placed_at_the_users_call():
    def mine(model):
        return np.linalg.cholesky([[-1.0]])

    (verdict, *_) = kit.check(mine, "constellation").verdicts.values()
    assert verdict.reason.endswith(f"({__file__}, line {mine.__code__.co_firstlineno + 1})")


def test_the_report_names_the_families_that_it_left_out():
    report = kit.check(solved)
    assert report and "Families not run: nonlinear-scalar, " in str(report)
    left_out = json.loads(report.to_json())["left_out"]
    assert "linear-corners" in left_out and "linear" not in left_out

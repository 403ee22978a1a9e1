"""The linear-Gaussian closed form, against textbook formulas and its own finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings

import oracle
from oracle import systems
from oracle._answer import entries
from oracle._model.build import model, node
from oracle._model.graph import with_params
from oracle.strategies import linear_models


def test_the_multipath_dag_has_its_known_answers():
    answer = oracle.solve(systems.multipath())
    assert answer.mi == pytest.approx(np.log(7 / 3) / 2, rel=1e-14)
    assert answer.gradient == pytest.approx({"eta1": 2 / 7, "eta2": 2 / 21}, rel=1e-13)
    linear = oracle.LinearGaussian(systems.multipath(0.7, 1.3))
    assert linear.gradient("V1", "Y") == pytest.approx({"eta1": 0.45641083, "eta2": 0.35935733})
    assert linear.gradient("X", "Y", "V1") == pytest.approx({"eta1": -0.11803986, "eta2": 0})


@settings(max_examples=30)
@given(linear_models(max_nodes=5, max_dim=2))
def test_the_gradient_equals_finite_differences(system):
    """Along a random direction, on which any wrong entry shows."""
    loaded, rng = oracle.load_model(system), np.random.default_rng(0)
    direction = {name: rng.uniform(-1, 1, value.shape) for name, value in loaded.params.items()}

    def mi(p):
        moved = {name: value + p["t"] * direction[name] for name, value in loaded.params.items()}
        return oracle.LinearGaussian(with_params(loaded, moved)).mi(**system["query"])

    slope = oracle.finite_difference(mi, {"t": 0.0})
    exact = entries(oracle.solve(loaded).gradient) @ entries(direction)
    np.testing.assert_allclose(slope.value["t"], exact, rtol=1e-7, atol=1e-8)
    assert abs(slope.value["t"] - exact) <= slope.error["t"] + 1e-11


@settings(max_examples=50)
@given(linear_models())
def test_information_and_scores_follow_from_the_covariances(system):
    linear, (a, b, c) = oracle.LinearGaussian(system), system["query"].values()
    logdets = [np.linalg.slogdet(linear.covariance(b, known))[1] for known in (c, a + c)]
    assert linear.mi(a, b, c) == pytest.approx((logdets[0] - logdets[1]) / 2, abs=1e-10)
    assert linear.mi(a, b + c) == pytest.approx(
        linear.mi(b, a, c) + (linear.mi(a, c) if c else 0), abs=1e-10
    )
    width, mean = len(linear.mean(b)), linear.mean(b + a + c)
    values = np.random.default_rng(0).normal(size=(3, len(mean)))
    joint_score = -np.linalg.solve(linear.covariance(b + a + c), (values - mean).T).T
    score = linear.score(b, a + c)(values[:, :width], values[:, width:])
    np.testing.assert_allclose(score, joint_score[:, :width], atol=1e-8)


@pytest.mark.parametrize("shape", [(1, 1), (4, 2), (2, 4)])
@pytest.mark.parametrize("decibels", [-80, 80, 160])
def test_extreme_snr_and_mixed_units_keep_their_digits(shape, decibels):
    channel, std = np.random.default_rng(0).normal(size=shape), 10 ** (-decibels / 20)
    into, out = np.logspace(-6, 6, shape[1]), np.logspace(9, -9, shape[0])
    units = out[:, None] / into
    nodes = [node("X", None, into, shape[1]), node("Y", {"X": "H"}, std * out, shape[0])]
    answer = oracle.solve(model({"H": channel * units}, nodes))
    u, s, vt = np.linalg.svd(channel, full_matrices=False)
    assert answer.mi == pytest.approx(np.log1p((s / std) ** 2).sum() / 2, rel=1e-12, abs=0)
    exact = u * (s / (s**2 + std**2)) @ vt
    np.testing.assert_allclose(answer.gradient["H"] * units, exact, rtol=1e-10)
    assert np.all(abs(answer.gradient["H"] - exact / units) <= answer.error["gradient"]["H"])


def test_constant_and_redundant_coordinates_are_harmless():
    nodes = [
        node("X", None, "s", 2, bias=[1.0, 5.0]),
        node("Copy", {"X": 3.0}, None, 2),
        node("Y", {"X": "w"}, 0.5, bias=2.0),
    ]
    system = model({"s": [1.0, 0.0], "w": [[2.0, 7.0]]}, nodes, ["X", "Copy"])
    answer = oracle.solve(system)
    assert answer.mi == pytest.approx(np.log(17) / 2)
    np.testing.assert_allclose(answer.gradient["w"], [[8 / 17, 0]], atol=1e-14)
    np.testing.assert_allclose(answer.gradient["s"], [16 / 17, 0], atol=1e-14)
    score = oracle.LinearGaussian(system).score("Y", ["X", "Copy"])
    assert score([[44.0]], [[3.0, 5.0, 9.0, 15.0]]) == pytest.approx(-(44 - 43) / 0.25)


@pytest.mark.parametrize("query", [(["X"], ["Y"]), (["Y"], ["X"])])
@pytest.mark.parametrize("activation", ["identity", "tanh", "sin"])
def test_infinite_information_names_the_noiseless_node(query, activation):
    nodes = [node("X"), node("Y", {"X": "w"}, None, activation=activation)]
    with pytest.raises(oracle.ModelError, match="infinite.*'Y'"):
        oracle.solve(model({"w": 0.1}, nodes, *query))


def test_a_jump_in_the_information_has_no_gradient():
    nodes = [node("X"), node("U", {"X": "w"}, None), node("Y", {"X": 1.0})]
    with pytest.raises(oracle.Unsupported, match="jumps.*'w'"):
        oracle.solve(model({"w": 0.0}, nodes, ["U"]))


def test_other_models_are_refused():
    with pytest.raises(oracle.Unsupported, match="'Y' is not linear"):
        oracle.LinearGaussian(systems.tanh_channel())

"""The oracle's methods, each held against a plainer one on the systems that both can answer.

    textbook → closed forms and quadrature → nested sums and sampling → the engine

docs/oracle.md describes the chain. Its last link is in test_properties.py.
"""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats
from support import examples, flat

import oracle
from oracle import textbook
from oracle.strategies import linear_models

SMOOTH = {
    "tanh": np.tanh,
    "sigmoid": special.expit,
    "softplus": lambda x: np.logaddexp(0, x),
    "sin": np.sin,
}


# The anchor: the textbook page, against values that owe nothing to this project's code.


def test_the_textbook_gives_the_known_answers():
    """Y = 2X + N has I = ½ log(1 + snr); the multipath DAG has I = ½ log(7/3), by hand."""
    assert textbook.channel_information(lambda x: 2 * x, 0.5) == pytest.approx(np.log(17) / 2)
    y = np.array([[-3.0], [0.5]])
    np.testing.assert_allclose(textbook.channel_score(lambda x: 2 * x, 0.5)(y), -y / 4.25)

    def multipath(eta):
        weights = [[0, 0, 0, 0], [eta[0], 0, 0, 0], [1, 0, 0, 0], [0, eta[1], 1, 0]]
        cov = textbook.joint_covariance(weights, np.eye(4))
        return textbook.gaussian_information(cov, [0], [3])

    assert multipath([1, 1]) == pytest.approx(np.log(7 / 3) / 2)
    assert textbook.central_difference(multipath, [1, 1]) == pytest.approx([2 / 7, 2 / 21])


def test_the_textbook_runs_alone(tmp_path):
    copy = shutil.copy(textbook.__file__, tmp_path)
    printed = subprocess.check_output([sys.executable, "-I", copy], cwd=tmp_path, text=True)
    assert "I = 0.46350761" in printed and "0.25256298" in printed


def test_the_textbook_warns_past_its_reach():
    with pytest.warns(UserWarning, match="too steep"):
        textbook.channel_score(lambda x: np.tanh(100 * x), 0.05)


# Textbook → closed forms and quadrature.


def textbook_covariance(model, params):
    """The covariance of a linear model dict, and each node's coordinates in it."""

    def matrix(field, dim):
        value = np.asarray(params[field] if isinstance(field, str) else field, dtype=float)
        return value if value.ndim == 2 else value * np.eye(dim)

    owners = np.array([node["name"] for node in model["nodes"] for _ in range(node["dim"])])
    weights, noises = np.zeros((len(owners), len(owners))), []
    for node in model["nodes"]:
        for parent, weight in node.get("inputs", {}).items():
            weights[np.ix_(owners == node["name"], owners == parent)] = matrix(weight, node["dim"])
        noise = node.get("noise", {})
        noises.append(noise.get("cov", matrix(noise.get("std", 0), node["dim"]) ** 2))

    def coordinates(names):
        return [i for name in names for i in np.flatnonzero(owners == name)]

    return textbook.joint_covariance(weights, linalg.block_diag(*noises)), coordinates


@examples(50)
@given(linear_models())
def test_the_closed_form_agrees_with_the_textbook(model):
    params, (a, b, c) = model["params"], model["query"].values()

    def information(params):
        cov, at = textbook_covariance(model, params)
        return textbook.gaussian_information(cov, at(a), at(b), at(c))

    answer = oracle.solve(model)
    assert answer.method == "closed form"
    assert answer.mi == pytest.approx(information(params), abs=1e-9)
    for name, value in params.items():
        slope = textbook.central_difference(lambda x, k=name: information(params | {k: x}), value)
        np.testing.assert_allclose(answer.gradient[name], slope, atol=1e-5)

    linear, (cov, at) = oracle.LinearGaussian(model), textbook_covariance(model, params)
    rng = np.random.default_rng(0)
    y, known = rng.normal(size=(5, len(at(b)))), rng.normal(size=(5, len(at(a + c))))
    found = linear.score(b, a + c)(y + linear.mean(b), known + linear.mean(a + c))
    expected = textbook.gaussian_score(cov, at(b), at(a + c))(y, known)
    np.testing.assert_allclose(found, expected, atol=1e-8)


def layer(name, parent, weight, activation, std, bias=0.0):
    node = {"name": name, "dim": 1, "inputs": {parent: weight}, "bias": bias}
    return node | {"activation": activation, "noise": {"std": std}}


def model_of(params, *layers):
    nodes = [{"name": "X", "dim": 1, "noise": {"std": 1.0}}, *layers]
    query = {"a": ["X"], "b": ["Y"]}
    return {"format": "igref-model/1", "params": params, "nodes": nodes, "query": query}


ACTIVATIONS = st.sampled_from(list(SMOOTH))


@examples(12)
@given(ACTIVATIONS, st.floats(0.3, 3), st.floats(-1, 1), st.floats(0.1, 1))
def test_quadrature_agrees_with_the_textbook(activation, gain, bias, std):
    def channel(gain):
        return lambda x: SMOOTH[activation](gain * x + bias)

    def information(gain):
        return textbook.channel_information(channel(gain), std)

    model = model_of({"g": gain}, layer("Y", "X", "g", activation, std, bias))
    answer = oracle.solve(model)
    assert answer.method == "quadrature"
    assert answer.mi == pytest.approx(information(gain), abs=1e-8)
    assert answer.gradient["g"] == pytest.approx(
        textbook.central_difference(information, gain), abs=1e-6
    )
    assert oracle.channel_mi(channel(gain), std).value == pytest.approx(answer.mi, abs=1e-8)

    x, noise = np.random.default_rng(0).normal(size=(2, 200, 1))
    y = channel(gain)(x) + std * noise
    expected = textbook.channel_score(channel(gain), std)(y)
    nested = oracle.score_function(lambda p, x: channel(gain)(x), {}, {"x": 1}, std=std, rng=0)
    for score in (oracle.score(model, "Y"), nested):
        assert linalg.norm(score(y) - expected) <= 1e-3 * linalg.norm(expected)


# Closed forms and quadrature → nested sums and sampling.
# These are random, so they are held to their own standard errors.

RTOL = 0.03
# Student's t for 16 batches, at one false alarm in 100,000 comparisons.
ERRORS = stats.t(15).isf(0.5e-5)


def assert_within_its_errors(found, truth):
    assert abs(found.mi - truth.mi) <= ERRORS * found.error["mi"]
    gap, error = flat(found.gradient) - flat(truth.gradient), flat(found.error["gradient"])
    assert linalg.norm(gap) <= ERRORS * linalg.norm(error)
    assert linalg.norm(error) <= RTOL * linalg.norm(flat(found.gradient))


@st.composite
def cascades(draw):
    """X → V → Y, linear or not, as a model and as a function of X and of V's noise."""
    activations = SMOOTH | {"identity": lambda x: x}
    first, second = (draw(st.sampled_from(list(activations))) for _ in range(2))
    params = {"a": draw(st.floats(0.5, 1.2)), "b": draw(st.floats(0.5, 1.2))}
    hidden_std, std = draw(st.floats(0.2, 0.6)), draw(st.floats(0.2, 0.6))
    hidden, output = layer("V", "X", "a", first, hidden_std), layer("Y", "V", "b", second, std)

    def f(p, x, z):
        return activations[second](p["b"] * (activations[first](p["a"] * x) + hidden_std * z))

    return model_of(params, hidden, output), f, std


SEEDS = st.integers(0, 2**32)


@examples(6)
@given(cascades(), SEEDS)
def test_nested_sums_agree_with_quadrature(cascade, seed):
    model, f, std = cascade
    sources = {"x": 1, "z": 1}
    found = oracle.solve_function(f, model["params"], sources, "x", std=std, rng=seed, rtol=RTOL)
    assert_within_its_errors(found, oracle.solve(model, method="exact"))


@examples(4)
@given(cascades(), SEEDS)
def test_sampling_agrees_with_quadrature(cascade, seed):
    model, _, _ = cascade
    found = oracle.simulate(model, rng=seed, rtol=RTOL)
    assert_within_its_errors(found, oracle.solve(model, method="exact"))

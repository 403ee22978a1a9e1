"""True scores, against the closed form, against one another, and against Stein's identity."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.linalg import norm

import oracle
from oracle import kit, systems, textbook
from oracle._model.build import model, node
from oracle._model.forward import sample_rows
from oracle._model.graph import ACTIVATIONS, upstream
from oracle._quadrature.scores import Part, QuadratureScore
from oracle.strategies import linear_models

X = node("X")
TANH = {"activation": "tanh"}


def rows(system, of, known=(), count=300):
    return sample_rows(oracle.load_model(system), [of, known], count, np.random.default_rng(1))


def assert_same(found, expected):
    assert norm(found - expected) <= 1e-3 * norm(expected)


@settings(max_examples=25)
@given(linear_models(max_nodes=4, max_dim=1))
def test_quadrature_gives_the_gaussian_scores(system):
    a, b, c = map(tuple, system["query"].values())
    for of, known in [(b, a + c), (a, b), (b + a, c)]:
        y, values = rows(system, of, known, 30)
        loaded = upstream(oracle.load_model(system), of + known)
        found = QuadratureScore(loaded, of, known)(y, values)
        assert_same(found, oracle.score(system, of, known)(y, values))


FAMILIES = ["nonlinear-scalar", "constellation", "nonlinear-corners", "nonlinear-internal"]
CASES = kit.cases([*FAMILIES, "nonlinear-vector", "extreme"], seed=5)
CASES["coupled"] = systems.dense([2, 3], 0.6)


@pytest.mark.parametrize("name", CASES)
def test_steins_identity_holds(name):
    """E[s(y|c) g(y, c)] = -E[dg/dy], here for g = y and for g = sin y, in units of y's spread."""
    system = CASES[name]
    a, b, c = (system["query"].get(part, []) for part in ("a", "b", "given"))
    for known in (c, a + c):
        y, values = rows(system, b, known, 1000)
        u = (y - y.mean(axis=0)) / y.std(axis=0)
        s = oracle.score(system, b, known)(y, values) * y.std(axis=0)
        for terms in (s * u + 1, s * np.sin(u) + np.cos(u)):
            assert np.all(abs(terms.mean(axis=0)) <= 5 * terms.std(axis=0) / np.sqrt(len(y)))


def test_a_mixed_output_has_its_channels_scores():
    system = systems.mixed_tanh(3)
    system["nodes"][2]["bias"] = [1.0, 2.0, 3.0]
    mix, (y, _) = np.array(system["nodes"][2]["inputs"]["U"]), rows(system, ["Y"], count=50)
    columns = zip(system["params"]["eta"], ((y - [1, 2, 3]) @ mix).T, strict=True)
    each = [textbook.channel_score(lambda x, g=g: np.tanh(g * x), 0.5)(u) for g, u in columns]
    assert_same(oracle.score(system, "Y")(y), np.transpose(each) @ mix.T)


def test_an_internal_nodes_score_follows_from_bayes_rule():
    """s(V|Y) = s(V) + d log p(Y|V) / dV."""
    system = systems.tanh_cascade()
    v, y = rows(system, ["V"], ["Y"])
    likelihood = (y - np.tanh(1.5 * v)) / 0.2**2 * 1.5 / np.cosh(1.5 * v) ** 2
    expected = textbook.channel_score(np.tanh, 0.3)(v) + likelihood
    assert_same(oracle.score(system, "V", "Y")(v, y), expected)


def test_a_long_chain_is_summed_link_by_link():
    """Six linear stages of variance 0.25 / 6 after the tanh are the tanh channel."""
    std, names = 0.5 / np.sqrt(6), ["V1", "V2", "V3", "V4", "V5", "Y"]
    stages = [node(name, {before: 1.0}, std) for before, name in pairwise(names)]
    system = model({}, [X, node("V1", {"X": 1.0}, std, **TANH), *stages])
    y, _ = rows(system, ["Y"])
    assert_same(oracle.score(system, "Y")(y), textbook.channel_score(np.tanh, 0.5)(y))


@pytest.mark.parametrize("activation", ["tanh", "sigmoid", "softplus"])
def test_a_noiseless_invertible_node_changes_the_variable(activation):
    system = model({}, [X, node("Y", {"X": 0.7}, None, bias=0.2, activation=activation)])
    y, x = rows(system, ["Y"], ["X"], 50)

    def at(x):
        return ACTIVATIONS[activation](0.7 * x + 0.2)

    def log_density(x, h=1e-3):
        return -(x**2) / 2 - np.log(at(x + h) - at(x - h))

    expected = (log_density(x + 1e-3) - log_density(x - 1e-3)) / (at(x + 1e-3) - at(x - 1e-3))
    assert_same(oracle.score(system, "Y")(y), expected)


def test_a_narrow_feature_that_only_a_rare_row_shows_is_resolved():
    system = systems.tanh_channel(300.0, 0.1)
    x = np.linspace(-0.03, 0.03, 20001)
    means, weights = np.r_[-1, np.tanh(300 * x), 1], np.exp(-(x**2) / 2) * 3e-6 / np.sqrt(2 * np.pi)
    weights = np.r_[(1 - weights.sum()) / 2, weights, (1 - weights.sum()) / 2]
    posterior = weights * np.exp(-((0.55 - means) ** 2) / 0.02)
    expected = (posterior @ means / posterior.sum() - 0.55) / 0.01
    nested = oracle.score_function(lambda p, x: np.tanh(300 * x), {}, {"x": 1}, std=0.1, rng=0)
    for score in (oracle.score(system, "Y"), nested):
        assert score([[0.55]]).item() == pytest.approx(expected, rel=1e-3)


def test_the_nested_score_is_that_of_quadrature():
    def f(p, x, s, z):
        return np.tanh(x @ p["W"].T + s + 0.5 * z)

    weights, symbols = np.array([[1.0], [-0.6]]), [[-1.0, 0.5], [1.0, 0.0], [0.0, 0.0]]
    output = node("Y", {"X": weights, "S": 1.0, "Z": [[0.5], [0.5]]}, [0.3, 0.5], 2, **TANH)
    system = model({}, [X, node("S", None, None, 2, points=symbols), node("Z"), output])
    for known in ([], ["S"], ["Z", "S"], ["X", "S", "Z"]):
        y, c = rows(system, ["Y"], known, 60)
        sources, names = {"x": 1, "s": symbols, "z": 1}, [name.lower() for name in known]
        nested = oracle.score_function(f, {"W": weights}, sources, names, std=[0.3, 0.5], rng=0)
        assert_same(nested(y, c), oracle.score(system, "Y", known)(y, c))


def test_complex_symbols_and_a_std_that_follows_them():
    def f(p, s, x):
        return s.real * x

    def std(p, s, x):
        return abs(s.imag)

    score = oracle.score_function(f, {}, {"s": [1 + 2j, 2 - 1j, 3j], "x": 1}, "s", std=std)
    assert_same(score([[1.0], [1.0]], [[1, 2], [0, 3]]), [[-1 / 5], [-1 / 9]])


def test_a_dense_model_is_refused_after_a_few_rows(monkeypatch):
    summed, on_grid = [], Part._on_grid

    def counted(part, values, steps):
        summed.append(len(values[part.targets[0]]))
        return on_grid(part, values, steps)

    monkeypatch.setattr(Part, "_on_grid", counted)
    with pytest.raises(oracle.Unsupported, match="interact"):
        oracle.score(systems.dense([4, 4], 0.3), "Y")
    assert sum(summed) < 32


SINE = model({}, [X, node("U", {"X": 1.0}, None, activation="sin"), node("Y", {"X": 1.0})])
SYMBOLS = systems.constellation([-1.0, 1.0], 0.5)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: oracle.score(SINE, "Y", "U"), oracle.Unsupported, "noise on node 'U'"),
        (lambda: oracle.score(systems.dense([8, 8], 0.3), "Y"), oracle.Unsupported, "interact"),
        (lambda: oracle.score(SYMBOLS, "X"), oracle.ModelError, "'X' has no density"),
        (lambda: oracle.score(SINE, "X", "U"), oracle.ModelError, "'X' has no density"),
        (lambda: oracle.score(SINE, "Y", "Y"), oracle.ModelError, "'Y' is named twice"),
        (lambda: oracle.score(SINE, "Z"), oracle.ModelError, "unknown node 'Z'"),
        (lambda: oracle.score(SYMBOLS, "Y", "X")([[0.0]]), oracle.ModelError, "takes shapes"),
        (lambda: oracle.score(SYMBOLS, "Y")([[np.nan]]), oracle.Unsupported, "outside the law"),
        (
            lambda: oracle.score_function(lambda p, x: x, {}, {"x": 1}, std=0.5)([[30.0]]),
            oracle.Unsupported,
            "outside the law",
        ),
    ],
)
def test_a_refusal_gives_its_reason(call, error, words):
    with pytest.raises(error, match=words):
        call()

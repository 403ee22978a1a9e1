"""Posterior sampling: it agrees with the exact methods within its own error, or it refuses."""

import copy
import json
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import norm

import oracle
from oracle import _solve, systems
from oracle._answer import Estimate, entries
from oracle._model.build import model, node
from oracle._model.forward import Channel
from oracle._model.graph import ACTIVATIONS, with_params
from oracle._quadrature import grid as _grid
from oracle._sampling import chains, covariance, estimate, tuning, value
from oracle._sampling.covariance import Batch
from oracle._sampling.scope import as_channel

X = node("X")
TANH = {"activation": "tanh"}
BINARY = node("X", std=None, points=[[-1.0], [1.0]])


@pytest.fixture(autouse=True)
def gradient_alone(monkeypatch):
    """The value would double each test's time. Those of it restore it, or call it directly."""
    monkeypatch.setattr(estimate, "information", lambda *_: Estimate(0.0, 0.0))


def value_of(system, work):
    channel = as_channel(oracle.load_model(system))
    return value.information(channel, work, 1024, np.random.default_rng(0))


def assert_right(system, rtol):
    """Returns the exact answer."""
    answer, exact = oracle.simulate(system, rng=0, rtol=rtol), oracle.solve(system, "exact")
    truth = entries(exact.gradient)
    gradient, error = entries(answer.gradient), norm(entries(answer.error["gradient"]))
    assert error <= rtol * norm(gradient)
    assert norm(gradient - truth) <= 4 * error
    return exact


def wave(gain, std):
    return model({"g": gain, "s": std}, [X, node("Y", {"X": "g"}, "s", activation="sin")])


RELAY = [X, node("V", {"X": "a"}, "s"), node("Y", {"V": "b", "X": 0.3}, 0.5)]
COLOURED = {"cov": [[0.5, 0.3], [0.3, 0.4]]}
USERS = [X, node("C", dim=2), node("Y", {"X": "H", "C": 1.0}, None, 2, noise=COLOURED)]
SYMBOLS = node("S", std=None, points="p", probs=[0.7, 0.3])
# What the kit's cases lack. The validation runs those.
SOLVABLE = {
    "an output feeds an output": model({"a": 1.0, "b": 0.8, "s": 0.6}, RELAY, b=["Y", "V"]),
    "hidden noise, outputs first": model({"a": 1.0, "b": 0.8, "s": 0.6}, RELAY, ["Y"], ["X"]),
    "given source, coloured noise": model({"H": [[1.0], [-0.5]]}, USERS, given=["C"]),
    "discrete interference": model(
        {"g": 1.0, "p": [[-1.0], [0.5]]}, [X, SYMBOLS, node("Y", {"X": "g", "S": 1.0}, 1.0)]
    ),
    "beyond single precision": model({"g": 1.0}, [X, node("Y", {"X": "g"}, 1e-3, bias=1e6)]),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_sampling_agrees_with_the_exact_methods(name):
    exact, found = assert_right(SOLVABLE[name], 0.03), value_of(SOLVABLE[name], 8e4)
    assert abs(found.value - exact.mi) <= 4 * found.error
    assert found.error < 0.08 or exact.mi > 5  # At 60 dB, so few moves leave a wide bracket.


def test_chains_that_never_move_still_bracket_the_value(monkeypatch):
    monkeypatch.setattr(value, "move", lambda posterior, kernel, state, *_: state)
    found = value_of(model({}, [X, node("Y", {"X": 1.0}, 0.02)]), 1e4)
    assert 1 < abs(found.value - np.log1p(2500) / 2) < found.error


def test_the_values_error_is_that_of_a_mean_and_half_the_gap(monkeypatch):
    counts = []

    def terms(channel, annealers, outputs, moves, chains, rng):
        counts.append(outputs)
        return value.Terms(
            rng.normal(5, 2, outputs), np.full(outputs, 0.01), np.zeros((outputs, 2))
        )

    monkeypatch.setattr(value, "_terms", terms)
    found = value_of(systems.tanh_channel(), 4e5)
    outputs = sum(counts[1:])  # The first are the pilot's.
    assert found.error == pytest.approx(np.hypot(2 / np.sqrt(outputs), 0.01), rel=0.05)


def test_the_value_takes_fewer_moves_than_the_gradient_and_leaves_its_draws_alone(monkeypatch):
    monkeypatch.setattr(estimate, "information", value.information)
    moves = {covariance: 0, value: 0}
    for module in moves:

        def counted(posterior, kernel, state, *rest, module=module):
            moves[module] += state.normals.shape[1]
            return chains.move(posterior, kernel, state, *rest)

        monkeypatch.setattr(module, "move", counted)
    rng, states, average = np.random.default_rng(0), [], estimate._average

    def noted(*arguments):
        result = average(*arguments)
        states.append(rng.bit_generator.state)
        return result

    monkeypatch.setattr(estimate, "_average", noted)
    oracle.simulate(systems.tanh_channel(), rng, 0.05)
    assert 0.5 * moves[covariance] < moves[value] < moves[covariance]
    assert states == [rng.bit_generator.state]


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_the_hand_written_vjp_is_the_derivative_of_the_forward_pass(activation):
    hidden = node("V", {"X": "W", "S": "u"}, "s", 2, bias="b", activation=activation)
    nodes = [node("X", dim=2), SYMBOLS, hidden, node("Y", {"V": "s", "X": "b"}, "b", 2)]
    params = {"W": [[1, 0.4], [-0.3, 0.8]], "u": [[1], [2]], "p": [[1], [-2]], "s": [0.5, 0.7]}
    loaded = oracle.load_model(model(params | {"b": 0.3}, nodes))
    channel, rng = Channel(loaded, np.float64), np.random.default_rng(0)
    draws, cotangent = channel.draw(4, rng), rng.normal(size=(2, 4))

    def surrogate(params):
        moved = Channel(with_params(loaded, params), np.float64)
        return np.sum(cotangent * moved.forward(draws, {}).values["Y"])

    expected = oracle.finite_difference(surrogate, loaded.params).value
    found = channel.vjp(channel.forward(draws, {}), {"Y": cotangent})
    np.testing.assert_allclose(entries(found), entries(expected), atol=1e-7)


def test_far_modes_that_no_chain_crosses_are_refused(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_SPACING", 4)  # Only so that it gives up sooner.
    monkeypatch.setattr(estimate, "_bias_bound", lambda *_: 0.0)  # The pilot alone must see it.
    with pytest.raises(oracle.Unsupported, match="far modes"):
        oracle.simulate(wave(3.0, 1e-4), rng=0, rtol=0.1)


def test_a_short_lag_that_the_pilot_missed_is_lengthened(monkeypatch):
    monkeypatch.setattr(tuning, "_forgets_its_start", lambda *_: True)
    assert_right(systems.constellation(np.arange(8) - 3.5, 1.0), 0.04)


def test_chains_that_never_move_are_noticed_though_no_lag_shows_them(monkeypatch):
    """A tenth of the chains is frozen, which takes a tenth off the gradient at every lag."""

    def partly_frozen(posterior, kernel, state, rng):
        moved = chains.move(posterior, kernel, state, rng)
        moved.normals[:, ::10] = state.normals[:, ::10]
        return moved

    monkeypatch.setattr(covariance, "move", partly_frozen)
    monkeypatch.setattr(tuning, "_forgets_its_start", lambda *_: True)
    monkeypatch.setattr(tuning, "MOST_SPACING", 2)
    with pytest.raises(oracle.Unsupported, match="have not mixed"):
        oracle.simulate(systems.tanh_channel(), rng=0, rtol=0.1)


@pytest.mark.parametrize(
    ("nodes", "query", "words"),
    [
        (RELAY, (["V"], ["Y"]), "only sources on one side.*'V' has inputs on one, and 'Y'"),
        (RELAY, (["X"], ["Y"], ["V"]), "only on sources, and node 'V'"),
        ([X, node("Y", {"X": "a"}, None)], (), "noise on each coordinate of node 'Y'"),
        ([node("X", dim=2), node("Y", {"X": "a"}, [1, 0], 2)], (), "each coordinate of node 'Y'"),
        ([X, node("Y", {"X": "a"}, 1e-20)], (), "node 'Y' is lost in rounding"),
        ([node("X", dim=600), node("Y", {"X": "a"}, dim=600)], (), "1024 coordinates"),
        ([BINARY, node("Y", {"X": "a"}, 0.1)], (), "nearly always reveal node 'X'"),
        ([BINARY, node("Y", {"X": "a"}, bias=1, activation="relu")], (), "'a' holds a relu"),
    ],
)
def test_a_refusal_gives_its_reason(nodes, query, words):
    with pytest.raises(oracle.Unsupported, match=words):
        oracle.simulate(model({"a": 1.0, "b": 1.0, "s": 1.0}, nodes, *query), rng=0, rtol=0.1)


@pytest.mark.parametrize("rtol", [0, -0.1, 1, np.nan, "0.01"])
def test_a_wrong_tolerance_is_named(rtol):
    with pytest.raises(oracle.ModelError, match="rtol"):
        oracle.simulate(systems.tanh_channel(), rtol=rtol)


def test_a_gradient_too_near_zero_for_the_tolerance_warns():
    with pytest.warns(RuntimeWarning, match="stopped short"):
        answer = oracle.simulate(systems.linear_cascade(0.0), rng=0, rtol=0.2)
    assert abs(answer.gradient["eta"]) < 4 * answer.error["gradient"]["eta"]


@pytest.mark.parametrize("inputs", [{"X": 1.0}, None])
def test_a_gradient_that_is_zero_by_structure_does_not_warn(inputs):
    answer = oracle.simulate(model({"b": 1.0}, [X, node("Y", inputs, bias="b")]), 0, 0.1)
    assert abs(answer.gradient["b"]) < 1e-8


@pytest.mark.parametrize(
    ("spread", "error"), [(2.0, 0.005), (10.0, 10 / np.sqrt(24e6 / 16)), (19.8, 0.016)]
)
def test_the_default_aims_high_and_settles_when_that_is_slow(spread, error, monkeypatch):
    def batch(channel, samplers, count, rng):
        gradient = 1 + spread / np.sqrt(count) * rng.normal(size=72)
        return Batch(gradient, drift=np.zeros(72), stuck=np.zeros(2))

    monkeypatch.setattr(estimate, "tuned_samplers", lambda *_: {})
    monkeypatch.setattr(estimate, "_batch", batch)
    answer = oracle.simulate(systems.dense([8, 8], 0.3), rng=0)
    assert entries(answer.error["gradient"]).mean() == pytest.approx(error, rel=0.05)


def test_memory_does_not_grow_with_the_number_of_chains(monkeypatch):
    monkeypatch.setattr(tuning, "PILOT_CHAINS", (256, 256))
    peaks = []
    for batches in (8, 32):
        monkeypatch.setattr(estimate, "FEWEST_BATCHES", batches)
        tracemalloc.start()
        oracle.simulate(systems.linear_cascade() | {"query": {"a": "X", "b": "V"}}, 0, 0.2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_the_seed_decides_the_answer_and_the_model_is_left_alone():
    system = systems.constellation([-1.0, 1.0], 1.0)
    before = copy.deepcopy(system)
    first, again, other = (oracle.simulate(system, seed, 0.2).to_json() for seed in (1, 1, 2))
    assert first == again != other and system == before
    assert json.loads(first).keys() == {"format", "mi", "gradient", "error"}


def test_solve_samples_what_it_cannot_solve(monkeypatch):
    """Q X is standard normal for an orthogonal Q, so these are six scalar tanh channels."""
    monkeypatch.setattr(estimate, "information", value.information)
    for quick in ("BEST", "WORST"):
        monkeypatch.setattr(estimate, quick, 0.1)
    monkeypatch.setattr(_grid, "MAX_CELLS", 1e4)  # Only so that quadrature gives up sooner.
    rotation = np.eye(6) - 1 / 3
    system = model({"W": rotation}, [node("X", dim=6), node("Y", {"X": "W"}, 0.5, 6, **TANH)])
    answer = oracle.solve(system)
    assert answer.method == "sampling"
    assert abs(answer.mi - 6 * 0.463507606) < 4 * answer.error["mi"] < 0.6
    gap = answer.gradient["W"] - 0.25256298 * rotation
    assert norm(gap) < 1.5 * norm(answer.error["gradient"]["W"])
    monkeypatch.setattr(_solve, "simulate", lambda _, rng=None: np.random.default_rng(rng).random())
    assert oracle.solve(system) == oracle.solve(system)  # Its seed is fixed.


def test_solve_says_why_each_method_refuses():
    layers = systems.dense([16, 16, 16], 0.3)
    with pytest.raises(oracle.Unsupported, match="quadrature.*oracle.simulate"):
        oracle.solve(layers, method="exact")
    with pytest.raises(oracle.Unsupported, match="quadrature.*sampling needs only sources"):
        oracle.solve(layers | {"query": {"a": "V1", "b": "Y"}})
    with pytest.raises(oracle.ModelError, match="method 'exakt'; did you mean 'exact'"):
        oracle.solve(layers, method="exakt")


def test_solve_refuses_what_sampling_would_be_slow_on(monkeypatch):
    monkeypatch.setattr(_solve, "simulate", lambda *_: "sampled")
    with pytest.raises(oracle.Unsupported, match="8,320 parameters.*over 250,000.*simulate"):
        oracle.solve(systems.dense([64, 64, 64], 0.1))
    assert oracle.solve(systems.dense([64, 64], 0.3)) == "sampled"


def test_dense_systems_have_the_stated_form():
    loaded = oracle.load_model(systems.dense([64, 50, 2], 0.3))
    assert [(each.name, each.dim) for each in loaded.nodes] == [("X", 64), ("V1", 50), ("Y", 2)]
    assert loaded.params["W1"].std() == pytest.approx(1.3 / 8, rel=0.05)
    for sizes in ([8], 8, [4, 0], [4, 2.5]):
        with pytest.raises(oracle.ModelError, match="sizes"):
            systems.dense(sizes, 0.3)

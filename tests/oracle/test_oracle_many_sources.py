"""solve_function and score_function past the reach of a grid, where the components are sampled."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.linalg import norm

import oracle
from oracle import systems, textbook
from oracle._answer import entries
from oracle._nested import bounds, estimate, sampled, scores
from oracle._nested.derivatives import Jacobian
from oracle._nested.steps import choose_steps
from oracle._nested.system import Normal, as_system

RTOL = 0.1


def linear(p, **sources):
    return np.hstack([sources[name] for name in sorted(sources)]) @ p["W"].T


def weights(outputs, inputs):
    return np.random.default_rng(1).normal(size=(outputs, inputs)) / np.sqrt(inputs)


def entropy(matrix, unknown, std):
    """h(Y | the other inputs) up to a constant, and its gradient, for Y = matrix X + noise."""
    cov = (matrix * unknown) @ matrix.T + std**2 * np.eye(len(matrix))
    return np.append(np.linalg.slogdet(cov)[1] / 2, np.linalg.solve(cov, matrix * unknown))


def flat(answer):
    """The value and the gradient in one vector, and their errors in another."""
    found = np.append(answer.mi, entries(answer.gradient))
    return found, np.append(answer.error["mi"], entries(answer.error["gradient"]))


def assert_right(answer, truth, truth_error=0.0):
    found, error = flat(answer)
    assert error[0] <= RTOL * found[0] and norm(error[1:]) <= RTOL * norm(found[1:])
    error = np.hypot(error, truth_error)
    assert abs(found[0] - truth[0]) <= 4 * error[0]
    assert norm((found - truth)[1:]) <= 3 * norm(error[1:])


@pytest.mark.parametrize(
    ("sources", "std"), [({"x": 10}, 0.3), ({"x": 100}, 0.5), ({"c": 2, "x": 8, "z": 1}, 0.5)]
)
def test_linear_channels_have_their_closed_form(sources, std):
    owners = np.repeat(list(sources), list(sources.values()))
    matrix, given = weights(2, len(owners)), ["c"] * ("c" in sources)
    answer = oracle.solve_function(
        linear, {"W": matrix}, sources, "x", given, std=std, rng=0, rtol=RTOL
    )
    assert_right(answer, entropy(matrix, owners != "c", std) - entropy(matrix, owners == "z", std))


def test_a_dense_layer_agrees_with_posterior_sampling():
    def f(p, x):
        return np.tanh(x @ p["W1"].T + p["b1"])

    system = systems.dense([5, 2], 0.4)
    answer = oracle.solve_function(f, system["params"], {"x": 5}, "x", std=0.4, rng=0, rtol=RTOL)
    assert_right(answer, *flat(oracle.simulate(system, rng=0, rtol=0.05)))


def test_independent_symbols_need_no_list_of_their_product():
    """The sum of 40 signs is binomial. The std is tuned too."""

    def f(p, s):
        return p["g"] * s.sum(axis=1)

    def mi(p):
        levels = np.arange(41)
        probs = np.cumprod(np.append(2.0**-40, (40 - levels[:-1]) / levels[1:]))
        return oracle.constellation_mi(p["g"] * (2 * levels - 40), p["std"], probs)

    params, sources = {"g": 0.2, "std": 0.5}, {"s": ([-1, 1], 40)}
    answer = oracle.solve_function(
        f, params, sources, "s", std=lambda p, s: p["std"], rng=0, rtol=RTOL
    )
    gradient = oracle.finite_difference(mi, params).value
    assert_right(answer, np.append(mi(params).value, entries(gradient)))


def test_a_few_independent_symbols_are_their_listed_product():
    def solved(symbols):
        params = {"W": weights(1, 2)}
        return oracle.solve_function(linear, params, {"s": symbols}, "s", std=1, rng=0, rtol=RTOL)

    assert_right(solved(([0, 3], 2)), *flat(solved([[0, 0], [0, 3], [3, 0], [3, 3]])))


@pytest.mark.filterwarnings("ignore:the sums stopped short")
def test_a_rare_symbol_with_a_large_effect_is_covered(monkeypatch):
    """Impulsive noise, with probability 0.001. Y and its noise are mixtures of two Gaussians."""

    def f(p, x, b, w):
        return p["e"] * x.sum(axis=1, keepdims=True) / 2 + 30 * b * w

    def mi(e):
        y, width = np.linspace(-200, 200, 4001, retstep=True)
        stds = np.sqrt(np.add.outer([e**2, 0], [0.25, 900.25]))
        with_x, without = special.entr(stats.norm.pdf(y[:, None, None], 0, stds) @ [0.999, 0.001]).T
        return np.sum(with_x - without) * width

    truth = [mi(1.0), textbook.central_difference(mi, 1.0)]
    assert truth[0] == pytest.approx(0.80338, abs=1e-5)
    monkeypatch.setattr(estimate, "MOST_WORK", 5e8)
    sources = {"x": 4, "b": np.arange(1000) == 0, "w": 1}
    answer = oracle.solve_function(f, {"e": 1}, sources, "x", std=0.5, rng=0, rtol=RTOL)
    found, error = flat(answer)
    assert np.all(abs(found - truth) <= 3 * error) and np.all(error < 0.15)


def test_the_error_holds_the_bias_of_too_few_components(monkeypatch):
    monkeypatch.setattr(estimate, "MOST_WORK", 1e8)
    monkeypatch.setattr(sampled.SampledBatch, "resolved", lambda batch, *_: batch)
    monkeypatch.setattr(sampled.SampledBatch, "finer", lambda *_: None)
    with pytest.warns(RuntimeWarning, match="stopped short"):
        answer = oracle.solve_function(
            lambda p, x: p["g"] * x, {"g": 1}, {"x": 4}, "x", std=0.05, rng=0, rtol=RTOL
        )
    found, error = flat(answer)
    gap = abs(found - [2 * np.log(401), 4 * 400 / 401])
    assert np.all(gap < 2 * error) and gap[0] > 0.2


@pytest.mark.parametrize(("normalised", "most_calls"), [(False, 40), (True, 400)])
def test_a_matrix_is_differenced_by_rows_and_columns_only_where_that_is_right(
    normalised, most_calls
):
    def f(p, x):
        return np.tanh(x @ p["W"].T / (norm(p["W"]) if normalised else 1.0))

    rng, matrix = np.random.default_rng(0), weights(10, 20)
    system = as_system(f, {"W": matrix}, {"x": 20}, "x", (), 1.0)
    draws, cotangent = system.draw(200, rng), rng.normal(size=(1, 200, 10))
    jacobian = Jacobian(system, choose_steps(system, draws, rng))
    expected = textbook.central_difference(
        lambda w: np.sum(cotangent * f({"W": w}, **draws)), matrix
    )
    found = jacobian.vjp(draws, Normal(cotangent, 0 * cotangent), rng)
    assert norm(found - expected.ravel()) <= 1e-4 * norm(expected) and jacobian.calls <= most_calls


def test_a_matrix_that_has_rank_one_only_on_the_trial_draws():
    def f(p, x):
        return x @ p["W"].T + (x[:, :1] > 10) * np.sum(p["W"] ** 2, axis=1)

    rng, matrix = np.random.default_rng(0), weights(6, 6)
    system = as_system(f, {"W": matrix}, {"x": 6}, "x", (), 1.0)
    draws = system.draw(50, rng)
    jacobian = Jacobian(system, choose_steps(system, draws, rng))
    draws["x"][0, 0], cotangent = 11.0, rng.normal(size=(1, 50, 6))
    expected = cotangent[0].T @ draws["x"] + 2 * cotangent[0, :1].T * matrix
    found = jacobian.vjp(draws, Normal(cotangent, 0 * cotangent), rng)
    assert jacobian.calls < 20 and found[0] == pytest.approx(expected.ravel(), abs=1e-4)


def test_a_grid_gives_way_where_its_differences_would_cost_too_much(monkeypatch):
    monkeypatch.setattr(bounds, "ENTRY_WORK", 1e9)
    monkeypatch.setattr(bounds.LatticeBatch, "bracket", None)
    matrix = weights(1, 2)
    answer = oracle.solve_function(linear, {"W": matrix}, {"x": 2}, "x", std=0.5, rng=0, rtol=RTOL)
    assert_right(answer, entropy(matrix, 1, 0.5) - entropy(matrix, 0, 0.5))


@pytest.mark.parametrize(("given", "count"), [([], 100), (["c"], 6)])
def test_the_score_is_the_gaussian_one(given, count):
    rng, matrix, std = np.random.default_rng(0), weights(2, 33), 0.5
    inputs = rng.normal(size=(count, 33))
    inputs[:, :3] = np.sign(inputs[:, :3]) if given else inputs[:, :3]
    y = inputs @ matrix.T + std * rng.normal(size=(count, 2))
    known = 3 * len(given)
    cov = matrix[:, known:] @ matrix[:, known:].T + std**2 * np.eye(2)
    expected = -(y - inputs[:, :known] @ matrix[:, :known].T) @ np.linalg.inv(cov)
    sources = {"c": ([-1, 1], 3) if given else 3, "x": 30}
    score = oracle.score_function(linear, {"W": matrix}, sources, given, std=std, rng=0)
    assert norm(score(y, inputs[:, :known]) - expected) <= 2 * scores.RTOL * norm(expected)


@pytest.mark.parametrize(("std", "y"), [(0.02, 0.0), (1.0, 30.0)], ids=["little noise", "far row"])
def test_a_score_that_does_not_settle_is_refused(std, y, monkeypatch):
    monkeypatch.setattr(scores, "MOST_COMPONENTS", 2**17)
    score = oracle.score_function(lambda p, x: x, {}, {"x": 8}, std=std, rng=0)
    with pytest.raises(oracle.Unsupported, match="tells too much.*outside the law"):
        score(np.full((1, 8), y))

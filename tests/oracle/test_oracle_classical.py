"""The classical yardsticks. Each is reached by two routes that share no formula."""

import numpy as np
import pytest
from scipy import optimize, stats

import oracle
from oracle import classical, likelihood, systems
from oracle._model.build import model, node

I_XY = [(1.0, "X", "Y", ())]


def test_the_multipath_optimum_on_the_unit_circle():
    best = classical.linear_optimum(systems.multipath(), I_XY, power=1.0)
    assert best.value == pytest.approx(0.3283121, abs=1e-7)
    assert np.abs(list(best.params.values())) == pytest.approx([0.80616, 0.59170], abs=1e-5)


@pytest.mark.parametrize("power", [0.1, 10.0])
def test_water_filling_is_the_best_precoder(power):
    channel = np.random.default_rng(0).normal(size=(2, 3))
    nodes = [node("X", dim=3), node("S", {"X": "F"}, None, 3), node("Y", {"S": channel}, 0.7, 2)]
    best = classical.linear_optimum(model({"F": np.eye(3)}, nodes), I_XY, power, starts=2)
    assert classical.water_filling(channel, power, 0.7) == pytest.approx(best.value, abs=1e-9)


@pytest.mark.parametrize("dim", [1, 2])
def test_the_bottleneck_is_the_best_encoder(dim):
    seen = node("X", {"T": [[2.0, 0.3], [0.0, 1.0], [0.5, 0.5]]}, 0.8, 3)
    system = model(
        {"A": np.eye(dim, 3)}, [node("T", dim=2), seen, node("Y", {"X": "A"}, 1.0, dim)], ["T"]
    )
    linear = oracle.LinearGaussian(system)
    best = classical.linear_optimum(system, [(1, "T", "Y", ()), (-0.2, "X", "Y", ())], starts=2)
    covariances = linear.covariance("X"), linear.covariance("X", "T")
    assert classical.information_bottleneck(*covariances, 0.2, dim) == pytest.approx(best.value)


def test_an_objective_without_a_maximum_is_refused():
    nodes = [node("X"), node("Y", {"X": "w"})]
    with pytest.raises(oracle.Unsupported, match="give a power"):
        classical.linear_optimum(model({"w": 1.0}, nodes), I_XY, starts=1)


@pytest.mark.parametrize("seed", range(12))
def test_the_mac_and_the_broadcast_channel_are_dual(seed):
    """The MAC's best corner, over shares of the power, is concave: a local search finds it."""
    rng = np.random.default_rng(seed)
    weights, gains = rng.uniform(size=(2, 2 + seed % 4))
    power, order = 10 ** rng.uniform(-2, 4), np.argsort(-weights)
    drops, snr = -np.diff(weights[order], append=0.0), power * (gains[order] / 0.5) ** 2
    best = optimize.minimize(
        lambda shares: -drops @ np.log1p(np.cumsum(snr * shares)) / 2,
        np.full(len(snr), 1 / len(snr)),
        method="SLSQP",
        jac="cs",
        bounds=[(0, 1)] * len(snr),
        constraints=optimize.LinearConstraint(np.ones(len(snr)), 1, 1),
        options={"ftol": 1e-15},
    )
    for support in classical.mac_support, classical.broadcast_support:
        assert support(weights, gains, power, 0.5) == pytest.approx(-best.fun, rel=1e-8)


def test_the_papers_mac_curve_lies_outside_the_capacity_region():
    assert classical.mac_curve_support([1, 1], [1, 1], 2.0) == pytest.approx(np.log(2))
    assert classical.mac_support([1, 1], [1, 1], 2.0) == pytest.approx(np.log(3) / 2)
    clipped = classical.mac_curve_support([0.1, 0.9], [1, 1], 2.0)
    assert clipped == pytest.approx(0.9 * np.log(3) / 2)
    for support in classical.mac_support, classical.mac_curve_support, classical.broadcast_support:
        assert support([0, 1], [1, 2], 2.0) == pytest.approx(np.log(3))
        assert support([0, 1], [1, 0], 2.0) == 0


def test_the_fisher_divergence_is_the_mean_squared_gap_of_scores():
    p, q, shift = np.array([[2.0, 0.5], [0.5, 1.0]]), np.diag([0.7, 3.0]), np.array([1.0, -2.0])
    y = np.sqrt(2) * np.vstack([np.eye(2), -np.eye(2)]) @ np.linalg.cholesky(p).T  # Exact cubature.
    gap = y @ np.linalg.inv(p) - (y - shift) @ np.linalg.inv(q)
    expected = np.mean(np.sum(gap**2, axis=1))
    assert likelihood.fisher_divergence(0, p, shift, q) == pytest.approx(expected)


def test_both_fits_give_the_textbook_estimates_for_a_gaussian():
    y = np.random.default_rng(0).normal(0.4, 1.5, size=2000)
    params, bounds = {"g": 1.0, "b": 0.0}, {"g": (0.2, 3.0), "b": (-1.0, 1.0)}
    system = model(params, [node("X"), node("Y", {"X": "g"}, 0.5, bias="b")])
    gain = np.sqrt(y.var() - 0.25)
    errors = {"g": y.var() / gain / np.sqrt(2 * len(y)), "b": y.std() / np.sqrt(len(y))}
    for fit in (
        likelihood.fit_linear(system, y, bounds),
        likelihood.fit_channel(lambda p, x: p["g"] * x + p["b"], 0.5, params, y, bounds),
    ):
        assert fit.params == pytest.approx({"g": gain, "b": y.mean()}, abs=1e-5)
        assert fit.error == pytest.approx(errors, rel=1e-4)


def test_a_fit_may_move_the_std_and_take_another_source():
    y = np.random.default_rng(0).normal(0, 1.5, size=200)
    fit = likelihood.fit_channel(
        lambda p, x: x, "s", {"s": 1.0}, y, {"s": (0.5, 3.0)}, stats.norm(0, 0.5)
    )
    std = np.sqrt(np.mean(y**2) - 0.25)
    assert fit.params["s"] == pytest.approx(std, abs=1e-5)
    assert fit.error["s"] == pytest.approx(np.mean(y**2) / std / np.sqrt(2 * len(y)), rel=1e-4)


def test_one_variance_cannot_determine_two_parameters():
    y = np.random.default_rng(0).normal(0, 3, size=500)
    fit = likelihood.fit_linear(systems.multipath(), y, {"eta1": (0, 2), "eta2": (0, 2)})
    assert fit.error == {"eta1": np.inf, "eta2": np.inf}


def test_a_fit_in_single_precision_is_the_fit_in_double():
    rng = np.random.default_rng(0)
    y = np.tanh(1.3 * rng.normal(size=500)) + 0.3 * rng.normal(size=500)

    def fit(real):
        def f(p, x):
            return np.tanh(real(p["e"]) * real(x))

        return likelihood.fit_channel(f, 0.3, {"e": 1.0}, y, {"e": (0.99, 1.5)})

    single, double = fit(np.float32), fit(np.float64)
    assert single.params == pytest.approx(double.params, rel=1e-4)
    assert single.error == pytest.approx(double.error, rel=1e-3)

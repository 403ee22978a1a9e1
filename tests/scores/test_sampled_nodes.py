"""The mixture on sampled nodes: many random inputs, with a truth in closed form all the same."""

import autograd.numpy as anp
import numpy as np
import pytest
from scipy import stats
from support import UNIT, XY, assert_close, channel, gain, gaussian_in_disguise

import igref
import oracle
from igref import MI, Choice, Normal
from igref.scores.mixture.merging import merged

ETA = {"eta": 1.0}
ROUGH = {"rng": 0, "rtol": 0.01}


def disguised(f, source=UNIT, dim=1, std=0.5):
    """Y = f(X) + η·G + noise, where G is N(0, 1) and comes from 20 draws that no grid can take."""
    dag = igref.DAG()
    dag.source("X", source, dim)
    dag.source("Z", UNIT, 20)
    dag.node(
        "Y", lambda p, x, z: f(x) + p["eta"] * gaussian_in_disguise(z), ["X", "Z"], Normal(std=std)
    )
    return dag


def assert_both(system, information, atol=0.004, rtol=0.02):
    """Against `information(η)`."""
    gradient = igref.information_gradient(*system, **ROUGH)
    value = igref.mutual_information(*system, rng=0, atol=0.003)
    assert set(gradient.methods.values()) | set(value.methods.values()) <= {"mixture", "own noise"}
    assert_close(gradient, oracle.textbook.central_difference(information, 1.0), rtol)
    assert abs(value.value - information(1.0)) < min(atol, 4 * value.error)


def test_many_inputs_behind_three_outputs():
    gains = np.array([2.0, 1.0, 0.5])

    def f(p, x):
        return p["eta"] * gains * np.hstack([*map(gaussian_in_disguise, np.split(x, 3, axis=1))])

    assert_both(
        (channel(f, dim=30), ETA, XY), lambda eta: np.log1p(4 * (eta * gains) ** 2).sum() / 2
    )


def test_a_discrete_condition():
    points = np.array([[-2.0], [0.0], [0.1], [3.0]])
    system = disguised(lambda x: x, Choice(points)), ETA, XY
    assert_both(system, lambda eta: oracle.constellation_mi(points, np.hypot(eta, 0.5)).value)


def test_a_continuous_condition_whose_mean_bends_within_a_cell():
    def wiggle(x):
        return x + np.sin(300 * x)

    def information(eta):
        """So fast a sine has a phase that is independent of X."""
        phases, y = np.sin(np.linspace(0, np.pi, 64)[:, None] * 2 + 0.1), np.linspace(-12, 12, 481)
        density = np.exp(-((y - phases[:-1]) ** 2) / (2 * (1.25 + eta**2))).mean(axis=0)
        density /= 0.05 * density.sum()
        return -0.05 * density @ np.log(density) - np.log(2 * np.pi * np.e * (0.25 + eta**2)) / 2

    assert_both((disguised(wiggle), ETA, XY), information)


def test_independent_symbols_whose_product_is_too_long_to_list():
    """Their sum is binomial."""
    dag = channel(
        lambda p, x: p["eta"] * anp.sum(x, 1, keepdims=True), UNIT, Choice([-1, 1]), dim=40
    )
    counts = np.arange(41.0)
    probs = np.array([np.prod((40 - counts[:k]) / (counts[:k] + 1)) for k in range(41)]) / 2**40
    assert_both(
        (dag, ETA, XY), lambda eta: oracle.constellation_mi(eta * 2 * counts, 1.0, probs).value
    )


def test_the_bias_of_few_nodes_is_in_the_error(monkeypatch):
    monkeypatch.setattr("igref.scores.mixture.sampled.FEWEST_NODES", 1)
    dag = channel(lambda p, x: p["eta"] * gaussian_in_disguise(x), Normal(std=0.05), dim=20)
    with pytest.warns(igref.AccuracyWarning, match="too badly"):
        found = igref.information_gradient(dag, ETA, XY, rng=0, max_effort=2**-10, samples=2**15)
    assert 0.02 < abs(found.value["eta"] - 400 / 401) < 4 * found.error["eta"]


def test_the_own_draw_counts_half(monkeypatch):
    """On 256 nodes the value is 0.07 nats too high without that draw, and as low with all of it."""
    monkeypatch.setattr("igref.scores.mixture.sampled.FEWEST_NODES", 1)
    dag = channel(lambda p, x: p["eta"] * gaussian_in_disguise(x), Normal(std=0.05), dim=20)
    with pytest.warns(igref.AccuracyWarning, match="too badly"):
        found = [igref.mutual_information(dag, ETA, XY, rng=i, max_effort=2**-8) for i in range(8)]
    assert np.mean([each.value for each in found]) == pytest.approx(np.log(401) / 2, abs=0.035)


def test_a_merged_component_is_as_wide_as_its_nodes(monkeypatch):
    """So a single one is enough for a Gaussian."""
    monkeypatch.setattr("igref.scores.mixture.sampled.GROUPS", 1)
    dag = channel(lambda p, x: p["eta"] * gaussian_in_disguise(x), dim=20)
    assert_both((dag, ETA, XY), lambda eta: np.log1p(4 * eta**2) / 2)


def test_the_rule_leaves_many_nats_to_a_network_and_dsm_always_trains():
    quick = {"rng": 0, "max_effort": 0.1, "samples": 1024}
    many_nats = igref.information_gradient(channel(dim=16), ETA, XY, **quick)
    assert many_nats.methods["s(Y)"] == "inversion and network"
    few_nats = disguised(np.tanh), ETA, MI(["X", "Z"], "Y")
    assert igref.information_gradient(*few_nats, **quick).methods["s(Y)"] == "mixture"
    trained = igref.fit_scores(*few_nats, scores=igref.DSM(), rng=0, effort=0.1)
    assert trained.methods["s(Y)"] == "network"


def test_too_much_information_is_said_without_spending_effort_on_it():
    dag = channel(gain, Normal(std=0.2), Choice([-1, 1]), dim=20)
    with pytest.warns(igref.AccuracyWarning) as caught:
        found = igref.information_gradient(dag, ETA, XY, rng=0)
    assert any("too much information" in str(each.message) for each in caught)
    assert max(found.efforts.values()) < 1


def test_merging_keeps_the_mean_and_the_covariance_and_sets_a_rare_far_point_apart():
    points = np.vstack([np.random.default_rng(0).standard_normal((9999, 2)), [[40.0, 0.0]]])
    weights, means, covariances, _ = merged(points, tolerance=0.2, most=100)
    second = np.tensordot(weights, covariances + means[:, None] * means[..., None], 1)
    np.testing.assert_allclose(weights @ means, points.mean(axis=0))
    np.testing.assert_allclose(second, points.T @ points / len(points))
    assert len(weights) < 100 and means[:, 0].max() == pytest.approx(40)


def test_a_value_at_the_edge_of_the_reach_keeps_an_honest_error():
    """Six rotated tanh channels carry 5.3 nats. Half of the nodes show a sixth of the error."""
    rotation = stats.ortho_group.rvs(6, random_state=1)
    dag = channel(lambda p, x: anp.dot(anp.tanh(p["eta"] * x), rotation), Normal(std=0.3), dim=6)
    found = igref.mutual_information(dag, {"eta": 2.0}, XY, rng=0)
    truth = 6 * oracle.channel_mi(lambda x: np.tanh(2 * x), 0.3).value
    assert found.methods["h(Y)"] == "mixture"
    assert abs(found.value - truth) < 4 * found.error < 0.02


def test_each_entry_of_a_gradient_keeps_an_honest_error():
    """One check matches some entry by luck, and would leave it far too small an error."""
    model = oracle.systems.mixed_tanh(4, 0)
    system, truth = igref.from_model(model), oracle.solve(model).gradient["eta"]
    for seed in range(4):
        g = igref.information_gradient(*system, rng=seed)
        assert np.all(np.abs(g.value["eta"] - truth) < 4 * g.error["eta"])

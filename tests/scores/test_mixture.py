"""The Gaussian mixture, on each kind of draw and of conditioning, against known answers."""

import autograd.numpy as anp
import numpy as np
import pytest
from scipy import stats
from support import HALF, UNIT, XY, assert_close, channel, copy, flat, gain

import igref
import oracle
from igref import MI, Choice, Normal
from igref.model.dag import bind
from igref.scores.mixture import formula_of, grid_of
from oracle import systems


def fading(source, gains, noise):
    dag = igref.DAG()
    dag.source("X", source)
    dag.source("H", gains)
    dag.node("Y", lambda p, x, h: p["eta"] * h * x, ["X", "H"], noise)
    return dag


def assert_both(dag, params, objective, value, gradient):
    g = igref.information_gradient(dag, params, objective, rng=0)
    mi = igref.mutual_information(dag, params, objective, rng=0)
    assert "mixture" in g.methods.values() and "mixture" in mi.methods.values()
    assert "network" not in {*g.methods.values(), *mi.methods.values()}
    assert_close(g, gradient, 0.01)
    assert abs(mi.value - value) < min(0.003, 4 * mi.error + 1e-6)


def test_a_gaussian_input_behind_a_known_gain():
    assert_both(fading(UNIT, UNIT, UNIT), {"eta": 2}, MI("X", "Y", "H"), 0.5813559, 0.2809089)


def test_complex_symbols_behind_a_known_gain():
    qam, normal = Choice(systems.qam(16) @ [1, 1j]), igref.ComplexNormal
    dag = fading(qam, normal(var=1.0), normal(var=0.1))
    assert_both(dag, {"eta": 1}, MI("X", "Y", "H"), 1.797694, 1.12353)


def test_an_internal_node_is_conditioned_on_its_child():
    dag = igref.DAG()
    dag.source("X", UNIT)
    dag.node("V", lambda p, x: anp.tanh(p["a"] * x), ["X"], Normal(std=0.3))
    dag.node("Y", lambda p, v: anp.tanh(2 * v), ["V"], Normal(std=0.2))
    assert_both(dag, {"a": 1.5}, MI("V", "Y"), 1.0784676, -0.0809254)


def test_a_given_node_that_shares_the_hidden_draws():
    """I(X;Y|W) = I(X;Y,W) - I(X;W), where two looks at tanh(X) are one with half the variance."""
    dag = channel()
    dag.node("W", lambda p, x: anp.tanh(p["eta"] * x), ["X"], HALF)
    both, one = (oracle.solve(systems.tanh_channel(1.0, std)) for std in (0.5**1.5, 0.5))
    slope = both.gradient["eta"] - one.gradient["eta"]
    assert_both(dag, {"eta": 1}, MI("X", "Y", "W"), both.mi - one.mi, slope)


def test_noise_that_a_node_scales_by_its_signal():
    def signal(p, x):
        return p["eta"] * x

    def std(p, x):
        return 0.3 + 0.2 * (p["eta"] * x) ** 2

    levels, params = np.array([0.0, 1.0, 2.0]), {"eta": 0.8}
    dag = igref.DAG()
    dag.source("X", Choice(levels))
    dag.source("N", UNIT)
    dag.node("Y", lambda p, x, n: signal(p, x) + std(p, x) * n, ["X", "N"])
    y = np.linspace(-8, 12, 4001)[:, None]

    def value(p):
        laws = stats.norm(signal(p, levels), std(p, levels))
        marginal = laws.pdf(y).mean(axis=1)
        return -np.sum(marginal * np.log(marginal)) * 0.005 - laws.entropy().mean()

    slope = oracle.finite_difference(value, params).value["eta"]
    assert_both(dag, params, XY, value(params), slope)


def test_a_discrete_law_from_scipy():
    law, counts = stats.binom(5, 0.3), np.arange(6.0)[:, None]

    def value(p):
        return oracle.constellation_mi(p["eta"] * counts, 0.5, law.pmf(counts[:, 0]))

    slope = oracle.finite_difference(value, {"eta": 1.0}).value["eta"]
    assert_both(channel(gain, source=law), {"eta": 1}, XY, value({"eta": 1}).value, slope)


def test_the_two_group_design():
    design = np.repeat(np.eye(2), 5, axis=0)
    dag = igref.DAG()
    dag.source("V", stats.invgamma(3, scale=3))
    dag.source("W", Normal(var=[4, 1]))
    dag.source("E", UNIT, 10)
    dag.node("Y", lambda p, v, w, e: anp.sqrt(v) * (anp.dot(w, design.T) + e), ["V", "W", "E"])
    mi = igref.mutual_information(dag, {}, MI(["V", "W"], "Y"), rng=0, atol=0.003)
    assert abs(mi.value - 2.942906) < min(0.005, 4 * mi.error)


def test_a_grid_on_two_draws_under_little_noise():
    def f(p, x):
        return anp.tanh(anp.dot(x, p["W"]))

    params = {"W": np.array([[1.0, -0.4, 0.6], [0.3, 0.9, -0.8]])}
    dag = channel(f, Normal(std=0.1), dim=2)
    g = igref.information_gradient(dag, params, XY, rng=0, max_effort=1)
    truth = oracle.solve_function(f, params, {"x": 2}, "x", std=0.1, rng=0, rtol=0.03)
    errors = np.hypot(flat(g.error), flat(truth.error["gradient"]))
    assert np.all(np.abs(flat(g.value) - flat(truth.gradient)) < 4 * errors)
    assert g.methods["s(Y)"] == "mixture" and errors.max() < 0.02


def test_the_draws_are_sorted_into_their_kinds():
    dag = igref.DAG()
    dag.source("S", Choice([1, 2]))
    dag.source("T", UNIT)
    dag.source("G", UNIT, 3)
    dag.node("Y", lambda p, s, t, g: s * anp.sin(t) * g, ["S", "T", "G"], HALF)
    formula = formula_of(bind(dag, {}), (("Y",), ()))
    assert (list(formula.listed), formula.gridded) == ([0], [1])
    assert sorted(formula.linear) == [2, 3, 4, 5, 6, 7]


COSTLY = channel(lambda p, x: anp.sum(anp.sin(x), axis=1, keepdims=True), Normal(std=0.1), dim=4)


@pytest.mark.parametrize(
    "dag",
    [
        channel(dim=5),
        channel(noise=Normal(std=0.001), dim=4),
        channel(noise=stats.laplace()),
        COSTLY,
    ],
    ids=["too many draws", "too little noise", "no Gaussian noise", "too much work"],
)
def test_the_network_takes_over(dag):
    assert grid_of(bind(dag, {"eta": 1}), (("Y",), ())) is None


def test_a_tail_that_outruns_any_grid_is_left_to_the_network():
    heavy, light = (channel(gain, source=law) for law in (stats.cauchy(), stats.t(5)))
    assert grid_of(bind(heavy, {"eta": 1}), (("Y",), ())) is None
    assert grid_of(bind(light, {"eta": 1}), (("Y",), ())) is not None


def test_a_coarse_grids_bias_is_in_the_error_and_is_raised(monkeypatch):
    monkeypatch.setattr("igref.scores.mixture.grid.ALIASING", 0.5)
    monkeypatch.setattr("igref.scores.mixture.grid.CHEAP", 1)
    monkeypatch.setattr("igref.scores.choice.MISSED", np.inf)
    dag = channel(noise=Normal(std=0.1))
    with pytest.warns(igref.AccuracyWarning, match="too badly"):
        coarse = igref.information_gradient(dag, {"eta": 1}, XY, rng=0, max_effort=1)
    assert 0.01 < abs(coarse.value["eta"] - 0.107013) < 4 * coarse.error["eta"]
    fine = igref.information_gradient(dag, {"eta": 1}, XY, rng=0)
    assert fine.efforts["s(Y)"] > 1
    assert_close(fine, 0.107013, 0.01)


def test_a_node_that_averages_over_its_batch():
    """At unit power, ±3 is ±1; and 0 or 3, with odds of 3 to 1, is 0 or 2."""

    def normalised(p, x):
        return x / anp.sqrt(anp.mean(x**2))

    for points, probs, sent in ([-3, 3], None, [-1, 1]), ([0, 3], [0.75, 0.25], [0, 2]):
        dag = channel(normalised, source=Choice(points, probs))
        mi = igref.mutual_information(dag, {}, XY, rng=0, max_effort=1)
        truth = oracle.constellation_mi(np.c_[sent], 0.5, probs).value
        assert mi.value == pytest.approx(truth, abs=0.005)


@pytest.mark.parametrize("far, share, truth", [(20, 0.5, 1.94021), (300, 0.02, 1.3451)])
def test_a_law_with_a_gap(far, share, truth):
    law = stats.Mixture([stats.Normal(), stats.Normal(mu=far)], weights=[1 - share, share])
    mi = igref.mutual_information(channel(copy, Normal(std=0.3), law), {}, XY, rng=0)
    assert abs(mi.value - truth) < min(0.005, 4 * mi.error)


def test_a_far_symbol_does_not_pull_under_very_little_noise():
    dag = igref.DAG()
    dag.source("X1", Choice([-1, 1]))
    dag.source("X2", UNIT)
    dag.node("Y", lambda p, x1, x2: p["eta"] * x1 + x2, ["X1", "X2"], Normal(std=1e-6))
    g = igref.information_gradient(dag, {"eta": 1.0}, MI("X1", "Y", "X2"), rng=0)
    assert g.value["eta"] == pytest.approx(0, abs=1e-30)  # the information is a whole bit

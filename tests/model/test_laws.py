import pickle

import numpy as np
import pytest
from scipy import special, stats
from support import XY, assert_close, channel, copy, gain

import igref
import oracle
from igref import Normal
from igref.estimate.problem import prepare
from igref.model.scipy_laws import as_law

TWO_MODES = [stats.Normal(mu=-2, sigma=0.5), stats.Normal(mu=2, sigma=1)]
LAWS = {
    "Normal": stats.Normal(mu=1, sigma=2),
    "Uniform": stats.Uniform(a=0, b=2),
    "Mixture": stats.Mixture(TWO_MODES, weights=[0.3, 0.7]),
    "made": stats.make_distribution(stats.gamma)(a=3),
    "shifted": 2 * stats.Uniform(a=0, b=1) + 1,
    "truncated": stats.truncate(stats.Normal(), -1, 2),
    "vonmises": stats.vonmises(4),
    "histogram": stats.rv_histogram(([1, 3, 2], [0, 1, 2, 3])),
}
GAPS = {  # each with next to no probability between 6 and 14
    "even": stats.Mixture([stats.Normal(), stats.Normal(mu=20, sigma=1)]),
    "uneven": stats.Mixture([stats.Normal(), stats.Normal(mu=20, sigma=1)], weights=[0.9, 0.1]),
    "histogram": stats.rv_histogram(([1, 0, 2], [0, 6, 14, 20]), density=False),
}


@pytest.mark.parametrize("name", LAWS)
def test_scipy_laws_give_their_own_quantiles(name):
    dag, z = channel(source=LAWS[name]), np.linspace(-4, 4, 41)[:, None]
    x = dag._nodes["X"].noise.reparameterise({}, z)
    np.testing.assert_allclose(LAWS[name].cdf(x), stats.norm.cdf(z), atol=1e-6)


@pytest.mark.parametrize("name", GAPS)
def test_no_draw_falls_in_a_gap(name):
    x = channel(copy, source=GAPS[name]).sample({}, 50_000, rng=0)["X"]
    assert not np.any((x > 6) & (x < 14))
    assert np.mean(x < 10) == pytest.approx(GAPS[name].cdf(10), abs=0.01)


@pytest.mark.parametrize("values", [[-0.3, 0.1, 0.25], [-300, 0, 500]])
def test_listed_values_are_a_constellation(values):
    probs, std = [0.2, 0.5, 0.3], np.ptp(values) / 4
    dag = channel(gain, Normal(std=std), stats.rv_discrete(values=(values, probs)))
    assert dag._nodes["X"].noise._count({}) == 3
    truth = oracle.finite_difference(
        lambda p: oracle.constellation_mi(p["eta"] * np.array(values), std, probs), {"eta": 1.0}
    )
    assert_close(igref.information_gradient(dag, {"eta": 1}, XY, rng=0), truth.value["eta"], 0.01)


def test_each_step_of_a_histogram_is_an_edge():
    noise = stats.rv_histogram(([1, 500, 2000, 500, 1], np.arange(6.0)))
    with pytest.warns(igref.AccuracyWarning, match="node 'Y' has edges"):
        prepare(channel(gain, noise, igref.Choice([-1, 1])), {"eta": 1.0}, XY)


def test_quantiles_without_a_formula_take_no_search_for_each_draw():
    searches = []

    class Counted(type(stats.vonmises)):
        def _ppf_single(self, *args):
            searches.append(1)
            return super()._ppf_single(*args)

    x = channel(copy, source=Counted(name="counted")(4)).sample({}, 5000, rng=0)["X"]
    assert 0 < len(searches) < 50 and stats.kstest(x[:, 0], stats.vonmises(4).cdf).pvalue > 1e-3


def test_a_new_style_gaussian_is_a_gaussian():
    dag = channel(gain, stats.Normal(mu=3, sigma=0.5), stats.Normal(mu=1, sigma=2))
    assert_close(igref.information_gradient(dag, {"eta": 1}, XY, rng=0), 16 / 17, 1e-9)


def test_sample_gives_every_node():
    dag = channel(copy, Normal(cov=[[2, 1], [1, 2]]), igref.Choice([[0, 0], [3, 0]], [0.75, 0.25]))
    values = dag.sample({}, 50_000, rng=18)
    np.testing.assert_allclose(values["X"].mean(axis=0), [0.75, 0], atol=0.03)
    np.testing.assert_allclose(np.cov((values["Y"] - values["X"]).T), [[2, 1], [1, 2]], atol=0.06)


def gauss_hermite(nodes):
    z, weights = special.roots_hermitenorm(nodes)
    x, noise = (each.reshape(-1, 1) for each in np.meshgrid(z, z))
    return igref.Draws({"X": x, "Y": noise}, np.outer(weights, weights).ravel() / (2 * np.pi))


def test_a_rule_whose_points_lie_where_the_normal_cdf_rounds_to_one():
    dag, rules = channel(gain, source=stats.logistic()), [gauss_hermite(30), gauss_hermite(40)]
    g = igref.information_gradient(dag, {"eta": 1.0}, XY, draws=rules, rng=0)
    assert g.value["eta"] == pytest.approx(0.92408, abs=1e-3)


@pytest.mark.parametrize("law", [stats.cauchy(), stats.poisson(3), *LAWS.values()])
def test_the_farthest_draws_are_finite_and_in_the_support(law):
    x = as_law(law, "X").reparameterise({}, np.array([[-50.0], [-9.0], [9.0], [50.0]]))
    assert np.isfinite(x).all() and law.support()[0] <= x.min() < x.max() <= law.support()[1]


@pytest.mark.parametrize(
    "law", [stats.rice(2), stats.skewnorm(4), stats.invgauss(0.5), stats.laplace(), stats.t(1)]
)
def test_splined_quantiles_hold_in_the_tails_and_after_pickling(law):
    z = np.linspace(-5.9, 5.9, 301)[:, None]
    x = pickle.loads(pickle.dumps(as_law(law, "X"))).reparameterise({}, z)
    tail = np.where(z < 0, law.cdf(x), law.sf(x))
    np.testing.assert_allclose(tail, special.ndtr(-np.abs(z)), rtol=1e-5)


def test_a_slow_quantile_function_is_not_called_for_each_draw():
    asked = []

    class Counted(type(stats.rice)):
        def _ppf(self, q, b):
            asked.append(np.size(q))
            return super()._ppf(q, b)

    channel(copy, source=Counted(a=0.0, name="counted")(2)).sample({}, 50_000, rng=0)
    assert 0 < sum(asked) < 2000


def test_probabilities_typed_with_six_digits():
    x = channel(copy, source=igref.Choice([0, 1, 2], [0.333333] * 3)).sample({}, 9000, rng=0)["X"]
    assert x.mean() == pytest.approx(1, abs=0.04)
    with pytest.raises(ValueError, match="sums to 1"):
        igref.Choice([0, 1, 2], [0.3333] * 3)

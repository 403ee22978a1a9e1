import numpy as np
import pytest
from scipy import stats
from support import XY, assert_close, channel, copy, gain

import igref
from igref import Normal

TWO_MODES = [stats.Normal(mu=-2, sigma=0.5), stats.Normal(mu=2, sigma=1)]
LAWS = {
    "Normal": stats.Normal(mu=1, sigma=2),
    "Uniform": stats.Uniform(a=0, b=2),
    "Mixture": stats.Mixture(TWO_MODES, weights=[0.3, 0.7]),
    "made": stats.make_distribution(stats.gamma)(a=3),
    "shifted": 2 * stats.Uniform(a=0, b=1) + 1,
    "truncated": stats.truncate(stats.Normal(), -1, 2),
    "vonmises": stats.vonmises(4),
}


@pytest.mark.parametrize("name", LAWS)
def test_scipy_laws_give_their_own_quantiles(name):
    dag, z = channel(source=LAWS[name]), np.linspace(-4, 4, 41)[:, None]
    x = dag._nodes["X"].noise._transform({}, z)
    np.testing.assert_allclose(LAWS[name].cdf(x), stats.norm.cdf(z), atol=1e-6)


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

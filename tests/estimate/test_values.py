import autograd.numpy as anp
import numpy as np
import pytest
from scipy import stats
from support import UNIT, XY, channel, copy, gain

import igref
import oracle
from igref import MI
from oracle import systems


def assert_near(estimate, truth, atol):
    assert abs(estimate.value - truth) <= min(atol, 4 * estimate.error)


@pytest.mark.parametrize(
    "model",
    [
        systems.tanh_channel(1.0, 0.1),
        systems.constellation([[-1.0], [0.0], [1.0]], 0.05),
        systems.multipath(0.7, 1.3) | {"query": {"a": ["Y"], "b": ["X"], "given": ["V1"]}},
    ],
    ids=["quiet tanh", "far-apart points", "conditional"],
)
def test_fisher_integral(model):
    system = igref.from_model(model)
    mi = igref.mutual_information(*system, scores=igref.DSM(), rng=0, max_effort=1)
    assert "network" in mi.methods.values()
    assert_near(mi, oracle.solve(model).mi, 0.003)


def with_far_mode(far, share):
    law = stats.Mixture([stats.Normal(), stats.Normal(mu=far)], weights=[1 - share, share])
    return channel(copy, igref.Normal(std=0.3), law)


def test_the_fisher_integrals_own_step_is_in_its_error(monkeypatch):
    monkeypatch.setattr(
        "igref.estimate.value.log_density.mixture_of", lambda samples, for_value: None
    )
    mi = igref.mutual_information(with_far_mode(20, 0.5), {}, XY, rng=0, max_effort=1)
    assert abs(mi.value - 1.94021) < min(0.004, 2 * mi.error)


def test_the_fisher_integral_climbs_until_a_far_mode_is_drowned():
    added = []

    def learner(samples):
        added.append(samples.noise[0, 0])  # sin θ
        return igref.DSM(steps=5, width=8, samples=4096)(samples)

    learner.check = None
    igref.mutual_information(with_far_mode(300, 0.01), {}, XY, scores=learner, rng=0, max_effort=1)
    assert np.tan(np.arcsin(max(added))) > 7


def test_a_censored_output_is_refused_with_advice_that_works():
    def censored(noise):
        dag = channel(gain)
        dag.node("Z", lambda p, y: anp.clip(y, -1.5, 1.5), ["Y"], noise)
        return dag, {"eta": 0.5}, MI("X", "Z")

    for estimate in igref.mutual_information, igref.information_gradient:
        with pytest.raises(ValueError, match="add a little noise to 'Z'"):
            estimate(*censored(None))
    mi = igref.mutual_information(*censored(igref.Normal(std=0.01)), rng=0)
    assert mi.value == pytest.approx(0.344852, abs=0.001)


def test_heavy_tailed_noise():
    noise = stats.t(3, 0, 0.3)
    mi = igref.mutual_information(channel(noise=noise), {"eta": 1}, XY, rng=1, max_effort=4)
    assert_near(mi, oracle.channel_mi(np.tanh, noise).value, 0.003)


def test_a_fine_quantiser():
    dag = channel(lambda p, x: np.round(8 * x) / 8, igref.Normal(std=0.005))
    levels = np.diff(stats.norm.cdf((np.arange(-60, 60) + 0.5) / 8))
    mi = igref.mutual_information(dag, {}, XY, rng=7, max_effort=1)  # the least effort, for speed
    assert_near(mi, stats.entropy(levels), 0.02)


def test_a_noiseless_output_keeps_the_information():
    dag = channel(gain)
    dag.node("Z", lambda p, y: np.tanh(2 * y), ["Y"])
    mi = igref.mutual_information(dag, {"eta": 1}, MI("X", "Z"), rng=8, max_effort=1)
    assert_near(mi, np.log(5) / 2, 0.003)


def test_twenty_nats_and_weights():
    mi = igref.mutual_information(
        channel(gain, UNIT), {"eta": np.exp(20)}, 2 * XY - MI("Y", "X"), rng=2
    )
    assert_near(mi, 20, 0.05)
    assert repr(mi).endswith("nats")


def test_path_integral():
    assert_near(
        igref.path_integral(channel(), {"eta": 0}, {"eta": 1}, XY, rng=3, max_effort=1),
        0.463507606,
        0.003,
    )
    with pytest.raises(ValueError, match="'zeta'|'eta'"):
        igref.path_integral(channel(), {"eta": 0}, {"zeta": 1}, XY)

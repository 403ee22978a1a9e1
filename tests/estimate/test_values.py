import numpy as np
import pytest
from scipy import stats
from support import UNIT, XY, channel, gain

import igref
import oracle
from igref import MI
from oracle import systems

SMALL = igref.DSM(steps=50, width=16)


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
    mi = igref.mutual_information(*igref.from_model(model), rng=0, max_effort=4)
    assert_near(mi, oracle.solve(model).mi, 0.003)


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


class Frame:
    """As much of a data frame as NumPy sees."""

    def __init__(self, *columns):
        self.columns = columns

    def __array__(self, dtype=None, copy=None):
        return np.column_stack(self.columns).astype(object)


def test_from_samples_with_tails_units_constants_and_copies():
    x, z = np.random.default_rng(4).standard_normal((2, 4000))
    frame = Frame(1e-9 * np.tan(np.pi * (stats.norm.cdf(x) - 0.5)), np.ones(4000), -x)
    mi = igref.mutual_information_from_samples(frame, list(np.exp(x + z)), scores=SMALL, rng=4)
    assert_near(mi, np.log(2) / 2, 0.05)


def test_from_samples_with_ties():
    rng = np.random.default_rng(5)
    bits = rng.integers(2, size=4000)
    y = 2 * bits + rng.standard_normal(4000)
    mi = igref.mutual_information_from_samples(y, bits, scores=SMALL, rng=5)
    assert_near(mi, oracle.constellation_mi([[-1], [1]], 1.0).value, 0.05)
    assert igref.mutual_information_from_samples(bits, np.ones(4000)).value == 0


X = np.random.default_rng(6).standard_normal(500)


@pytest.mark.parametrize(
    "x, y, message",
    [
        (X, X[1:], "500 rows and y has 499"),
        (X, np.r_[X[:7], np.nan, X[8:]], "y holds NaN or infinity, first in row 7"),
        (X[:20], X[20:40], "x has too few rows"),
        (X, X, "identical"),
        (X, -np.exp(X), "monotone"),
    ],
)
def test_bad_samples(x, y, message):
    with pytest.raises(ValueError, match=message):
        igref.mutual_information_from_samples(x, y)

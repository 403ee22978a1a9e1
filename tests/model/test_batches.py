"""Nodes that average over their batch, on signals that are mostly zero."""

import warnings

import autograd.numpy as anp
import numpy as np
import pytest
from scipy import stats
from support import XY, assert_close, channel

import igref
import oracle
from igref import Choice, Normal
from igref.estimate.problem import prepare

ETA = {"eta": 0.5}


def normalised(p, x):
    return p["eta"] * x / anp.sqrt(anp.mean(x**2, axis=0))


def on_off(on, f=normalised):
    return channel(f, Normal(std=2.0), Choice([0.0, 1.0], [1 - on, on]))


def test_on_off_keying_at_unit_power():
    def information(p):
        return oracle.constellation_mi(p["eta"] * np.array([0, 0.02**-0.5]), 2.0, [0.98, 0.02])

    truth = oracle.finite_difference(information, ETA).value["eta"]
    assert_close(igref.information_gradient(on_off(0.02), ETA, XY, rng=0), truth, 0.01)


SPARSE = {
    "rarer": on_off(0.004),
    "SciPy's": channel(normalised, source=stats.bernoulli(0.005)),
    "pulse positions": channel(normalised, source=Choice(np.eye(64))),
    "a threshold": channel(lambda p, x: normalised(p, 1.0 * (x > 2.6))),
}


@pytest.mark.parametrize("name", SPARSE)
def test_no_check_refuses_a_sparse_signal(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", igref.AccuracyWarning)  # of an unsteady average
        assert prepare(SPARSE[name], ETA, XY).plan


def test_a_symbol_too_rare_for_a_steady_average_is_warned_of():
    with pytest.warns(igref.AccuracyWarning, match="'Y' averages over its batch, and 4096 rows"):
        prepare(on_off(0.0006), ETA, XY)


def test_a_norm_over_the_batch_of_a_sparse_signal_is_still_refused():
    with pytest.raises(ValueError, match="mixes the samples"):
        prepare(on_off(0.02, lambda p, x: p["eta"] * x / anp.linalg.norm(x)), ETA, XY)

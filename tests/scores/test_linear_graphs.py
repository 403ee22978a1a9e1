"""The first rung is exact on linear graphs, and stands down on any other."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats
from support import HALF, UNIT, XY, assert_close, channel, flat, gain

import igref
import oracle
from igref.checks.linearity import are_gaussian
from igref.model.dag import bind
from oracle import systems
from oracle.strategies import linear_models


@settings(max_examples=15)
@given(linear_models(max_nodes=7))
def test_random_linear_graphs(model):
    system, truth = igref.from_model(model), oracle.solve(model)
    g, mi = igref.information_gradient(*system, rng=0), igref.mutual_information(*system, rng=0)
    np.testing.assert_allclose(flat(g.value), flat(truth.gradient), atol=1e-9)
    assert mi.value == pytest.approx(truth.mi, abs=1e-9) and g.converged and mi.converged
    assert {*g.methods.values(), *mi.methods.values()} <= {"Gaussian fit", "own noise"}


@pytest.mark.parametrize(
    "f, noise, source",
    [
        (lambda p, x: x + 1e-6 * x**3, HALF, UNIT),
        (lambda p, x: anp.clip(x, -5, 5), HALF, UNIT),
        (lambda p, x: anp.round(1e3 * x) / 1e3, HALF, UNIT),
        (lambda p, x: x + (abs(x - 0.3) < 0.01), HALF, UNIT),
        (gain, stats.t(200), UNIT),
        (gain, HALF, stats.binom(10_000, 0.5)),
    ],
    ids=["faint cubic", "far clip", "fine comb", "narrow bump", "nearly Gaussian", "discrete"],
)
def test_anything_else_is_not_taken_for_gaussian(f, noise, source):
    assert not are_gaussian(bind(channel(f, noise, source), {"eta": 1}), ("X", "Y"))


def test_gaussian_scores_with_a_derivative_that_is_not_linear():
    dag = channel(lambda p, x: x + p["eta"] * x**3, UNIT)
    assert_close(igref.information_gradient(dag, {"eta": 0}, XY, rng=0), 1.5, 0.005)


def test_an_explicit_dsm_still_trains():
    system = igref.from_model(systems.multipath())
    g = igref.information_gradient(*system, scores=igref.DSM(steps=50), max_effort=1, rng=0)
    assert set(g.methods.values()) == {"network"}
    assert_close(g, [2 / 7, 2 / 21], 0.01)

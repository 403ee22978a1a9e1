"""The Gaussian fit serves linear-Gaussian graphs, and stands down on any other."""

from dataclasses import replace

import autograd.numpy as anp
import numpy as np
import pytest
from scipy import stats
from support import HALF, UNIT, XY, assert_close, channel, flat, gain

import igref
import oracle
from igref.checks.linearity import are_gaussian
from igref.model.dag import bind
from igref.scores.whitening import whiten
from oracle import systems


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


def test_the_training_of_dsm_mends_a_wrong_baseline(monkeypatch):
    """The regressions around its network are right with no training, so they are spoiled here."""

    def half_the_score(*given):
        fit = whiten(*given)
        return replace(fit, matrix=fit.matrix / np.sqrt(2))

    def own_last_layer(weights, pairs):
        dim = pairs.u.shape[2]
        skipped = np.zeros((dim + pairs.x.shape[1] + weights[0].shape[1], dim))
        return np.vstack([weights[-1][-1], skipped, weights[-1][:-1]])

    monkeypatch.setattr("igref.scores.network.baseline.whiten", half_the_score)
    monkeypatch.setattr("igref.scores.network.baseline.inversion_of", lambda *_: None)
    monkeypatch.setattr("igref.scores.network.dsm.solve_head", own_last_layer)
    model = systems.multipath()
    truth = flat(oracle.solve(model).gradient)

    def error(learner):
        gradient = igref.algorithm_1(*igref.from_model(model), scores=learner, rng=0)
        return np.linalg.norm(flat(gradient) - truth) / np.linalg.norm(truth)

    assert error(igref.DSM()) < 0.1 < error(igref.DSM(steps=1))

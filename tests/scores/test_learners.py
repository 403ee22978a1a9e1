"""Each learner against a score that is known, and without the solved head that could hide it."""

from dataclasses import replace

import numpy as np
import pytest
from support import UNIT, XY, channel, copy, gain

import igref
from igref.method.network import mlp
from igref.method.recipe import stein_factor
from igref.model.dag import bind
from igref.scores.from_graph import samples_of
from igref.scores.training import squash

ETA = {"eta": 1.0}
STD = 0.19**0.5  # Y = ±0.9 + N(0, STD²) has variance 1, so whitening leaves it as it is
BINARY = bind(channel(copy, igref.Normal(std=STD), igref.Choice([-0.9, 0.9])), {})
Y = np.linspace(-1.5, 1.5, 31)[:, None]
SCORE = (0.9 * np.tanh(0.9 * Y / STD**2) - Y) / STD**2


def request(given=(), **changes):
    return replace(samples_of(BINARY, (("Y",), given), np.random.default_rng(0)), **changes)


def miss(score):
    """The error, as a share of what the Gaussian score -y misses."""
    return np.linalg.norm(score - SCORE) / np.linalg.norm(Y + SCORE)


@pytest.mark.parametrize("learner", [igref.DSM(), igref.Sliced()], ids=["DSM", "Sliced"])
def test_score_matching_trains_the_network_itself(learner):
    score = learner(request())
    assert miss(mlp(score.score.weights, squash(Y)) - Y) < 0.15
    assert miss(score(Y, Y[:, :0])) < 0.05


def test_sliced_needs_nothing_but_samples():
    honest = request()
    blind = replace(honest, draw=lambda n: honest.draw(n)._replace(z=np.ones((n, 1))))
    assert miss(igref.Sliced()(blind)(Y, Y[:, :0])) < 0.05


def test_flow_learns_the_velocity():
    weights, tau = igref.Flow(steps=400)(request()).score.weights, 1 / (1 + STD)
    w = tau * Y
    gaussian = w * (tau * 0.81 - (1 - tau)) / tau**2
    velocity = gaussian + mlp(weights, squash(Y))
    assert miss(tau * (tau * velocity - w) / (1 - tau)) < 0.25


def test_the_posterior_gives_the_difference_of_scores():
    y, score = Y[Y > -0.3][:, None], SCORE[Y > -0.3][:, None]  # where the symbol 0.9 lands
    difference = igref.Posterior(steps=100)(request(("X",)))(y, np.full_like(y, 0.9))
    truth = (0.9 - y) / STD**2 - score
    assert np.linalg.norm(difference - truth) < 0.15 * np.linalg.norm(truth)


def test_a_warm_start_keeps_what_was_learned():
    trained, brief = igref.DSM()(request()), igref.DSM(steps=2)
    warm, cold = brief(request(previous=trained)), brief(request())
    assert (
        miss(mlp(warm.score.weights, squash(Y)) - Y)
        < 0.5
        < miss(mlp(cold.score.weights, squash(Y)) - Y)
    )


def shifted(samples):
    """The exact scores of Y = ηX + N(0, 1), plus a function of y that `relative` allows."""
    assert samples.relative
    eta = samples.params["eta"]
    if samples.given:
        return lambda y, c: eta * c - y + np.sin(y)
    return lambda y, c: -y / (1 + eta**2) + np.sin(y)


def test_a_function_that_is_added_to_all_scores_is_no_error():
    dag = channel(gain, UNIT)
    g = igref.information_gradient(dag, ETA, XY, scores=shifted, rng=0)
    assert g.value["eta"] == pytest.approx(0.5, abs=1e-3) and g.error["eta"] < 1e-3
    best = igref.maximize(dag, ETA, XY, constraint=igref.Ball(4), scores=shifted, rng=0)
    assert not best.diagnosis.poor_fit


def test_stein_calibration_is_centred_and_counts_dimensions():
    y = 100 + np.random.default_rng(0).standard_normal((20_000, 3))
    assert stein_factor(lambda y, c: (100 - y) / 2, y, y[:, :0]) == pytest.approx(2, rel=0.02)

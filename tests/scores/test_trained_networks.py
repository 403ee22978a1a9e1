"""The project's central test: trained score networks against the oracle, on random linear DAGs."""

from dataclasses import replace
from unittest import mock

import numpy as np
from hypothesis import Phase, assume, given, settings
from support import flat

import igref
import oracle
from igref.estimate.problem import prepare
from igref.scores.whitening import whiten
from oracle.strategies import linear_models

MODELS = linear_models(max_nodes=4, max_dim=2)
QUICK = settings(max_examples=8, phases=[Phase.generate])  # shrinking would train for minutes


def misses(model, learner):
    """The relative errors of the worst score, and of the gradient."""
    system, exact = igref.from_model(model), oracle.LinearGaussian(model).score
    truth, rng = flat(oracle.solve(model).gradient), np.random.default_rng(0)
    requests = prepare(*system).requests(rng)
    assume(np.linalg.norm(truth) > 0.05 and len(requests) <= 4)  # the second bounds the time
    scores, worst = {}, 0.0
    for key, samples in requests.items():
        scores[key], (y, c, *_) = learner(samples), samples.draw(1024)
        if not samples.known:
            assert "network" in scores[key].method
            true = exact(*key)(y, c)
            worst = max(worst, np.linalg.norm(scores[key](y, c) - true) / np.linalg.norm(true))
    g = igref.information_gradient(*system, scores=igref.Exact(scores), samples=2**14, rng=1)
    return worst, np.linalg.norm(flat(g.value) - truth) / np.linalg.norm(truth)


@QUICK
@given(MODELS)
def test_dsm_finds_the_scores_and_the_gradient(model):
    scores, gradient = misses(model, igref.DSM())
    assert scores < 0.05 and gradient < 0.005  # the solved head makes the second far smaller


def spoiled(*given):
    """A whitening whose Gaussian score is half the true one."""
    fit = whiten(*given)
    return replace(fit, matrix=fit.matrix / np.sqrt(2))


def own_last_layer(weights, pairs):
    skipped = pairs.u.shape[2] + pairs.x.shape[1] + weights[0].shape[1]
    return np.vstack([weights[-1][-1], np.zeros((skipped, pairs.u.shape[2])), weights[-1][:-1]])


@QUICK
@given(MODELS)
def test_training_alone_finds_them(model):
    """On these graphs the regressions around the network would be right with no training."""
    with (
        mock.patch("igref.scores.network.baseline.whiten", spoiled),
        mock.patch("igref.scores.network.baseline.inversion_of", lambda *_: None),
        mock.patch("igref.scores.network.dsm.solve_head", own_last_layer),
    ):
        scores, gradient = misses(model, igref.DSM())
    assert scores < 0.1 and gradient < 0.1

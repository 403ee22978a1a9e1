"""The plain path: the paper with nothing added."""

import sys
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import grad
from autograd.misc import flatten
from hypothesis import given, settings
from support import UNIT, XY, channel, copy, flat, gain

import igref
import oracle
from igref.method.network import mlp
from oracle.strategies import linear_models

ETA = {"eta": 1.0}
ENGINE = Path(igref.__file__).parent


def test_it_runs_nothing_from_the_layers_above(monkeypatch):
    monkeypatch.setattr("igref.method.recipe.POOL", 8)
    dag, entered = channel(), set()

    def note(frame, event, _):
        path = Path(frame.f_code.co_filename)
        if event == "call" and path.is_relative_to(ENGINE):
            entered.add(path.relative_to(ENGINE).parts[0])

    sys.setprofile(note)
    try:
        igref.algorithm_1(dag, ETA, XY, scores=igref.PaperRecipe(steps=1, batch=8), samples=8)
    finally:
        sys.setprofile(None)
    assert entered == {"common", "model", "method"}


@settings(max_examples=12)
@given(linear_models())
def test_with_exact_scores_it_is_off_by_sampling_alone(model):
    system, scores = igref.from_model(model), igref.Exact(oracle.LinearGaussian(model).score)
    runs = [flat(igref.algorithm_1(*system, scores=scores, samples=2000, rng=i)) for i in range(10)]
    gap = np.mean(runs, axis=0) - flat(oracle.solve(model).gradient)
    error = np.std(runs, axis=0, ddof=1) / np.sqrt(len(runs))
    assert np.all(np.abs(gap) <= 6 * error + 1e-9)  # Student's t, over some hundred entries


def test_the_papers_recipe_learns_the_blurred_score(monkeypatch):
    """Blurred by t = 1, s(Y|X) is -Z/2 and s(Y) is -Y/3. Stein's factors undo that."""
    monkeypatch.setattr("igref.method.recipe.POOL", 2**13)
    for stein, expected in ("none", 1 / 3), ("both", 1 / 2):
        recipe = igref.PaperRecipe(steps=150, batch=256, t=1.0, stein=stein)
        g = igref.algorithm_1(channel(gain, UNIT), ETA, XY, scores=recipe, samples=10_000, rng=0)
        assert g["eta"] == pytest.approx(expected, abs=0.07)


def test_a_learner_that_needs_only_draw_and_a_mean():
    def gaussian(samples):
        y, c, *_ = samples.draw(50_000)
        slope = np.linalg.lstsq(c, y, rcond=None)[0]
        variance = np.var(y - c @ slope)
        return lambda y, c: (c @ slope - y) / variance

    objective = XY - igref.Mean(lambda p, y: y[:, 0] ** 2, "Y") / 10
    g = igref.algorithm_1(channel(gain, UNIT), ETA, objective, scores=gaussian, rng=0)
    assert g["eta"] == pytest.approx(0.5 - 0.2, abs=0.02)


def test_tuned_probabilities_are_refused_by_name():
    dag = channel(copy, source=igref.Choice([-1, 1], probs="p"))
    with pytest.raises(ValueError, match="'p' of node 'X'.*use information_gradient"):
        igref.algorithm_1(dag, {"p": [0.5, 0.5]}, XY)


def test_the_fast_layers_are_the_plain_ones():
    rng = np.random.default_rng(0)
    weights, x = [rng.normal(size=(4, 5)), rng.normal(size=(6, 2))], rng.normal(size=(7, 3))

    def plain(weights, x):
        hidden = x @ weights[0][:-1] + weights[0][-1]
        return hidden / (1 + anp.exp(-hidden)) @ weights[1][:-1] + weights[1][-1]

    def gradient(network):
        return grad(lambda both: anp.sum(network(*both) ** 2))((weights, x))

    np.testing.assert_allclose(mlp(weights, x), plain(weights, x))
    np.testing.assert_allclose(flatten(gradient(mlp))[0], flatten(gradient(plain))[0])

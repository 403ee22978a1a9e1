"""The scores that a user can see, and the paper's loss that they feed."""

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import HALF, UNIT, XY, assert_close, channel, copy, flat, gain

import igref
import oracle
from oracle import systems

ETA = {"eta": 1.0}
Y, Y_GIVEN_X = (("Y",), ()), (("Y",), ("X",))


def relative_error(score, truth, y, c):
    return np.linalg.norm(score(y, c) - truth(y, c)) / np.linalg.norm(truth(y, c))


@pytest.mark.parametrize(
    "learner, method, rtol",
    [(None, "mixture", 0.003), (igref.DSM(), "network", 0.06)],
)
def test_they_are_the_true_scores_and_not_only_their_difference(learner, method, rtol):
    model = systems.tanh_cascade()
    dag, params, objective = igref.from_model(model)
    scores = igref.fit_scores(dag, params, objective, scores=learner, rng=0)
    assert dict(scores.methods) == {"s(Y | X)": method, "s(Y)": method}
    rows = dag.sample(params, 2000, rng=1)
    for key, c in (Y, rows["X"][:, :0]), (Y_GIVEN_X, rows["X"]):
        assert relative_error(scores[key], oracle.score(model, *key), rows["Y"], c) < rtol


def test_a_noise_that_is_not_gaussian_has_its_own_score():
    scores = igref.fit_scores(channel(gain, stats.logistic(3, 0.5)), {"eta": 2.0}, XY, rng=0)
    y, x = np.array([[4.0], [7.0]]), np.array([[1.0], [-1.0]])
    np.testing.assert_allclose(scores["Y", "X"](y, x), -2 * np.tanh(y - 2 * x - 3), rtol=1e-6)


def test_a_noiseless_output_has_the_term_of_its_change_of_variables():
    """Y = exp(V) with V ~ N(0, 1.25) is log-normal."""
    dag = igref.DAG()
    dag.source("X", UNIT)
    dag.node("V", gain, ["X"], HALF)
    dag.node("Y", lambda p, v: anp.exp(v), ["V"])
    score, y = igref.fit_scores(dag, ETA, XY, rng=0)[Y], np.array([[0.3], [1.0], [3.0]])
    np.testing.assert_allclose(score(y, y[:, :0]), -(1 + np.log(y) / 1.25) / y, atol=0.05)


def test_the_mapping_is_read_only_and_names_a_wrong_key_or_shape():
    scores = igref.fit_scores(channel(), ETA, XY, rng=0)
    assert set(scores) == {Y, Y_GIVEN_X} and ("X", ()) not in scores
    with pytest.raises(TypeError):
        scores[Y] = copy
    with pytest.raises(KeyError, match="the keys are"):
        scores["Y"]
    with pytest.raises(ValueError, match=r"s\(Y \| X\) takes real y and c of shapes"):
        scores[Y_GIVEN_X](np.zeros(3), np.zeros(3))
    with pytest.raises(ValueError, match="node 'X' has 2 columns"):
        igref.fit_scores(channel(dim=2), ETA, XY, previous=scores)


def test_they_serve_as_scores_and_stale_ones_show_in_the_error():
    dag = channel()
    scores = igref.fit_scores(dag, ETA, XY, rng=0)
    g = igref.information_gradient(dag, ETA, XY, scores=scores, rng=0)
    assert_close(g, 0.25256298, 0.001)
    assert g.methods == scores.methods
    with pytest.warns(igref.AccuracyWarning, match="too badly"):
        stale = igref.information_gradient(dag, {"eta": 2.0}, XY, scores=scores, rng=0)
    assert abs(stale.value["eta"] - 0.05491075) < 4 * stale.error["eta"]


@pytest.mark.parametrize(
    "learner, module, fewer",
    [
        (igref.DSM(), "igref.scores.training", 4),
        (igref.PaperRecipe(steps=40, warm_steps=4, batch=64), "igref.method.recipe", 10),
    ],
)
def test_previous_starts_from_the_last_weights_and_takes_fewer_steps(
    learner, module, fewer, monkeypatch
):
    calls, train = [], igref.method.network.train

    def recorded(loss, weights, rates, **options):
        calls.append((weights, len(rates), train(loss, weights, rates, **options)))
        return calls[-1][2]

    monkeypatch.setattr(f"{module}.train", recorded)
    monkeypatch.setattr("igref.method.recipe.POOL", 2**10)
    first = igref.fit_scores(channel(), ETA, XY, scores=learner, rng=0)
    _, cold_steps, trained = calls[-1]
    igref.fit_scores(channel(), {"eta": 1.05}, XY, scores=learner, previous=first, rng=1)
    start, warm_steps, _ = calls[-1]
    assert start is trained and warm_steps * fewer <= cold_steps


def test_the_picture_holds_the_score_and_the_truth():
    model = systems.tanh_channel()
    scores, truth = igref.fit_scores(*igref.from_model(model), rng=0), oracle.score(model, "Y")
    ours, true = scores.plot(Figure().subplots(), truth=truth).get_lines()
    y = ours.get_xdata()[:, None]
    np.testing.assert_allclose(true.get_ydata(), truth(y, y[:, :0])[:, 0])
    np.testing.assert_allclose(ours.get_ydata(), true.get_ydata(), atol=0.01)


@pytest.mark.parametrize("dim, title", [(2, "s(Y)"), (3, "s(Y), a slice")])
def test_a_vector_gets_arrows(dim, title):
    scores = igref.fit_scores(channel(gain, UNIT, dim=dim), ETA, XY, rng=0)
    ax = scores.plot(Figure().subplots())
    arrows = ax.collections[-1]
    np.testing.assert_allclose(np.c_[arrows.U, arrows.V], -arrows.XY / 2)
    assert ax.get_title() == title
    assert "given" in scores.plot(Figure().subplots(), key=Y_GIVEN_X, columns=1).get_title()
    with pytest.raises(ValueError, match="columns must be"):
        scores.plot(Figure().subplots(), columns=[0, dim])


def test_the_loss_is_algorithm_1s_and_takes_more_terms():
    system = dag, params, objective = igref.from_model(systems.multipath())
    scores = igref.fit_scores(*system, rng=0)
    loss = igref.vjp_loss(*system, scores, rng=5)
    found = autograd.grad(lambda p: 2 * loss(p) + p["eta1"] ** 2)(params)
    expected = flat(igref.algorithm_1(*system, scores=dict(scores), rng=5))
    np.testing.assert_allclose(flat(found), [2, 0] - 2 * expected)
    np.testing.assert_allclose(expected, [2 / 7, 2 / 21], atol=0.01)


def test_the_loss_takes_trees_lists_and_complex_numbers_with_igrefs_derivative_rules():
    def f(p, x):
        return p["h"][0] * x * anp.linalg.norm(p["layer"]["w"], 1)  # autograd has no rule for it

    noise = igref.ComplexNormal(var=1.0)
    system = channel(f, noise, noise), {"h": [1j], "layer": {"w": [0.25, -0.75]}}, XY
    loss = igref.vjp_loss(*system, igref.fit_scores(*system), rng=0)
    found = autograd.grad(loss)(system[1])
    assert np.conj(found["h"][0]) == pytest.approx(-1j, abs=0.02)
    np.testing.assert_allclose(found["layer"]["w"], [-1, 1], atol=0.02)
    with pytest.raises(ValueError, match="parameter 'layer' must be in both"):
        loss({"h": [1j]})

"""Ascent in probabilities, and budgets on the means of signals."""

import autograd.numpy as anp
import numpy as np
import pytest
from support import UNIT, XY, channel, copy, gain

import igref
import oracle
from igref import Choice, Cost, Mean, Normal
from igref.design.feasible import feasible_set
from igref.model.params import Layout
from oracle import classical

POWER = Mean(lambda p, x: x**2, "X")


def test_weights_keep_their_sum_and_reach_zero():
    dag = channel(copy, UNIT, Choice([-1.0, 0.0, 1.0], "p"))
    p = igref.maximize(dag, {"p": [1, 1, 2]}, XY, rng=0, tolerance=0.01).params["p"]
    assert p == pytest.approx([2, 0, 2], abs=0.05) and p[1] == 0


def test_a_budget_beside_another_constraint_on_the_same_weights():
    points = np.array([-3.0, -1.0, 1.0, 3.0])
    limits = [igref.Simplex(names="p"), Cost(POWER, 2.0, names="p")]
    dag = channel(copy, UNIT, Choice(points, "p"))
    p = igref.maximize(dag, {"p": [0.1, 0.2, 0.3, 0.4]}, XY, constraint=limits, rng=0).params["p"]
    best = classical.blahut_arimoto(points, 1.0, points**2, 2.0)
    assert oracle.constellation_mi(points, 1.0, p).value == pytest.approx(best.value, abs=2e-4)
    assert p @ points**2 == pytest.approx(2.0, rel=1e-4)


def test_a_budget_moves_each_parameter_in_its_own_units():
    dag, start = channel(lambda p, x: p["a"] * 1e3 + p["b"] / 1e3 + 0 * x), {"a": 1e-3, "b": 1e3}
    layout, limit = Layout(start), Cost(Mean(lambda p, y: y, "Y"), 1)
    eta = layout.flatten(start)
    assert feasible_set(dag, limit, layout, eta).project(eta) == pytest.approx(eta / 2, rel=0.01)


def test_a_budget_gives_its_nearest_point():
    weighted = Mean(lambda p, x: p["a"] ** 2 + 9 * p["b"] ** 2 + 0 * x, "X")
    start, dag = {"a": 0.9, "b": 0.3}, channel(copy)
    exact = Cost(lambda p: p["a"] ** 2 + 9 * p["b"] ** 2, 1).project(start)
    assert Cost(weighted, 1).project(start, dag) == pytest.approx(exact, abs=0.003)


def test_projecting_on_a_budget():
    dag, power = channel(), Mean(lambda p, y: y**2, "Y")
    assert Cost(power, 9).project({"eta": 1}, dag) == {"eta": 1}
    nearest = Cost(power, 0.4).project({"eta": 1}, dag)
    assert np.mean(dag.sample(nearest, 10**6, rng=0)["Y"] ** 2) == pytest.approx(0.4, rel=0.005)
    with pytest.raises(ValueError, match="mean cost within the budget 0.1.*raise the budget"):
        Cost(power, 0.1).project({"eta": 1}, dag)
    with pytest.raises(ValueError, match="project\\(params, dag\\)"):
        Cost(power, 1).project({"eta": 1})
    with pytest.raises(TypeError, match="a function of params or a Mean"):
        Cost(XY, 1)


def test_a_budget_with_a_tail_takes_more_draws_or_warns():
    dag = igref.DAG()
    dag.source("X", Normal(std=1.0), 4)
    dag.node("Y", lambda p, x: p["g"] * anp.prod(x, axis=1, keepdims=True), ["X"])
    g = Cost(Mean(lambda p, y: anp.abs(y) ** 2, "Y"), 1).project({"g": 2}, dag)["g"]
    assert g**2 == pytest.approx(1, rel=0.003)
    wild = Cost(Mean(lambda p, y: y**6, "Y"), 1)
    with pytest.warns(igref.AccuracyWarning, match="fresh draws put the mean cost"):
        wild.project({"g": 2}, dag)
    with pytest.warns(igref.AccuracyWarning, match="fresh draws put the mean cost"):
        power = Mean(lambda p, y: y**2, "Y")
        igref.maximize(dag, {"g": 2}, power, constraint=wild, rng=0, max_steps=1, step_size=0.01)


def test_rate_distortion_with_a_variance_that_vanishes():
    dag, var = channel(gain, Normal(var="s"), Normal(var=[2, 0.2])), np.array([2, 0.2])
    distortion = Mean(lambda p, x, y: anp.sum((x - y) ** 2, axis=1), ["X", "Y"])
    start, limit = {"eta": [0.5, 0.5], "s": [0.5, 0.5]}, Cost(distortion, 0.7)
    best = igref.maximize(dag, start, -XY, constraint=limit, rng=0, tolerance=1e-3)
    rates = [np.log1p(s.params["eta"] ** 2 * var / s.params["s"]).sum() / 2 for s in best.history]
    assert rates[-1] == pytest.approx(classical.reverse_water_filling(var, 0.7), abs=0.005)
    assert best.history[-1].progress == pytest.approx(rates[0] - rates[-1], abs=0.02)
    levels = np.array([step.params["s"] for step in best.history])
    assert (levels[1:] >= levels[:-1] / 2).all()

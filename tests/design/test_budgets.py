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


def test_capacity_where_probabilities_go_to_zero():
    points = np.linspace(-2.5, 2.5, 5)
    p = igref.maximize(
        channel(copy, UNIT, Choice(points, "p")), {"p": [0.2] * 5}, XY, rng=0
    ).params["p"]
    assert oracle.constellation_mi(points, 1.0, p).value > 0.7750208 - 2e-4
    assert p[1] + p[3] < 1e-5


def test_a_budget_beside_another_constraint_on_the_same_weights():
    points = np.array([-3.0, -1.0, 1.0, 3.0])
    limits = [igref.Simplex(names="p"), Cost(POWER, 2.0, names="p")]
    dag = channel(copy, UNIT, Choice(points, "p"))
    p = igref.maximize(dag, {"p": [0.1, 0.2, 0.3, 0.4]}, XY, constraint=limits, rng=0).params["p"]
    best = classical.blahut_arimoto(points, 1.0, points**2, 2.0)
    assert oracle.constellation_mi(points, 1.0, p).value == pytest.approx(best.value, abs=2e-4)
    assert p @ points**2 == pytest.approx(2.0, rel=1e-4)


def test_rate_distortion_with_a_coordinate_that_is_dropped():
    dag = channel(gain, Normal(std="s"), Normal(var=[2, 0.2]))
    distortion = Mean(lambda p, x, y: anp.sum((x - y) ** 2, axis=1), ["X", "Y"])
    start = {"eta": [0.5, 0.5], "s": [0.5, 0.5]}
    best = igref.maximize(dag, start, -XY, constraint=Cost(distortion, 0.7), rng=0).params
    a, s, var = best["eta"], best["s"], np.array([2, 0.2])
    rate = np.log1p(a**2 * var / s**2).sum() / 2
    assert rate == pytest.approx(classical.reverse_water_filling(var, 0.7), abs=0.005)
    assert np.sum((1 - a) ** 2 * var + s**2) == pytest.approx(0.7, rel=0.003)


@pytest.mark.parametrize("budget", [0.5, 1e-7])
def test_under_a_budget_a_standard_deviation_keeps_a_hundredth_of_its_valid_start(budget):
    dag, start = channel(gain, Normal(std="s")), {"eta": 1.0, "s": 0.5}
    layout, limit = Layout(start), Cost(Mean(lambda p, x, y: (x - y) ** 2, ["X", "Y"]), budget)
    feasible = feasible_set(dag, limit, layout, layout.flatten(start))
    lowest = feasible.project(np.array([1.0, 0.0]))[1]
    assert lowest == pytest.approx(min(0.5, budget**0.5) / 100, rel=0.01)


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


def test_the_progress_holds_where_a_step_lands_on_a_floor():
    dag = channel(gain, Normal(var="s"), Normal(var=[4, 1, 0.1]))
    distortion = Mean(lambda p, x, y: anp.sum((x - y) ** 2, axis=1), ["X", "Y"])
    start, limit = {"eta": [0.5] * 3, "s": [1.0] * 3}, Cost(distortion, 1.1)
    best = igref.maximize(dag, start, -XY, constraint=limit, rng=0, tolerance=1e-3)
    first, last = (igref.mutual_information(dag, best.history[i].params, XY).value for i in (0, -1))
    assert best.history[-1].progress == pytest.approx(first - last, abs=0.02)

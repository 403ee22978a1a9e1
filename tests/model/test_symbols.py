"""A Choice of scalars in several dimensions, against its product listed by hand."""

import itertools

import autograd.numpy as anp
import numpy as np
import pytest
from support import UNIT, XY, assert_close, channel, copy, flat, gain

import igref
import oracle
from igref import Choice, ComplexNormal, Mean
from igref.model.dag import bind
from igref.model.draws import sobol
from igref.model.symbols import stratified

MIXING = np.array([[1.0, 0.6], [-0.3, 0.8]])
PAIRS = np.array(list(itertools.product(range(3), repeat=2)))  # of the indices of three points


def mixed(p, x):
    return anp.dot(x, MIXING)


def test_each_coordinate_is_an_independent_symbol():
    points, probs = np.array([1, 2j, -1 - 1j]), np.array([0.2, 0.3, 0.5])
    dag = channel(copy, ComplexNormal(std=1.0), Choice(points, probs), dim=2)
    x = dag.sample({}, 40_000, rng=0)["X"]
    found = [np.all(x == points[pair], axis=1).mean() for pair in PAIRS]
    np.testing.assert_allclose(found, probs[PAIRS].prod(axis=1), atol=0.01)


def test_tuned_points_and_probabilities():
    def information(p):
        probs = (p["p"] / p["p"].sum())[PAIRS].prod(axis=1)
        return oracle.constellation_mi(p["x"][PAIRS] @ MIXING, 1.0, probs)

    params = {"x": np.array([-1.5, 0.2, 1.0]), "p": np.array([1.0, 4.0, 2.0])}
    dag = channel(mixed, UNIT, Choice("x", "p"), dim=2)
    g = igref.information_gradient(dag, params, XY, rng=0)
    assert_close(g, flat(oracle.finite_difference(information, params).value), 0.01)
    value = igref.mutual_information(dag, params, XY, rng=0)
    assert value.value == pytest.approx(information(params).value, abs=0.005)


def test_tuned_complex_points():
    params, noise = {"x": np.array([1, 0.5j, -1 - 1j])}, ComplexNormal(var=2.0)
    listed = channel(lambda p, k: mixed(p, p["x"][k.astype(int)]), noise, Choice(PAIRS))
    by_hand, g = (
        igref.information_gradient(dag, params, XY, rng=0)
        for dag in (listed, channel(mixed, noise, Choice("x"), dim=2))
    )
    np.testing.assert_allclose(g.value["x"], by_hand.value["x"], atol=0.003)


def test_symbols_as_a_nodes_noise():
    def gradient(interference):
        dag = channel(gain, interference, dim=2)
        dag.node("Z", mixed, ["Y"], UNIT)
        return igref.information_gradient(dag, {"eta": 1.0}, igref.MI("X", "Z"), rng=0)

    points = np.array([-2.0, 0.0, 1.0])
    by_hand = gradient(Choice(points[PAIRS])).value["eta"]
    assert gradient(Choice(points)).value["eta"] == pytest.approx(by_hand, rel=0.005)


def test_a_budget_on_the_probabilities_of_a_long_block(monkeypatch):
    monkeypatch.setattr("igref.design.budget.FRESH_DRAWS", 2**16)
    dag = channel(copy, UNIT, Choice([0.0, 1.0, 3.0], "p"), dim=16)
    cost = igref.Cost(Mean(lambda p, x: anp.mean(x**2, axis=1), "X"), 1.0)
    p = cost.project({"p": np.full(3, 1 / 3)}, dag)["p"]
    assert p @ [0, 1, 9] / p.sum() == pytest.approx(1.0, rel=0.005)


def test_each_coordinates_rare_symbol_gets_a_row_of_its_own():
    system = bind(channel(copy, UNIT, Choice([0, 1], [1 - 1e-7, 1e-7]), dim=5), {})
    draws = stratified(next(sobol(system.widths, 256, np.random.default_rng(0))), system)
    x = system.forward(draws.z)["X"]
    np.testing.assert_allclose(draws.weights @ x, 1e-7, rtol=0.02)
    assert x.sum(axis=1).max() == 1


def test_points_that_are_vectors_keep_their_dimension():
    with pytest.raises(ValueError, match="'X' and its distribution differ in dimension"):
        channel(copy, UNIT, Choice(PAIRS), dim=4).sample({}, 1)

"""Nested parameters."""

from collections import namedtuple

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import XY, channel

import igref
from igref.model.params import Layout

Gains = namedtuple("Gains", "first second")
PARAMS = {
    "net": [(np.ones((1, 2)), np.zeros(2)), (np.ones((2, 1)), np.zeros(1))],
    "out": {"g": 1, "s": 1},
}


def network(p, x):
    for matrix, bias in p["net"]:
        x = anp.dot(x, matrix) + bias
    return p["out"]["g"] * x


DAG = channel(network, igref.Normal(std="out.s"))
numbers = (st.floats(-9, 9) | st.complex_numbers(max_magnitude=9)).map(
    lambda x: x + type(x)(0)  # -0 equals 0, but is spelled otherwise
)
arrays = st.lists(numbers, min_size=1, max_size=3).map(np.array)
trees = st.recursive(
    arrays,
    lambda inner: (
        st.lists(inner, min_size=1, max_size=3)
        | st.tuples(inner, inner)
        | st.builds(Gains, inner, inner)
        | st.dictionaries(st.sampled_from("abc"), inner | numbers, min_size=1)
    ),
    max_leaves=6,
)


@given(trees)
def test_a_tree_comes_back_as_it_was(tree):
    for params in ([tree], {"outer": {"inner": tree}}):
        layout = Layout(params)
        assert repr(layout.unflatten(layout.flatten(params))) == repr(params)


def test_a_rectangular_list_in_a_dict_is_still_one_array():
    layout = Layout(params := {"rows": [np.ones(2), np.zeros(2)], "pair": (1, 2)}, fixed="rows[1]")
    assert [value.shape for value in layout.unflatten(layout.flatten(params)).values()] == [
        (2, 2),
        (2,),
    ]
    assert layout.tuned.tolist() == [True, True, False, False, True, True]


def test_the_gradient_has_the_shape_of_the_tree():
    g = igref.information_gradient(DAG, PARAMS, XY, rng=0)
    assert type(g.value["net"]) is list and type(g.error["net"][0]) is tuple
    np.testing.assert_allclose(g.value["net"][1][0], [[0.4], [0.4]])
    assert g.value["out"] == pytest.approx({"g": 0.8, "s": -0.8}) and "net[0][0][0, 1]" in repr(g)


def test_a_list_at_the_root():
    dag = channel(lambda p, x: p[0] * p[1][0] * x)
    g = igref.information_gradient(dag, [1.0, (np.array(1.0), np.zeros(2))], XY, rng=0)
    assert g.value[0] == pytest.approx(0.8) and g.value[1][0] == pytest.approx(0.8)


def test_names_pick_subtrees():
    limits = [
        igref.Ball(1, names="net[0]"),
        igref.Box({"net.1": ((0, 0), (np.array([[2], [3]]), 0))}),
    ]
    best = igref.maximize(DAG, PARAMS, XY, fixed="out", constraint=limits, rng=0).params
    np.testing.assert_allclose(best["net"][1][0], [[2], [3]])
    np.testing.assert_allclose(best["net"][0][0], [[2, 3]] / np.sqrt(13), atol=0.01)
    assert best["out"] == PARAMS["out"]


def test_calibrating_a_subtree():
    y = DAG.sample(PARAMS | {"out": {"g": 1, "s": 2}}, 5000, rng=0)["Y"]
    fit = igref.calibrate(DAG, PARAMS, y, bounds={"out.s": (0.5, 3)}, method="moments", rng=0)
    assert abs(fit.params["out"]["s"] - 2) < 4 * fit.error["out.s"] < 0.3 and "out.s" in repr(fit)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: Layout(PARAMS, fixed="net[2]"), "unknown parameter 'net\\[2\\]'.*out.g"),
        (lambda: Layout(PARAMS, fixed=["out", "out.g"]), "'out.g' is named twice"),
        (lambda: Layout({"net": [(np.ones(2), "b")]}), "'net\\[0\\]\\[1\\]' must be a number"),
        (lambda: Layout(PARAMS).flatten(PARAMS | {"out": {"g": 1}}), "'out.s' must be in both"),
        (
            lambda: igref.Box({"net[0]": (0, np.ones(3))}).project(PARAMS),
            "bounds of 'net\\[0\\]\\[0\\]'",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_real_array_listed_beside_a_complex_one_stays_real():
    params = {"pair": [np.ones(1), 1j * np.ones(1)]}
    real, imaginary = igref.Ball(0.5).project(params)["pair"]
    assert real.dtype == float and real[0] == pytest.approx(0.5) == imaginary[0] / 1j

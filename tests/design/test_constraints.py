"""p is the projection of v on a convex set if p is in it and ⟨v - p, q - p⟩ ≤ 0 for all q in it."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import XY, channel, copy, flat

import igref
from igref.design.feasible import feasible_set
from igref.model.params import Layout

vectors = st.lists(st.integers(-5000, 5000), min_size=4, max_size=4).map(
    lambda v: np.array(v) / 1000
)
WEIGHTS = np.array([1, 4, 0.3, 9])


def split(v):
    return {"a": v[0], "b": v[1:]}


def cost(p):
    v = anp.concatenate([anp.array([p["a"]]), p["b"]])
    return anp.sum(WEIGHTS * v**2 + v**4)


def peak(p):
    return anp.maximum(p["a"] ** 2, anp.max(p["b"] ** 2))


SETS = {
    "ball": (igref.Ball(power=2), lambda v: v @ v <= 2 + 1e-9),
    "part": (igref.Ball(power=2, names="b"), lambda v: v[1:] @ v[1:] <= 2 + 1e-9),
    "box": (
        igref.Box({"b": ([-1, 0, 1], 2), "a": (0, np.inf)}),
        lambda v: (v >= [0, -1, 0, 1]).all() and (v[1:] <= 2).all(),
    ),
    "simplex": (igref.Simplex(total=2), lambda v: (v >= 0).all() and np.isclose(v.sum(), 2)),
    "peak": (igref.Cost(peak, 2), lambda v: (v**2 <= 2 + 1e-6).all()),
    "sum of moduli": (
        igref.Cost(lambda p: anp.abs(p["a"]) + anp.sum(anp.abs(p["b"])), 2),
        lambda v: np.abs(v).sum() <= 2 + 1e-6,
    ),
    "a limit for each": (
        igref.Cost(lambda p: (p["b"] - p["a"]) ** 2, [1, 2, 3]),
        lambda v: ((v[1:] - v[0]) ** 2 <= np.array([1, 2, 3]) + 1e-6).all(),
    ),
    "cost": (igref.Cost(cost, 3), lambda v: cost(split(v)) <= 3 + 1e-6),
}


@pytest.mark.parametrize("name", SETS)
@settings(max_examples=20)
@given(vectors, vectors)
def test_convex_projections(name, v, other):
    constraint, holds = SETS[name]
    p, q = (flat(constraint.project(split(u))) for u in (v, other))
    assert holds(p)
    assert (v - p) @ (q - p) <= 1e-4
    assert not holds(v) or np.allclose(p, v)


@given(vectors, vectors)
def test_the_sphere_gives_its_nearest_point(v, other):
    p, q = (flat(igref.Sphere(power=2).project(split(u))) for u in (v, other))
    assert p @ p == pytest.approx(2)
    assert np.linalg.norm(v - p) <= np.linalg.norm(v - q) + 1e-12


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_quadratic_cost_is_a_ball_in_any_units(unit):
    power = igref.Cost(lambda p: anp.sum(p["b"] ** 2), unit**2, names="b")
    projected = power.project({"a": 7, "b": [3 * unit, 4 * unit]})
    np.testing.assert_allclose(flat(projected), [7, 0.6 * unit, 0.8 * unit], rtol=1e-6)


@pytest.mark.parametrize(
    "constraint, message",
    [
        (lambda: igref.Ball(power=-1), "power must be"),
        (lambda: igref.Ball(1, names="zeta"), "unknown parameter 'zeta'"),
        (lambda: [igref.Ball(1), igref.Box({"eta": (2, 3)})], "power of at most 1 and each entry"),
        (lambda: [igref.Simplex(3), igref.Box({"eta": (0, 1)})], "sum of 3 .* no point in common"),
        (lambda: [igref.Simplex(3), igref.Box({"eta": (-2, -1)})], "on 'eta' have no point"),
        (lambda: [igref.Sphere(9), igref.Box({"eta": (0, 1)})], "power of 9 .* no point in common"),
        (lambda: [igref.Ball(1), igref.Cost(lambda p: 2 - p["eta"], 0)], "no point in common"),
        (lambda: igref.Cost(lambda p: p["eta"] * np.ones(3), [1, 2]), "one for each entry"),
        (lambda: igref.Box({"eta": (1, 0)}), "'eta' are reversed"),
        (lambda: igref.Cost(lambda p: 1 + p["eta"] ** 2, 0.5), "raise the budget"),
        (lambda: 1.0, "no constraint"),
    ],
)
def test_bad_constraints(constraint, message):
    with pytest.raises((ValueError, TypeError), match=message):
        igref.maximize(channel(), {"eta": 1}, XY, constraint=constraint())


def test_a_constraint_and_a_domain_are_met_at_their_nearest_common_point():
    """The nearest correlation matrix, which plain alternating projections miss."""
    start = {"S": np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]])}
    unit_diagonal = igref.Box({"S": (2 * np.eye(3) - 1, 1)})
    dag, layout = channel(source=igref.Normal(cov="S")), Layout(start)
    eta = layout.flatten(start)
    nearest = feasible_set(dag, unit_diagonal, layout, eta).project(eta)
    np.testing.assert_allclose(nearest[:3], [1, 0.7607, 0.1573], atol=3e-4)


def test_a_constraint_gives_back_what_the_domain_makes_needless():
    """In a ball, the nearest point with no weight below zero keeps the others' ratio."""
    dag, layout = channel(source=igref.Choice([0, 1, 2], "p")), Layout({"p": np.ones(3)})
    feasible = feasible_set(dag, igref.Ball(25), layout, np.ones(3))
    np.testing.assert_allclose(feasible.project(np.array([6.0, 8, -20])), [3, 4, 0], atol=1e-6)


def nearest(constraints, params):
    layout = Layout(params)
    eta = layout.flatten(params)
    return layout.unflatten(feasible_set(channel(copy), constraints, layout, eta).project(eta))


CAPS = {
    "box": igref.Box({"t": (-2, 2)}),
    "vector": igref.Cost(lambda p: p["t"] ** 2, 4),
    "maximum": igref.Cost(lambda p: anp.max(anp.abs(p["t"]) ** 2), 4),
}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("cap", CAPS)
@pytest.mark.parametrize(
    "total, start, expected",
    [
        (igref.Ball(5), [9, 1.2, -1.6], [2, 0.6, -0.8]),  # the cap's rest, in the others' ratio
        (igref.Sphere(5), [9, 0.3, -0.4], [2, 0.6, -0.8]),
        (igref.Simplex(3), [9, 1.2, 0.8, -1], [2, 0.7, 0.3, 0]),  # and by a common shift
    ],
)
def test_a_list_is_an_intersection_in_either_order(total, start, expected, cap, order):
    found = nearest([total, CAPS[cap]][::order], {"t": start})["t"]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_sphere_in_a_box_fills_the_entries_at_zero():
    found = nearest([igref.Sphere(6), igref.Box({"t": (0, 2)})], {"t": [5.0, 0, -1]})["t"]
    assert found[0] == 2 and found @ found == pytest.approx(6) and (found >= 0).all()


def test_a_constraint_without_names_takes_what_is_left_or_else_all():
    start, box = {"a": 8.0, "b": 6.0}, igref.Box({"a": (0, 9)})
    assert nearest([box, igref.Ball(25)], start) == pytest.approx({"a": 8, "b": 5})
    assert nearest([igref.Ball(25), box], start) == pytest.approx({"a": 4, "b": 3})
    both = [box, igref.Box({"b": (0, 9)}), igref.Ball(25)]
    assert nearest(both, start) == pytest.approx({"a": 4, "b": 3})


def test_total_and_peak_power_on_many_complex_gains():
    gains = np.random.default_rng(0).standard_normal((40, 2)) @ [2, 2j]
    moduli = nearest([igref.Ball(90), CAPS["box"]], {"t": np.abs(gains)})["t"]
    found = nearest([igref.Ball(90), CAPS["maximum"]], {"t": gains})["t"]
    assert 3 < np.sum(moduli == 2) < 30
    np.testing.assert_allclose(found, moduli * gains / np.abs(gains), atol=1e-6)


def test_a_cost_that_is_not_convex_gives_a_local_nearest_point():
    outside = igref.Cost(lambda p: -(p["a"] ** 2) - 4 * p["b"] ** 2, -4)
    angles = np.linspace(0, np.pi / 2, 10**5)
    ellipse = np.c_[2 * np.cos(angles), np.sin(angles)]
    expected = ellipse[np.linalg.norm(ellipse - [1, 0.5], axis=1).argmin()]
    np.testing.assert_allclose(flat(outside.project({"a": 1, "b": 0.5})), expected, atol=1e-3)

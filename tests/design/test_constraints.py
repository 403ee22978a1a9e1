"""p is the projection of v on a convex set if p is in it and ⟨v - p, q - p⟩ ≤ 0 for all q in it."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import XY, channel, flat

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


SETS = {
    "ball": (igref.Ball(power=2), lambda v: v @ v <= 2 + 1e-9),
    "part": (igref.Ball(power=2, names="b"), lambda v: v[1:] @ v[1:] <= 2 + 1e-9),
    "box": (
        igref.Box({"b": ([-1, 0, 1], 2), "a": (0, np.inf)}),
        lambda v: (v >= [0, -1, 0, 1]).all() and (v[1:] <= 2).all(),
    ),
    "simplex": (igref.Simplex(total=2), lambda v: (v >= 0).all() and np.isclose(v.sum(), 2)),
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
        (lambda: [igref.Ball(1), igref.Box({"eta": (0, 1)})], "'eta' is fixed or in two"),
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

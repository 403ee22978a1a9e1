"""With exact scores and the cubature, the engine must equal the oracle up to rounding."""

import numpy as np
import pytest
from hypothesis import given, settings
from support import flat

import igref
import oracle
from igref import MI
from igref.cli.routes import solve_by_exact_scores
from igref.method.pullback import pullback
from igref.method.theorems import cotangents
from igref.model.dag import bind
from oracle import kit, systems
from oracle.strategies import linear_models


def exact(model, objective):
    dag, params, _ = igref.from_model(model)
    scores, draws = igref.Exact(oracle.LinearGaussian(model).score), igref.cubature(dag, params)
    return igref.information_gradient(dag, params, objective, scores=scores, draws=draws)


@settings(max_examples=15)
@given(linear_models())
def test_the_route_by_exact_scores_gives_the_value_too(model):
    answer, truth = solve_by_exact_scores(model, 0), oracle.solve(model)
    np.testing.assert_allclose(flat(answer.gradient), flat(truth.gradient), rtol=1e-9, atol=1e-9)
    assert answer.mi == pytest.approx(truth.mi, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    "objective, truth",
    [(MI("V1", "Y"), [0.45641083, 0.35935733]), (MI("X", "Y", "V1"), [-0.11803986, 0])],
)
def test_internal_nodes_need_more_than_the_output_row(objective, truth):
    found = exact(systems.multipath(0.7, 1.3), objective)
    np.testing.assert_allclose(flat(found.value), truth, atol=1e-8)


def test_the_output_row_alone_is_far_off():
    model = systems.multipath(0.7, 1.3)
    dag, params, _ = igref.from_model(model)
    plan = {(("Y",), ("V1",)): 1, (("Y",), ()): -1}
    system, draws = bind(dag, params), igref.cubature(dag, params)[0]
    values, score = system.forward(draws.z), oracle.LinearGaussian(model).score
    scores = {key: score(*key)(*system.sides(values, key)) for key in plan}
    found = pullback(system, cotangents(system, plan, scores), draws)
    assert found[0] == pytest.approx(0.0117, abs=5e-5)  # the truth is 0.4564


def test_a_shared_score_is_fitted_once():
    model, asked = systems.multipath(), []

    def score(target, given):
        asked.append((target, given))
        return oracle.LinearGaussian(model).score(target, given)

    dag, params, _ = igref.from_model(model)
    objective = MI("X", "Y") - 0.3 * MI("V2", "Y")
    igref.information_gradient(dag, params, objective, scores=igref.Exact(score), samples=64)
    assert sorted(asked) == [(("Y",), ()), (("Y",), ("V2",)), (("Y",), ("X",))]


def test_the_cubature_owns_up_to_an_integrand_that_is_not_quadratic():
    dag, params, objective = igref.from_model(systems.tanh_channel())
    scores = igref.Exact({("Y", ()): lambda y, c: -y, ("Y", "X"): lambda y, c: 0 * y})
    g = igref.information_gradient(
        dag, params, objective, scores=scores, draws=igref.cubature(dag, params)
    )
    assert g.error["eta"] > 0.1 * abs(g.value["eta"])


@pytest.mark.parametrize("stages", kit.staged_vectors().values(), ids=kit.staged_vectors())
def test_staged_vectors(stages):
    dag, params, _ = igref.from_model(stages["model"])
    system = bind(dag, params)
    z = {name: np.array(stages["draws"].get(name, np.empty((5, 0)))) for name in system.nodes}
    for name, value in system.forward(z).items():
        np.testing.assert_allclose(value, stages["values"][name], rtol=0, atol=1e-10)

    entries = {(tuple(s["of"]), tuple(s["given"])): s for s in stages["scores"]}
    plan = {key: s["sign"] for key, s in entries.items()}
    scores = {key: np.array(s["value"]) for key, s in entries.items()}
    vjp = pullback(system, cotangents(system, plan, scores), igref.Draws(z, np.full(5, 0.2)))
    np.testing.assert_allclose(vjp, system.layout.flatten(stages["vjp"]), rtol=0, atol=1e-10)

"""Tuned probabilities, and Means."""

from dataclasses import replace

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import UNIT, XY, assert_close, channel, copy, flat, gain

import igref
import oracle
from igref import MI, Choice, Mean, Normal
from igref.scores.choice import mixture_of
from igref.scores.fit import Caveat

PAM, P = [-3.0, -1.0, 1.0, 3.0], {"p": [0.1, 0.4, 0.3, 0.2]}
TRUTH = [0.781128, -0.244122, -0.211416, 0.414803]
POWER = Mean(lambda p, x: anp.sum(x**2, axis=1), "X")


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_points_and_weights_together(seed):
    def value(p):
        return oracle.constellation_mi(p["x"], 1.0, p["p"] / p["p"].sum())

    rng = np.random.default_rng(seed)
    params = {"x": np.cumsum(rng.uniform(1, 2, 3)), "p": rng.uniform(0.5, 3, 3)}
    g = igref.information_gradient(channel(copy, UNIT, Choice("x", "p")), params, XY, rng=0)
    assert_close(g, flat(oracle.finite_difference(value, params).value), 0.005)
    assert g.value["p"] @ params["p"] == pytest.approx(0, abs=1e-12)


def test_through_a_hidden_stage():
    dag = channel(copy, Normal(var=0.5), Choice(PAM, "p"))
    dag.node("Z", copy, ["Y"], Normal(var=0.5))
    g = igref.information_gradient(dag, P, MI("X", "Z"), rng=0, max_effort=1)
    assert_close(g, TRUTH, 0.005)
    assert g.methods["log p(Z)"] == "mixture"


def test_the_probabilities_of_a_state_that_the_receiver_knows():
    dag = igref.DAG()
    dag.source("X", UNIT)
    dag.source("H", Choice([0.5, 2.0], "p"))
    dag.node("Y", lambda p, x, h: h * x, ["X", "H"], UNIT)
    g = igref.information_gradient(dag, {"p": [1, 0]}, MI("X", "Y", "H"), rng=0, max_effort=1)
    np.testing.assert_allclose(g.value["p"], [0, np.log(5 / 1.25) / 2], atol=0.005)


def test_a_symbol_that_is_never_sent():
    dag, tiny = channel(copy, UNIT, Choice([-1, 0, 1], "p")), 1e-6
    values = [
        oracle.constellation_mi([-1, 0, 1], 1, [(1 - p) / 2, p, (1 - p) / 2]) for p in (0, tiny)
    ]
    g = igref.information_gradient(dag, {"p": [0.5, 0, 0.5]}, XY, rng=0)
    assert g.value["p"][1] == pytest.approx((values[1].value - values[0].value) / tiny, rel=0.005)


def test_a_source_that_sends_one_symbol():
    g = igref.information_gradient(
        channel(copy, UNIT, Choice([0, 2], "p")), {"p": [1, 0]}, XY, rng=0
    )
    np.testing.assert_allclose(g.value["p"], [0, 2], atol=0.01)  # the divergence between the two


@pytest.mark.parametrize("rare", [1e-3, 1e-6])
def test_a_rare_symbol_counts_in_full(rare):
    dag = channel(gain, Normal(std=0.2), Choice([0, 4], [1 - rare, rare]))
    power = Mean(lambda p, x: (p["eta"] * x) ** 2, "X")
    assert igref.mutual_information(dag, {"eta": 1}, power).value == pytest.approx(16 * rare)
    assert igref.Cost(power, 4 * rare).project({"eta": 1}, dag)["eta"] == pytest.approx(
        0.5, rel=1e-4
    )

    # The points are far apart, so the information is the source's entropy.
    p = np.array([1 - rare, rare])
    g = igref.information_gradient(
        channel(copy, Normal(std=0.2), Choice([0, 4], "p")), {"p": p}, XY, rng=0
    )
    assert_close(g, p @ np.log(p) - np.log(p), 1e-4)


def test_a_mean_of_a_gaussian_node_does_not_make_the_entropies_gaussian(monkeypatch):
    monkeypatch.setattr(
        "igref.estimate.variance_reduction.match_moments", None
    )  # which would add a bias
    mi = igref.mutual_information(channel(), {"eta": 1}, XY - POWER, rng=0)
    assert mi.value == pytest.approx(oracle.solve(oracle.systems.tanh_channel()).mi - 1, abs=0.004)


def test_the_caveat_of_a_log_density_counts_in_the_error(monkeypatch):
    def doubted(samples, for_value):
        return replace(mixture_of(samples), caveats=(Caveat("", bias=0.1),))

    monkeypatch.setattr("igref.estimate.value.log_density.mixture_of", doubted)
    with pytest.warns(igref.AccuracyWarning, match="too badly"):
        g = shaped(rng=0, max_effort=1)
    assert g.error["p"] == pytest.approx(0.1, rel=0.01)


def test_the_cubature_serves_a_mean():
    dag, objective = channel(gain, UNIT), XY - Mean(lambda p, y: y**2, "Y")
    g = igref.information_gradient(
        dag, {"eta": 1}, objective, draws=igref.cubature(dag, {"eta": 1})
    )
    assert g.value["eta"] == pytest.approx(0.5 - 2)


def test_a_mean_in_points_and_weights():
    g = igref.information_gradient(
        channel(copy, UNIT, Choice("x", "p")), {"x": PAM, **P}, POWER, rng=0
    )
    x, p = np.array(PAM), np.array(P["p"])
    assert_close(g, np.r_[2 * p * x, x**2 - p @ x**2], 0.001)


@settings(max_examples=5)
@given(st.floats(0.2, 3), st.floats(-2, 2))
def test_a_mean_beside_an_information(eta, penalty):
    dag = channel(gain, UNIT)
    objective = XY - penalty * Mean(lambda p, x, y: (y - x) ** 2 + p["eta"], ["X", "Y"])
    value = np.log1p(eta**2) / 2 - penalty * ((eta - 1) ** 2 + 1 + eta)
    slope = eta / (1 + eta**2) - penalty * (2 * eta - 1)
    assert igref.mutual_information(dag, {"eta": eta}, objective).value == pytest.approx(value)
    found = igref.information_gradient(dag, {"eta": eta}, objective).value["eta"]
    assert found == pytest.approx(slope)


def shaped(params=P, f=copy, objective=XY, **options):
    return igref.information_gradient(
        channel(f, UNIT, Choice(PAM, "p")), params, objective, **options
    )


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: shaped({"p": [1, -1, 1, 1]}), "'X'.*weights 'p' must be"),
        (lambda: shaped({"p": [0, 0, 0, 0]}), "not all 0"),
        (lambda: shaped({"p": [1, 1]}), "one entry for each of 4"),
        (lambda: shaped({"q": 1}), "unknown parameter 'p'"),
        (
            lambda: shaped(f=lambda p, x: x / anp.sqrt(anp.mean(x**2))),
            "'Y' averages over the batch",
        ),
        (lambda: shaped(scores=igref.Exact({})), "fixed scores cannot serve"),
        (
            lambda: shaped(objective=Mean(lambda p, x: anp.mean(x), "X")),
            "one number for each sample",
        ),
        (lambda: shaped(objective=Mean(lambda p, x: 1j * x, "X")), "anp.abs"),
        (lambda: shaped(objective=Mean(copy, "W")), "unknown node 'W'"),
        (
            lambda: shaped({**P, "a": 1}, objective=Mean(lambda p, y: 1.0 * (y > p["a"]), "Y")),
            "jump",
        ),
        (lambda: Mean("X", copy), "Mean"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()

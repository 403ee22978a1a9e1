"""Small cases of maximisation and rate regions. The full ones are in validation/."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import UNIT, XY, channel, flat, gain, linear_scores

import igref
import oracle
from igref import MI
from oracle import classical, systems

CIRCLE = igref.Sphere(power=1.0)
MULTIPATH = igref.from_model(systems.multipath(1.0, 0.0))
EXACT = linear_scores(lambda params: systems.multipath(**params))
SMALL = igref.DSM(steps=10, width=8, samples=2048)


def shortfall(best):
    return 0.3283121 - oracle.solve(systems.multipath(**best.params)).mi


def test_the_default_reaches_the_optimum():
    best = igref.maximize(*MULTIPATH, constraint=CIRCLE, rng=0)
    assert shortfall(best) < 1e-4 and best.stopped == "converged"
    assert (
        best.history[0].params == {"eta1": 1, "eta2": 0} and best.history[-1].params == best.params
    )
    assert best.history[-1].progress == pytest.approx(0.3283121 - np.log(1.5) / 2, rel=0.02)
    assert len(best.plot(Figure().subplots()).lines[0].get_xdata()) == len(best.history)


def test_the_papers_fixed_steps():
    best = igref.maximize(
        *MULTIPATH, constraint=CIRCLE, scores=EXACT, step_size=0.1, max_steps=35, rng=1
    )
    np.testing.assert_allclose(flat(best.params), [0.84052, 0.54178], atol=2e-4)


def test_conditioned_scores_serve_a_whole_ascent():
    bounds = {"eta1": (0, 1), "eta2": (0, 1)}
    scores = igref.conditioned_scores(*MULTIPATH, bounds=bounds, effort=2, rng=2)
    assert shortfall(igref.maximize(*MULTIPATH, constraint=CIRCLE, scores=scores, rng=2)) < 1e-3
    with pytest.raises(ValueError, match="'eta2' = 2 lies outside"):
        igref.information_gradient(MULTIPATH[0], {"eta1": 1, "eta2": 2}, XY, scores=scores)


def test_units_zero_starts_and_fixed_parameters():
    # The gain peaks at a = 3e6 and b = 2e-6, whatever c is. A fixed parameter may pass a jump.
    dag = channel(
        lambda p, x: (
            np.round(p["c"]) * x / (1 + (p["a"] / 1e6 - 3) ** 2 / 4 + (p["b"] * 1e6 - 2) ** 2 / 4)
        )
    )
    best = igref.maximize(dag, {"a": 1e6, "b": 0, "c": 2}, XY, fixed="c", scores=SMALL, rng=3)
    np.testing.assert_allclose(flat(best.params), [3e6, 2e-6, 2], rtol=0.01)


def test_separate_budgets():
    budgets = [igref.Ball(4, names="eta1"), igref.Box({"eta2": (0, 0.5)})]
    best = igref.maximize(*MULTIPATH, constraint=budgets, scores=EXACT, rng=4)
    assert best.params == pytest.approx({"eta1": 2, "eta2": 0.5})


@pytest.mark.parametrize("constraint", [igref.Ball(1), igref.Sphere(1)])
def test_a_start_at_zero_is_not_a_silent_optimum(constraint):
    dag = channel(lambda p, x: p["a"] * p["b"] * x)
    with pytest.warns(igref.AccuracyWarning, match="gradient vanishes"):
        best = igref.maximize(dag, {"a": 0, "b": 0}, XY, constraint=constraint, scores=SMALL, rng=5)
    assert best.stopped == "stationary" or abs(best.params["a"] * best.params["b"]) > 0.499


def test_powers_on_a_simplex_stop_short_of_the_roots_infinite_slope():
    dag = channel(lambda p, x: p["powers"] ** 0.5 * x * np.array([1, 0.3]), UNIT, dim=2)
    options = dict(constraint=igref.Simplex(1), scores=SMALL, tolerance=1e-3, rng=11)
    powers = igref.maximize(dag, {"powers": [0.5, 0.5]}, XY, **options).params["powers"]
    assert (
        np.log1p(powers * [1, 0.09]).sum() / 2
        > classical.water_filling(np.diag([1, 0.3]), 1) - 0.005
    )


def test_an_unbounded_objective_is_reported():
    with pytest.warns(igref.AccuracyWarning, match="still gaining"):
        assert (
            igref.maximize(channel(gain), {"eta": 1}, XY, scores=SMALL, max_steps=9).stopped
            == "steps"
        )


def test_ctrl_c_keeps_the_progress():
    calls = iter(range(100))

    def impatient(samples):
        if next(calls) == 8:
            raise KeyboardInterrupt
        return EXACT(samples)

    best = igref.maximize(*MULTIPATH, constraint=CIRCLE, scores=impatient, restarts=2, rng=6)
    assert best.stopped == "interrupted" and len(best.history) == 4
    assert best.params == best.history[-1].params and best.history[-1].progress > 0.05


def test_annealing_leaves_a_local_optimum():
    users = igref.Choice([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    dag = channel(lambda p, x: x[:, :1] + p["eta"] * x[:, 1:], igref.Normal(std=0.35), users)
    options = dict(constraint=igref.Box({"eta": (0.3, 2)}), tolerance=1e-3, rng=7)
    assert igref.maximize(dag, {"eta": 0.35}, XY, **options).params["eta"] < 0.7
    assert igref.maximize(dag, {"eta": 0.35}, XY, anneal=[1.0], **options).params["eta"] == 2


def restarts(executor):
    dag = channel(lambda p, x: p["eta"] * x)  # the lower end is a local optimum
    box = igref.Box({"eta": (-0.2, 2)})
    return igref.maximize(
        dag, {"eta": -0.1}, XY, constraint=box, scores=SMALL, restarts=1, rng=8, executor=executor
    )


def mac(users=2):
    dag, names = igref.DAG(), [f"X{i}" for i in range(users)]
    for name in names:
        dag.source(name, UNIT)
    dag.node("Y", lambda p, *x: sum(p["a"][i] * x[i] for i in range(users)), names, UNIT)
    rates = [MI(name, "Y", [other for other in names if other != name]) for name in names]
    return dag, {"a": np.ones(users)}, rates, MI(names, "Y")


def curve(executor):
    options = dict(constraint=igref.Ball(2), scores=SMALL, weights=[[1, 1], [9, 1]], rng=9)
    return igref.rate_region(*mac()[:3], executor=executor, **options)


@pytest.fixture(scope="module")
def serial():
    return restarts(None), curve(None)


def test_restarts_keep_the_best(serial):
    assert serial[0].params == {"eta": 2}


def test_the_papers_curve_passes_the_sum_capacity(serial):
    region = serial[1]
    assert region.boundary.sum(axis=1).max() == pytest.approx(np.log(2), abs=0.005)
    assert np.log(2) > classical.mac_support([1, 1], [1, 1], 2) + 0.1
    # At λ = 0.9 the paper's power split is negative; the truth gives all to the first user.
    np.testing.assert_allclose(region.boundary[-1], [np.log(3) / 2, 0], atol=0.005)
    assert region.plot(Figure().subplots()).get_xlabel() == "R₁ (nats)"


def test_three_users_with_the_sum_rate():
    dag, params, rates, sum_rate = mac(3)
    options = dict(constraint=igref.Box({"a": (1, 1)}), scores=SMALL, weights=[[3, 2, 1]], rng=10)
    region = igref.rate_region(dag, params, rates, sum_rate=sum_rate, **options)
    for weights, truth in [([1, 0, 0], 2), ([0, 1, 1], 3), ([1, 1, 1], 4)]:
        assert (region.boundary @ weights).max() == pytest.approx(np.log(truth) / 2, abs=0.005)


def test_dependent_inputs_keep_each_users_own_bound():
    dag = igref.DAG()
    dag.source("U", UNIT)
    for name in ("X0", "X1"):
        dag.node(name, lambda p, u: u, ["U"], igref.Normal(std=0.3))
    dag.node("Y", lambda p, a, b: a + b, ["X0", "X1"], UNIT)
    _, _, rates, sum_rate = mac()
    region = igref.rate_region(dag, {}, rates, sum_rate=sum_rate, weights=[[1, 1]], rng=12)
    np.testing.assert_allclose(region.boundary.max(axis=0), np.log(2.09 - 1 / 1.09) / 2, atol=0.003)


def test_threads_give_the_same_result(serial):
    with ThreadPoolExecutor(2) as pool:
        assert restarts(pool).history == serial[0].history


def test_dask_gives_the_same_result(serial):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        assert restarts(client.get_executor()).history == serial[0].history
        np.testing.assert_array_equal(curve(client.get_executor()).boundary, serial[1].boundary)

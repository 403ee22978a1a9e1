"""Rate regions, and the executors that share out their work and that of restarts."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import UNIT, XY, channel

import igref
from igref import MI
from igref.design.hull import hull, open_faces
from oracle import classical, systems


def mac(users=2):
    dag, names = igref.DAG(), [f"X{i}" for i in range(users)]
    for name in names:
        dag.source(name, UNIT)
    dag.node("Y", lambda p, *x: sum(p["a"][i] * x[i] for i in range(users)), names, UNIT)
    rates = [MI(name, "Y", [other for other in names if other != name]) for name in names]
    return dag, {"a": np.ones(users)}, rates, MI(names, "Y")


def test_the_papers_curve_passes_the_sum_capacity():
    options = dict(constraint=igref.Ball(2), weights=[[1, 1], [9, 1]], rng=9)
    region = igref.rate_region(*mac()[:3], **options)
    assert region.boundary.sum(axis=1).max() == pytest.approx(np.log(2), abs=0.005)
    assert np.log(2) > classical.mac_support([1, 1], [1, 1], 2) + 0.1
    # At λ = 0.9 the paper's power split is negative; the truth gives all to the first user.
    np.testing.assert_allclose(region.boundary[-1], [np.log(3) / 2, 0], atol=0.005)
    assert region.plot(Figure().subplots()).get_xlabel() == "R₁ (nats)"


def test_three_users_with_the_sum_rate():
    dag, params, rates, sum_rate = mac(3)
    options = dict(constraint=igref.Box({"a": (1, 1)}), weights=[[3, 2, 1]], rng=10)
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


def test_a_poor_fit_is_reported():
    def blind(samples):
        return samples.known or (lambda y, c: -y / 9)

    options = dict(constraint=igref.Ball(2), scores=blind, weights=[[1, 1]], rng=0)
    with pytest.warns(igref.AccuracyWarning, match="fit too badly"):
        igref.rate_region(*mac()[:3], **options)


def restarts(executor):
    system, box = igref.from_model(systems.linear_cascade(-0.1)), igref.Box({"eta": (-0.2, 2)})
    options = dict(restarts=1, anneal=[1], step_size=0.1, max_steps=2, rng=8, executor=executor)
    return igref.maximize(*system, constraint=box, **options).history


@pytest.mark.end_to_end
def test_threads_and_processes_give_the_same_result():
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert restarts(threads) == restarts(pool) == restarts(None)
        with pytest.raises(ValueError, match="node 'Y' holds a lambda.*top level"):
            igref.maximize(channel(lambda p, x: p["a"] * x), {"a": 1}, XY, executor=pool)
        cost = igref.Cost(lambda p: p["eta"] ** 2, 1)
        with pytest.raises(ValueError, match="the constraint holds a lambda"):
            igref.maximize(channel(), {"eta": 1}, XY, constraint=cost, executor=pool)
        made = stats.make_distribution(stats.gamma)(a=2.0)
        with pytest.raises(ValueError, match="node 'X' holds a law .* make_distribution"):
            igref.maximize(channel(source=made), {"eta": 1}, XY, executor=pool)


@pytest.mark.end_to_end
def test_dask_gives_the_same_result():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    region = partial(igref.rate_region, *mac()[:3], fixed="a", weights=[[1, 1], [9, 1]], rng=9)
    with cluster, distributed.Client(cluster) as client:
        shared = region(executor=client.get_executor())
    np.testing.assert_array_equal(shared.boundary, region().boundary)


def test_a_face_stays_open_only_if_the_region_may_reach_beyond_it():
    corners = np.array([[0, 1], [0.8, 0.8], [1, 0]])
    faces, tried = hull(corners)[1], np.array([[1, 0], [0, 1], [0.5, 0.5], [0.2, 0.8]])
    np.testing.assert_allclose(open_faces(corners, faces, tried, 0.01), [[0.8, 0.2]])
    assert not len(open_faces(corners, faces, tried, 0.2))

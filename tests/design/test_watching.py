"""The callback, the time limit, the value at the end, and what an ascent says of itself."""

import itertools
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import autograd.numpy as anp
import numpy as np
import pytest
from support import UNIT, XY, channel, copy, gain

import igref
from igref import ComplexNormal, Mean

BOX = igref.Box({"eta": (-1, 2)})
SHORT = dict(constraint=BOX, step_size=0.2, max_steps=2, rng=0)


def stop_at(count, seen):
    def callback(step):
        seen.append(step)
        if len(seen) == count:
            raise StopIteration

    return callback


def test_the_callback_sees_the_history_and_the_result_has_its_value():
    seen = []
    best = igref.maximize(channel(gain, UNIT), {"eta": 1}, XY, callback=seen.append, **SHORT)
    assert seen == list(best.history) and len(seen) == 3
    truth = np.log1p(best.params["eta"] ** 2) / 2
    assert float(best.value) == pytest.approx(truth) and f"{best.value:.3f}" == f"{truth:.3f}"
    assert f"{best.value}" == str(best.value)
    assert str(best).startswith(f"gained {best.history[-1].progress:.6g} nats in 3 steps, stopped")


def test_the_callback_ends_all_runs_alike_with_and_without_an_executor():
    found, count = [], 5  # the second step of the first restart
    with ThreadPoolExecutor(1) as threads:
        for executor in (None, threads):
            seen = []
            options = dict(SHORT, restarts=2, executor=executor, callback=stop_at(count, seen))
            found.append((igref.maximize(channel(gain), {"eta": 0.1}, XY, **options), seen))
    (best, seen), other = found
    assert (best, seen) == other and len(seen) == count and best.stopped == "callback"
    assert abs(best.params["eta"]) == max(abs(step.params["eta"]) for step in seen)


def test_the_time_limit_holds_for_all_runs_together(monkeypatch):
    clock = SimpleNamespace(time=lambda: len(seen))  # one second for each step
    for module in ("monitor", "maximize"):
        monkeypatch.setattr(f"igref.design.{module}.time", clock)
    seen = []
    options = dict(SHORT, restarts=3, callback=seen.append, max_seconds=4)
    best = igref.maximize(channel(gain), {"eta": 1.5}, XY, **options)
    assert len(seen) == 4 and best.stopped == "time" and best.value is None
    assert list(best.history) == seen[:3]


def test_a_run_that_is_cut_short_in_a_dip_returns_its_best_step():
    hill = Mean(lambda p, x: 0 * x - p["a"] ** 2, "X")
    options = dict(step_size=1.5, callback=stop_at(2, []), rng=0)
    assert igref.maximize(channel(copy), {"a": 1}, hill, **options).params == {"a": 1}


@pytest.mark.parametrize("option", [{"callback": 1}, {"max_seconds": 0}])
def test_bad_options(option):
    with pytest.raises((TypeError, ValueError), match=f"{next(iter(option))} must be"):
        igref.maximize(channel(), {"eta": 1}, XY, **option)


def test_a_large_array_prints_as_one_row():
    params = {"W": np.tile([-1.0, 7.0], (10, 2)), "z": np.full(20, 3 + 4j), "b": np.array([1, 2])}
    rows = str(igref.Optimum(params, (), "steps")).splitlines()[2:]
    assert [" ".join(row.split()) for row in rows] == [
        "W (10×4) -1 to 7, rms 5",
        "z (20) modulus 5 to 5, rms 5",
        "b[0] 1",
        "b[1] 2",
    ]


def test_only_an_estimate_of_one_number_is_a_float():
    assert float(igref.Estimate({"a": 0.25}, {"a": 0.0})) == 0.25
    with pytest.raises(TypeError, match="holds 2 real numbers"):
        float(igref.Estimate({"a": np.ones(2)}, {"a": np.zeros(2)}))


def test_a_forgotten_noise_level_is_named_while_the_ascent_runs():
    dag, steps = channel(copy, igref.Normal(std="s")), []
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(igref.AccuracyWarning, match="'s' fell toward zero.*fixed='s'"):
            igref.maximize(dag, {"s": 0.5}, XY, callback=steps.append, rng=0)
    assert len(steps) < 12


def test_growth_toward_a_bound_is_no_runaway():
    logarithm = Mean(lambda p, x: 0 * x + anp.log(p["a"]), "X")
    with pytest.warns(igref.AccuracyWarning, match="'a' grew"):
        igref.maximize(channel(copy), {"a": 1}, logarithm, callback=stop_at(20, []), rng=0)
    best = igref.maximize(channel(copy), {"a": 1}, logarithm, constraint=igref.Ball(400), rng=0)
    assert best.params["a"] == pytest.approx(20) and best.stopped == "converged"


def test_a_real_start_in_a_complex_system_is_named_unless_it_is_a_phase():
    def beam(weights):
        paths = np.array([1, 1 + 1j])
        noise = ComplexNormal(var=1.0)
        return channel(lambda p, x: x * anp.sum(weights(p["w"]) * paths), noise, noise)

    options = dict(constraint=igref.Ball(1), step_size=0.01, max_steps=1, rng=0)
    with pytest.warns(igref.AccuracyWarning, match="'w' stayed real.*add 0j"):
        igref.maximize(beam(lambda w: w), {"w": [0.6, 0.8]}, XY, **options)
    phases = igref.maximize(beam(lambda w: anp.exp(1j * w)), {"w": [0.6, 0.8]}, XY, **options)
    assert not phases.diagnosis.doubts


def test_an_ascent_that_the_graph_holds_back_is_not_converged():
    """The objective rises to a + b = 1, where the graph ends, and would go on along that line."""
    tilted = Mean(lambda p, x: 0 * x * anp.sqrt(1 - p["a"] - p["b"]) + 2 * p["a"] + p["b"], "X")
    with pytest.warns(igref.AccuracyWarning, match="stalled"):
        best = igref.maximize(channel(copy), {"a": -1, "b": 1}, tilted, rng=0)
    assert best.stopped == "stalled" and best.history[-1].progress > 1


def test_a_projection_that_fails_on_the_way_returns_the_progress():
    calls = itertools.count()
    broken = []
    cost = igref.Cost(lambda p: p["eta"] ** 2 + 100 * len(broken), 9)

    def callback(step):
        broken.extend([True] * (next(calls) == 2))

    with pytest.warns(igref.AccuracyWarning, match="stalled.*found no parameters"):
        best = igref.maximize(channel(gain), {"eta": 1}, XY, constraint=cost, callback=callback)
    assert best.stopped == "stalled" and len(best.history) == 3 and best.params["eta"] > 1.1

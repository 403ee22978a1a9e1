"""A steep but continuous stretch of a path counts in full, however narrow."""

import autograd.numpy as anp
import numpy as np
import pytest
from support import UNIT, XY, channel, gain

import igref
from igref.estimate.pieces import smooth_pieces
from igref.estimate.problem import prepare


def ramp(p):
    return anp.clip(100 * (p["g"] - 1.234), 0, 1)


def soft_step(p):
    return 0.1 * anp.tanh((p["g"] - 0.777) / 1e-4)


def gained(step):
    ends = [{"g": 0.5}, {"g": 2.0}]
    before, after = (np.log1p((p["g"] + step(p)) ** 2) / 2 for p in ends)
    return channel(lambda p, x: (p["g"] + step(p)) * x, UNIT), ends, after - before


def test_a_path_over_a_steep_stretch():
    dag, ends, truth = gained(soft_step)
    found = igref.path_integral(dag, *ends, XY, rng=0)
    assert found.value == pytest.approx(truth, abs=0.003) and found.error >= 0.001


def test_a_path_that_one_cut_makes_smooth_keeps_a_small_error():
    found = igref.path_integral(channel(gain, UNIT), {"eta": 0}, {"eta": 8}, XY, rng=0)
    assert found.value == pytest.approx(np.log(65) / 2, abs=1e-4) and found.converged


@pytest.mark.parametrize("step", [ramp, soft_step])
def test_an_ascent_over_a_steep_stretch(step):
    dag, (start, _), truth = gained(step)
    best = igref.maximize(dag, start, XY, constraint=igref.Box({"g": (0, 2)}), rng=0)
    assert best.history[-1].progress == pytest.approx(truth, abs=0.01)


def test_a_path_that_gains_all_at_its_very_start():
    binary = channel(gain, UNIT, igref.Choice([-1.0, 1.0]))
    total = igref.path_integral(binary, {"eta": 0}, {"eta": 1000}, XY, rng=0, max_effort=0.25)
    assert total.value == pytest.approx(np.log(2), abs=0.003)


def test_a_steep_mean():
    cost = igref.Mean(lambda p, x: 0 * x + soft_step(p), "X")
    dag = channel(lambda p, x: x)
    found = igref.path_integral(dag, {"g": 0.5}, {"g": 2.0}, cost, rng=0, max_effort=0.1)
    assert found.value == pytest.approx(0.2, abs=0.003)


@pytest.mark.parametrize(
    "f",
    [
        lambda p, x: anp.tanh(p["eta"] * x),
        lambda p, x: anp.maximum(x - p["eta"], 0),
        lambda p, x: anp.sin(20 * p["eta"] * x),
    ],
)
def test_an_ordinary_path_stays_whole(f):
    assert smooth_pieces(prepare(channel(f), {"eta": 0.0}, XY), np.ones(1), 32) == [(0, 1)]

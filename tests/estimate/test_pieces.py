"""The search for steep stretches, the rule on each piece, and both in an ascent's progress."""

import autograd.numpy as anp
import numpy as np
import pytest
from support import UNIT, XY, channel, copy

import igref
from igref.estimate.path.pieces import MOST_PIECES, integrate, smooth_pieces
from igref.estimate.problem import prepare


def ramp(g):
    return anp.clip(100 * (g - 1.234), 0, 1)


def soft_step(g):
    return 0.1 * anp.tanh((g - 0.777) / 1e-4)


def stairs(count):
    return lambda g: anp.mean(anp.tanh((g - np.linspace(0.6, 1.9, count)) / 1e-3))


def one_step(step):
    """The ascent of g + step(g), straight from g = 0.5 to 2."""
    height = igref.Mean(lambda p, x: 0 * x + p["g"] + step(p["g"]), "X")
    options = dict(constraint=igref.Box({"g": (0, 2)}), step_size=9, max_steps=1, rng=0)
    return igref.maximize(channel(copy), {"g": 0.5}, height, **options)


def test_each_rule_uses_the_points_of_the_last_and_no_end():
    seen = []
    found = integrate(lambda t: seen.append(t) or np.exp(5 * t), 1e-3)
    assert found.value == pytest.approx(np.expm1(5) / 5, rel=1e-10) and found.settled
    assert sorted(seen) == list(found.weights) and 0 < min(seen) < max(seen) < 1


def test_a_rule_that_does_not_settle_says_so():
    assert not integrate(lambda t: t**-0.9, 1e-3).settled


@pytest.mark.parametrize(
    "f",
    [
        lambda p, x: anp.tanh(p["eta"] * x),
        lambda p, x: anp.maximum(x - p["eta"], 0),
        lambda p, x: anp.sin(20 * p["eta"] * x),
    ],
)
def test_an_ordinary_path_stays_whole(f):
    assert smooth_pieces(prepare(channel(f), {"eta": 0.5}, XY), np.full(1, 1.5), 32) == [(0, 1)]


@pytest.mark.parametrize(
    "f",
    [lambda p, x: (1 + ramp(p["g"])) * x, lambda p, x: anp.sin(x + ramp(p["g"]))],
    ids=["in its spread alone", "in its shape"],
)
def test_a_steep_stretch_shows_in_the_output(f):
    problem = prepare(channel(f, igref.Normal(std=1e-6)), {"g": 0.0}, XY)
    pieces = np.array(smooth_pieces(problem, np.array([2.0]), 16))
    assert np.abs(2 * pieces - 1.234).min() < 0.002 and len(pieces) < MOST_PIECES


def test_a_steep_stretch_shows_in_a_symbol_that_is_not_sent_at_the_start():
    def f(p, x):
        return x * (1 + ramp(p["g"]))

    dag = channel(f, UNIT, igref.Choice([0.0, 1.0], "p"))
    problem = prepare(dag, {"g": 0.0, "p": [1.0, 0.0]}, XY)
    pieces = np.array(smooth_pieces(problem, np.array([2.0, 0.5, 0.5]), 16))
    assert np.abs(2 * pieces - 1.234).min() < 0.002


@pytest.mark.parametrize("step", [soft_step, anp.log], ids=["steep", "only bent"])
def test_an_ascent_over_a_steep_stretch(step):
    gain = 1.5 + step(2.0) - step(0.5)
    assert one_step(step).history[-1].progress == pytest.approx(gain, abs=0.003)


def test_an_ascent_owns_up_when_the_search_gives_up(monkeypatch):
    # So that one cut is too many.
    for module in ("estimate.path.pieces", "design.ascent"):
        monkeypatch.setattr(f"igref.{module}.MOST_PIECES", 3)
    with pytest.warns(igref.AccuracyWarning, match="recorded progress may be wrong"):
        assert one_step(soft_step).diagnosis.doubts


def test_steps_that_hide_one_another_are_found():
    problem = prepare(channel(lambda p, x: (2 + stairs(3)(p["g"])) * x, UNIT), {"g": 0.5}, XY)
    pieces = 0.5 + 1.5 * np.array(smooth_pieces(problem, np.array([2.0]), 16))
    around = pieces[np.searchsorted(pieces[:, 1], [0.6, 1.25, 1.9])]
    assert np.diff(around).max() < 0.02


def test_the_search_gives_up_on_a_long_staircase():
    problem = prepare(channel(lambda p, x: (2 + stairs(30)(p["g"])) * x, UNIT), {"g": 0.5}, XY)
    assert len(smooth_pieces(problem, np.array([2.0]), 16)) >= MOST_PIECES

"""A path integral counts a steep stretch in full, however narrow, and its error is honest."""

import autograd.numpy as anp
import numpy as np
import pytest
from support import UNIT, channel, copy

import igref
from igref.estimate.measurement import Error, Measurement, Tolerance
from igref.estimate.path.estimator import _summed


def rise(height, **options):
    """The integral of height(g) from g = 0 to 1."""
    mean = igref.Mean(lambda p, x: 0 * x + height(p["g"]), "X")
    return igref.path_integral(
        channel(copy), {"g": 0}, {"g": 1}, mean, rng=0, max_effort=0.01, **options
    )


def test_a_path_that_one_cut_makes_smooth_keeps_a_small_error():
    found = rise(lambda g: anp.log1p(64 * g**2) / 2)
    assert found.value == pytest.approx(np.log(65) / 2, abs=1e-4) and found.converged


def test_a_path_in_probabilities_alone():
    """The weights turn from (1, 0) to nearly equal before the first point of any rule."""
    dag, mean = channel(copy, UNIT, igref.Choice([0, 1], "p")), igref.Mean(lambda p, x: x, "X")
    found = igref.path_integral(dag, {"p": [1e-5, 0]}, {"p": [1, 1]}, mean, rng=0, max_effort=0.01)
    assert abs(found.value - 0.5) < found.error and 0.001 <= found.error < 0.003


@pytest.mark.parametrize("limit", ["path.estimator.MOST_PIECES", "path.pieces.MOST_POINTS"])
def test_a_path_that_is_too_sharp_says_so(limit, monkeypatch):
    monkeypatch.setattr(f"igref.estimate.{limit}", 1)
    with pytest.warns(igref.AccuracyWarning, match="changes too sharply"):
        rise(anp.exp)


def test_the_rules_gap_is_in_the_error(monkeypatch):
    monkeypatch.setattr("igref.estimate.path.estimator.smooth_pieces", lambda *_: [(0.0, 1.0)])
    found = rise(lambda g: anp.abs(g - 0.3) ** 1.5, atol=0.1)
    assert 1e-6 < abs(found.value - (0.7**1.5 - 0.3**1.5)) < 4 * found.error


def test_biases_add_up_and_sampling_errors_average_out():
    error = Error(sampling=np.array([0.04]), fitting=np.array([0.03]))
    point = Measurement(np.array([2.0]), {"draws": error})
    total = _summed(np.full(16, 1 / 16), [point] * 16, 0.0, Tolerance(atol=0.02))
    assert total.value == pytest.approx(2) and total.error == pytest.approx((0.01, 0.03))
    assert not total.converged

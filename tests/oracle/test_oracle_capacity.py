import numpy as np
import pytest
from scipy import optimize

import oracle
from oracle import classical


@pytest.mark.parametrize("peak, capacity", [(1.5, 0.5267773), (2.5, 0.7750208)])
def test_capacity_under_a_peak_limit(peak, capacity):
    points = np.linspace(-peak, peak, 5)
    best = classical.blahut_arimoto(points, 1.0, atol=1e-7)
    assert best.value == pytest.approx(capacity, abs=2e-7) and best.probs[1] < 1e-4
    assert oracle.constellation_mi(points, 1.0, best.probs).value == pytest.approx(best.value)


def test_shaped_pam_under_a_power_limit():
    def loss(spacing):
        points = spacing * np.arange(-7, 8, 2)
        return -classical.blahut_arimoto(points, 10**-0.6, points**2, 1.0, atol=1e-7).value

    best = optimize.minimize_scalar(loss, bounds=(0.22, 0.4), options={"xatol": 1e-4})
    assert -best.fun == pytest.approx(1.402564, abs=2e-6)


def test_complex_water_filling_is_the_textbook_sum():
    channel = np.array([[2j, 0], [0, 1]]) @ np.array([[1, 1j], [1j, 1]]) / np.sqrt(2)
    truth = np.log(4 * 1.625) + np.log(1.625)  # the level is (2 + 1/4 + 1) / 2
    assert classical.complex_water_filling(channel, 2.0) == pytest.approx(truth)


@pytest.mark.parametrize(
    "distortion, levels", [(0.3, [0.1] * 3), (1.2, [0.5, 0.5, 0.2]), (4, [2, 1, 0.2])]
)
def test_reverse_water_filling(distortion, levels):
    truth = np.log(np.divide([2, 1, 0.2], levels)).sum() / 2
    assert classical.reverse_water_filling([2, 1, 0.2], distortion) == pytest.approx(truth)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"std": 0}, "above zero"),
        ({"budget": 1}, "both"),
        ({"costs": [2, 2], "budget": 1}, "raise"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(oracle.ModelError, match=message):
        classical.blahut_arimoto([-1, 1], **{"std": 1.0, **options})

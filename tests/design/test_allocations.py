"""On a concave problem, "converged" means the optimum, however the problem is written."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import event, example, given
from hypothesis import strategies as st
from support import XY, channel, examples

import igref
from oracle import classical

SHORTFALL = 0.001  # nats


def allocate(form, gains, start, total, is_complex=False, cap=np.inf):
    """The powers that `maximize` gives parallel channels with unit noise, and their information."""
    law, exponent = igref.ComplexNormal if is_complex else igref.Normal, 1 + (form == "amplitudes")
    signal = {
        "powers": lambda p, x: anp.sqrt(p["t"]) * gains * x,
        "amplitudes": lambda p, x: p["t"] * gains * x,
        "variances": lambda p, x: gains * x,
    }[form]
    dag = channel(signal, law(var=1.0), law(var="t" if form == "variances" else 1.0), len(gains))
    limits = [
        igref.Ball(total) if form == "amplitudes" else igref.Simplex(total),
        igref.Box({"t": (0, cap ** (1 / exponent))}),
    ]
    best = igref.maximize(dag, {"t": start ** (1 / exponent)}, XY, constraint=limits, rng=0)
    powers = best.params["t"] ** exponent
    assert best.stopped == "converged"
    assert powers.sum() <= total * (1 + 1e-6) and powers.max() <= cap * (1 + 1e-6)
    return np.log1p(gains**2 * powers).sum() / (1 if is_complex else 2)


@examples(2, shrink=False)
@given(
    form=st.sampled_from(["powers", "amplitudes", "variances"]),
    # Each carrier's gain in decades, and its part of the start.
    carriers=st.lists(st.tuples(st.floats(-2, 2), st.integers(0, 3)), min_size=2, max_size=7),
    total=st.floats(0.3, 30),
    is_complex=st.booleans(),
)
@example("powers", [(0.45, 1), (0.15, 1), (-0.15, 1), (-0.85, 1)], 4.0, True)
@example("variances", [(-1, 1), (1, 0), (0, 0)], 3.0, False)
def test_the_ascent_reaches_water_filling(form, carriers, total, is_complex):
    event(form)
    decades, parts = np.transpose(carriers)
    gains, parts = 10.0**decades, parts if parts.any() else parts + 1
    filling = classical.complex_water_filling if is_complex else classical.water_filling
    reached = allocate(form, gains, total * parts / parts.sum(), total, is_complex)
    assert reached == pytest.approx(filling(np.diag(gains), total), abs=SHORTFALL)


def test_caps_under_a_total():
    """The strong carrier takes its cap, and the weak ones fill with the rest."""
    gains = np.array([30.0, 0.3, 0.28, 0.02])
    best = np.log1p(900 * 2) / 2 + classical.water_filling(np.diag(gains[1:]), 2)
    reached = allocate("amplitudes", gains, np.array([0, 0, 2.0, 2.0]), 4.0, cap=2.0)
    assert reached == pytest.approx(best, abs=SHORTFALL)


def test_a_root_has_an_edge_at_either_bound():
    """Power splitting: all of it belongs on the first path, where √(1 - t) has no derivative."""
    dag = channel(lambda p, x: x * anp.array([anp.sqrt(p["t"]), anp.sqrt(1 - p["t"]) / 2]))
    best = igref.maximize(dag, {"t": 0.0}, XY, constraint=igref.Box({"t": (0, 1)}), rng=0)
    assert best.stopped == "converged" and 0.999 < best.params["t"] < 1

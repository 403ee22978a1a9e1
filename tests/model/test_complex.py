"""Complex signals, against closed forms and against the same systems written as real ones."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.extend import defvjp, primitive
from hypothesis import given, settings
from hypothesis import strategies as st
from support import HALF, XY, channel, copy, gain

import igref
import oracle
from igref import ComplexNormal
from oracle import classical, systems

UNIT = ComplexNormal(var=1.0)


def complex_matrix(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def precoded(h, noise):
    return channel(lambda p, x: anp.dot(x, anp.dot(h, p["F"]).T), noise, UNIT, dim=h.shape[1])


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3))
def test_the_mimo_gradient_under_coloured_noise(seed, rows, columns):
    rng = np.random.default_rng(seed)
    h, f, root = (complex_matrix(rng, *s) for s in [(rows, columns), (columns,) * 2, (rows,) * 2])
    noise = root @ root.conj().T + 0.1 * np.eye(rows)
    dag, total = precoded(h, ComplexNormal(cov=noise)), noise + h @ f @ (h @ f).conj().T
    g = igref.information_gradient(dag, {"F": f}, XY, rng=0)
    np.testing.assert_allclose(
        g.value["F"], 2 * h.conj().T @ np.linalg.solve(total, h @ f), atol=1e-9
    )
    assert (g.error["F"].real > 0).all() and (g.error["F"].imag > 0).all()
    truth = np.linalg.slogdet(total)[1] - np.linalg.slogdet(noise)[1]
    assert igref.mutual_information(dag, {"F": f}, XY, rng=0).value == pytest.approx(truth)


def test_samples_are_circular_with_the_given_covariance():
    cov = np.array([[2, 1j], [-1j, 1]])
    values = channel(copy, ComplexNormal(std=[0, 2]), ComplexNormal(cov=cov)).sample(
        {}, 10**5, rng=0
    )
    x, noise = values["X"], values["Y"] - values["X"]
    np.testing.assert_allclose(x.T @ x.conj() / len(x), cov, atol=0.03)
    np.testing.assert_allclose(x.T @ x / len(x), 0, atol=0.03)
    np.testing.assert_allclose(np.mean(abs(noise) ** 2, axis=0), [0, 4], atol=0.06)


def test_complex_points_are_the_real_plane():
    points = complex_matrix(np.random.default_rng(0), 4)
    real = systems.constellation(np.c_[points.real, points.imag], 0.5)
    dag = channel(copy, ComplexNormal(var=0.5), igref.Choice("points"))
    g = igref.information_gradient(dag, {"points": points}, XY, rng=0)
    np.testing.assert_allclose(
        g.value["points"], oracle.solve(real).gradient["points"] @ [1, 1j], atol=1e-3
    )
    assert "points[0].imag" in repr(g)


def test_a_real_detector_of_a_complex_signal():
    dag = channel(lambda p, x: anp.tanh(anp.real(p["h"] * x)), HALF, ComplexNormal(var=2))
    g = igref.information_gradient(dag, {"h": 0.6 + 0.8j}, XY, rng=0)
    assert g.value["h"] == pytest.approx(0.25256298 * (0.6 + 0.8j), rel=0.003)


def test_water_filling_in_a_complex_covariance(monkeypatch):
    monkeypatch.setattr("igref.design.run.PERTURBATIONS", 0)  # the problem is concave
    h = complex_matrix(np.random.default_rng(1), 2, 2)
    dag = channel(lambda p, x: anp.dot(x, h.T), UNIT, ComplexNormal(cov="S"))
    start = {"S": 0.2 * np.eye(2, dtype=complex)}
    limit = igref.Cost(lambda p: anp.trace(p["S"]), 0.5)
    best = igref.maximize(dag, start, XY, constraint=limit, tolerance=1e-3, rng=0)
    reached = igref.mutual_information(dag, best.params, XY, rng=0).value
    assert reached == pytest.approx(classical.complex_water_filling(h, 0.5), abs=0.002)


def test_annealing_a_complex_output():
    """The noisier copy has the noise 1 + 2, so the first step follows 2η/(3 + |η|²)."""
    dag, step = channel(gain, UNIT, UNIT), {"step_size": 0.1, "max_steps": 1}
    history = igref.maximize(dag, {"eta": 1j}, XY, anneal=[1], rng=0, **step).history
    assert history[1].params["eta"] == pytest.approx(1.05j, abs=0.003)


def test_a_path_from_a_real_zero():
    mi = igref.path_integral(channel(gain, UNIT, UNIT), {"eta": 0}, {"eta": 1 + 1j}, XY, rng=0)
    assert mi.value == pytest.approx(np.log(3), abs=1e-3)


def test_a_box_bounds_both_parts():
    assert igref.Box({"h": (-1, 1)}).project({"h": 3 - 0.5j}) == {"h": 1 - 0.5j}
    assert igref.Box({"h": (0j, 1 + 2j)}).project({"h": 3 + 3j}) == {"h": 1 + 2j}


def test_calibration_from_complex_outputs():
    dag = channel(lambda p, x: x + p["offset"], UNIT, UNIT)
    y = dag.sample({"offset": 0.3 - 0.6j}, 5000, rng=0)["Y"]
    fit = igref.calibrate(
        dag, {"offset": 0j}, y, bounds={"offset": (-1, 1)}, method="moments", rng=0
    )
    assert fit.params["offset"] == pytest.approx(y.mean(), abs=0.01)


def test_a_missing_conjugate_in_a_derivative_is_found():
    conjugate = primitive(np.conj)
    defvjp(conjugate, lambda y, x: lambda v: v)
    with pytest.raises(ValueError, match="derivative of node 'Y' is wrong"):
        dag = channel(lambda p, x: conjugate(p["h"] * x), UNIT, UNIT)
        igref.information_gradient(dag, {"h": 1j}, XY)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: ComplexNormal(cov=[[1, 1j], [1j, 1]]), "Hermitian"),
        (lambda: ComplexNormal(var=1j), "var= is complex"),
        (lambda: igref.Simplex().project({"p": [1j, 1]}), "'p' is complex"),
        (lambda: igref.Cost(lambda p: p["h"] ** 2, 1).project({"h": 1 + 1j}), "cost is complex"),
        (
            lambda: igref.calibrate(
                channel(), {"eta": 1}, np.arange(300) * 1j, bounds={"eta": (0, 2)}
            ),
            "'Y' is real",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()

"""Quadrature and finite differences, against known answers and the linear closed form."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from scipy import integrate, special, stats

import oracle
from oracle import systems
from oracle._model.build import model, node
from oracle._quadrature.models import Quadrature
from oracle.strategies import linear_models


@pytest.mark.parametrize(
    ("system", "mi", "gradient"),
    [
        (systems.tanh_channel(0.5), 0.263049848, [0.58345001]),
        (systems.tanh_channel(1), 0.463507606, [0.25256298]),
        (systems.tanh_channel(3), 0.620317168, [0.01718574]),
        (systems.tanh_channel(1, 0.1), 1.680430002, [0.107013]),
        (systems.tanh_cascade(), 0.645510230, [0.23464284, 0.01925118]),
    ],
)
def test_known_answers(system, mi, gradient):
    answer = oracle.solve(system)
    assert answer.mi == pytest.approx(mi, abs=1e-9)
    assert list(answer.gradient.values()) == pytest.approx(gradient, abs=1e-7)
    assert max(answer.error["gradient"].values()) < 1e-7 and answer.method == "quadrature"


@settings(max_examples=25)
@given(linear_models(max_nodes=3, max_dim=1))
@example(systems.multipath(0.7, 0.0))
@example(systems.multipath(0.7, 1.3) | {"query": {"a": ["V1"], "b": ["Y"], "given": ["V2"]}})
def test_quadrature_agrees_with_the_closed_form_within_its_error(system):
    quadrature, exact = Quadrature(oracle.load_model(system)), oracle.solve(system)
    mi, gradient = quadrature.mi({}), oracle.finite_difference(quadrature.mi, system["params"])
    assert abs(mi.value - exact.mi) <= mi.error + exact.error["mi"] + 1e-15
    for name, value in exact.gradient.items():
        assert np.all(abs(gradient.value[name] - value) <= gradient.error[name])


@pytest.mark.parametrize("weight", [[[1.0, 0.0], [0.0, 0.5]], [[0.8, 0.3], [0.0, 0.0]]])
@pytest.mark.parametrize("cov", [[[1.0, 0.0], [0.0, 1.0]], [[1.0, 0.4], [0.4, 0.7]]])
def test_rotated_outputs_and_correlated_noise_match_the_closed_form(weight, cov):
    source = node("X", None, None, 2, noise={"cov": cov})
    system = model({"W": weight}, [source, node("Y", {"X": "W"}, None, 2, noise={"cov": cov})])
    found = oracle.finite_difference(Quadrature(oracle.load_model(system)).mi, system["params"])
    np.testing.assert_allclose(found.value["W"], oracle.solve(system).gradient["W"], atol=1e-8)


def test_an_orthogonal_mix_is_the_sum_of_its_channels_either_way_round():
    system = systems.mixed_tanh(4) | {"query": {"a": ["Y"], "b": ["X"]}}
    parts = [oracle.solve(systems.tanh_channel(eta)) for eta in system["params"]["eta"]]
    answer = oracle.solve(system)
    assert answer.mi == pytest.approx(sum(part.mi for part in parts), abs=1e-10)
    assert answer.gradient["eta"] == pytest.approx([part.gradient["eta"] for part in parts])


def test_noiseless_nodes_can_be_queried_when_they_hide_nothing():
    nodes = [
        node("X"),
        node("U", {"X": "w"}, None, activation="sin"),
        node("V", {"U": 1.0}, 0.5),
        node("Y", {"V": 2.0}, None, activation="tanh"),
    ]
    answer = oracle.solve(model({"w": 1.0}, nodes, ["U"]))
    assert answer.mi == pytest.approx(oracle.channel_mi(np.sin, 0.5).value, abs=1e-10)
    nodes[2]["inputs"]["X"] = 1.0  # Now Y depends on more of X than U reveals.
    with pytest.raises(oracle.Unsupported, match="'U'"):
        oracle.solve(model({"w": 1.0}, nodes, ["U"]))


def test_units_and_offsets_change_nothing():
    nodes = [
        node("X", std=1e-6, bias=1e-3),
        node("U", {"X": 1e6}, None, bias="b", activation="tanh"),
        node("Y", {"U": "g"}, 5e-7, bias=100.0),
    ]
    answer = oracle.solve(model({"b": -1000.0, "g": 1e-6}, nodes))
    slope = oracle.finite_difference(
        lambda p: oracle.channel_mi(lambda x: p["g"] * np.tanh(x), 0.5), {"g": 1}
    )
    assert answer.mi == pytest.approx(0.463507606, abs=1e-9)
    assert answer.gradient == pytest.approx({"b": 0, "g": slope.value["g"] * 1e6}, 1e-7, 1e-8)


def test_constellations():
    std = np.sqrt(0.05)
    assert oracle.constellation_mi(systems.qam(16), std).value == pytest.approx(2.193078, abs=1e-6)
    rail = oracle.constellation_mi(np.unique(systems.qam(16)), std)
    assert oracle.solve(systems.constellation(systems.qam(16), std)).mi == pytest.approx(
        2 * rail.value, abs=1e-10
    )
    far_apart = oracle.constellation_mi([0, 1, 5], 1e-4, [0.5, 0.25, 0.25])
    assert far_apart.value == pytest.approx(1.5 * np.log(2), abs=1e-10)


def test_the_gradient_of_binary_signalling_is_its_mmse():
    """dI/dg = g mmse(g^2) for Y = g X + N, by Guo, Shamai and Verdú."""
    nodes = [node("X", std=None, points=[[-1], [1]]), node("Y", {"X": "g"})]
    mmse = 1 - stats.norm.expect(lambda z: np.tanh(0.8**2 + 0.8 * z))
    assert oracle.solve(model({"g": 0.8}, nodes)).gradient["g"] == pytest.approx(0.8 * mmse)


def laplace_plus_normal(y):
    return sum(np.exp(0.5 - s * y + special.log_ndtr(s * y - 1)) for s in (1, -1)) / 2


@pytest.mark.parametrize(
    ("noise", "source", "density"),
    [
        (stats.cauchy(0, 0.3), None, lambda y: special.voigt_profile(y, 1, 0.3)),
        (stats.laplace(), None, laplace_plus_normal),
        (stats.norm(), stats.laplace(), laplace_plus_normal),
        (stats.norm(), stats.uniform(-1, 2), lambda y: np.diff(special.ndtr([-y - 1, 1 - y])) / 2),
    ],
)
def test_other_laws_match_the_entropy_of_their_known_sum(noise, source, density):
    entropy = 2 * integrate.quad(lambda y: special.entr(density(y)).item(), 0, np.inf)[0]
    found = oracle.channel_mi(lambda x: x, noise, source)
    assert abs(found.value - (entropy - noise.entropy())) <= found.error + 1e-8
    assert found.error < 1e-5


def test_python_cascades_and_macs():
    cascade = oracle.cascade_mi(np.tanh, 0.3, lambda v, x: np.tanh(1.5 * v), 0.2)
    assert cascade.value == pytest.approx(0.645510230, abs=1e-9)
    skip = oracle.cascade_mi(lambda x: x, 1.0, lambda v, x: v + 2 * x, 1.0)
    assert skip.value == pytest.approx(np.log1p(9 / 2) / 2, abs=1e-9)
    rates = oracle.mac_mi(lambda x1, x2: x1 + 2 * x2, 1.0)
    assert [rate.value for rate in rates] == pytest.approx(np.log([2, 5, 6]) / 2, abs=1e-9)


@pytest.mark.parametrize("corner", [-1.0, 0.0, 0.37])
def test_a_kink_is_resolved_within_the_stated_error(corner):
    def density(y):
        """Of max(X, corner) + N(0, 1): an atom and a truncated Gaussian, each blurred."""
        above = stats.norm.pdf(y, scale=np.sqrt(2)) * special.ndtr((y / 2 - corner) * np.sqrt(2))
        return special.ndtr(corner) * stats.norm.pdf(y - corner) + above

    y, width = np.linspace(-15, 15, 601, retstep=True)
    exact = special.entr(density(y)).sum() * width - stats.norm.entropy()
    found = oracle.channel_mi(lambda x: np.maximum(x, corner), 1.0)
    assert abs(found.value - exact) <= found.error < 1e-6


def test_what_cannot_be_resolved_is_refused():
    with pytest.raises(oracle.Unsupported, match="table of more than"):
        oracle.channel_mi(lambda x: x, stats.cauchy(), stats.cauchy())
    dense = [node("X", dim=6), node("Y", {"X": "W"}, 0.5, 6, activation="tanh")]
    with pytest.raises(oracle.Unsupported, match="table of more than"):
        oracle.solve(model({"W": np.ones((6, 6)) + np.eye(6)}, dense), method="exact")
    with pytest.raises(oracle.ModelError, match="NaN"):
        oracle.channel_mi(lambda x: np.where(x > 3, np.nan, x), 1.0)
    with pytest.raises(oracle.ModelError, match="noise must be a positive"):
        oracle.channel_mi(np.tanh, 0.0)


@pytest.mark.parametrize(
    ("function", "at", "slope"),
    [
        (lambda x: np.log(x).sum(), [1e-6, 1.0], [1e6, 1.0]),
        (lambda x: np.tanh(1e6 * x), 0.0, 1e6),
        (lambda x: np.exp(x), 1e-17, 1.0),
        (lambda x: np.sin(x), 1000.0, np.cos(1000.0)),
    ],
)
def test_finite_differences_find_their_own_step(function, at, slope):
    found = oracle.finite_difference(lambda p: function(p["x"]), {"x": at})
    assert np.all(abs(found.value["x"] - slope) <= found.error["x"])
    assert np.all(found.error["x"] <= 1e-5 * np.abs(slope))


@pytest.mark.parametrize("function", [abs, np.sign, lambda x: float(x != 0)])
def test_finite_differences_refuse_kinks_and_jumps(function):
    with pytest.raises(oracle.Unsupported, match="'x'"):
        oracle.finite_difference(lambda p: function(p["x"]), {"x": 0.0})


@pytest.mark.parametrize(
    ("function", "at", "slope"),
    [
        (lambda x: np.sin(np.float32(x)), 1.0, np.cos(1.0)),
        (lambda x: np.sin(float(np.float32(x))), 30.0, np.cos(30.0)),
        (lambda x: np.float32(100 + x**2), 0.7, 1.4),
        (lambda x: x * float(np.exp(np.float32(x))), 0.3, 1.3 * np.exp(0.3)),
        (lambda x: np.exp(np.float32(x)).sum(), [0.0, 1.0], [1.0, np.e]),
    ],
)
def test_finite_differences_allow_for_single_precision(function, at, slope):
    found = oracle.finite_difference(lambda p: function(p["x"]), {"x": at})
    assert np.all(abs(found.value["x"] - slope) <= found.error["x"])
    assert np.all(found.error["x"] <= 0.02 * np.abs(slope))


def test_the_edge_of_a_flat_stretch_is_not_taken_for_rounding():
    found = oracle.finite_difference(lambda p: max(p["x"] - 1.001, 0.0), {"x": 1.0})
    assert found.value["x"] == 0 and found.error["x"] < 1e-9


def test_a_channel_in_single_precision():
    def mi(p):
        return oracle.channel_mi(lambda x: np.tanh(np.float32(p["eta"]) * x), 0.5)

    found = oracle.finite_difference(mi, {"eta": 1.0})
    assert abs(found.value["eta"] - 0.25256298) <= found.error["eta"] < 1e-4


def test_a_narrow_spike_is_resolved():
    found = oracle.channel_mi(lambda x: x + 10 * np.exp(-(((x - 0.7) / 0.003) ** 2)), 0.3)
    assert found.value == pytest.approx(1.26583, abs=1e-5)


def test_gauss_hermite_is_not_enough_on_a_steep_channel():
    y, (x, weights) = np.linspace(-2, 2, 4001), np.polynomial.hermite_e.hermegauss(200)
    density = stats.norm.pdf(y[:, None], np.tanh(3 * x), 0.1) @ weights / weights.sum()
    hermite = special.entr(density).sum() * (y[1] - y[0]) - stats.norm(0, 0.1).entropy()
    truth = oracle.channel_mi(lambda x: np.tanh(3 * x), 0.1).value
    assert abs(hermite - truth) == pytest.approx(0.066, abs=0.001)

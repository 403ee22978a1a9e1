"""Learned scores against the oracle, on default settings."""

import tracemalloc
from dataclasses import replace

import autograd.numpy as anp
import numpy as np
import pytest
from scipy import special, stats
from support import HALF, UNIT, XY, assert_close, channel, copy, flat, gain, tanh

import igref
import oracle
from igref import MI, Normal
from igref.estimate.fitting import fit_all
from igref.estimate.gradient.control_variate import coefficient
from igref.estimate.gradient.pathwise import Pathwise
from igref.estimate.problem import prepare
from igref.scores.default import Default
from oracle import systems

ETA = {"eta": 1.0}
TANH = 0.25256298  # the gradient of the tanh channel at η = 1


@pytest.mark.parametrize(
    "model, rtol",
    [
        (systems.multipath(), 1e-9),
        (systems.tanh_channel(3.0), 0.003),
        (systems.tanh_channel(1.0, 0.1), 0.003),
        (systems.tanh_cascade(), 0.003),
        (systems.mixed_tanh(2), 0.005),
        (systems.constellation([[-1.3], [-0.2], [0.4], [1.1]], 0.3), 0.01),
    ],
    ids=["multipath", "saturated", "quiet", "cascade", "mixed", "constellation"],
)
def test_model_files(model, rtol):
    g = igref.information_gradient(*igref.from_model(model), rng=1)
    assert_close(g, flat(oracle.solve(model).gradient), rtol)


@pytest.mark.parametrize("unit, offset", [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_units_and_offsets(unit, offset):
    dag = channel(lambda p, x: unit * tanh(p, x) + offset, Normal(std=unit / 2))
    for scores in None, igref.DSM():
        assert_close(igref.information_gradient(dag, ETA, XY, scores=scores, rng=2), TANH, 0.003)


@pytest.mark.parametrize("noise", [stats.gumbel_r(0, 0.3), stats.t(3, 0, 0.3), stats.norm(2, 0.5)])
def test_other_noise(noise):
    low, high = (
        oracle.channel_mi(lambda x, e=e: np.tanh(e * x), noise).value for e in (0.999, 1.001)
    )
    g = igref.information_gradient(channel(tanh, noise), ETA, XY, rng=3)
    assert_close(g, (high - low) / 0.002, 0.005)


@pytest.mark.parametrize(
    "last",
    [lambda p, y: anp.tanh(3 * y), lambda p, y: -anp.exp(2 * y), lambda p, y: y**3],
    ids=["saturating", "heavy", "flat"],
)
def test_a_noiseless_output(last):
    dag = channel()
    dag.node("Z", last, ["Y"])
    g = igref.information_gradient(dag, ETA, MI("X", "Z"), rng=4, max_effort=1)
    assert_close(g, TANH, 0.005)


def test_a_single_stage_needs_no_conditional_network():
    g = igref.information_gradient(channel(), ETA, XY, scores=igref.DSM(), rng=5)
    assert g.methods == {"s(Y | X)": "own noise", "s(Y)": "network"}
    assert_close(g, TANH, 0.001)


def test_fading_known_at_the_receiver():
    dag = igref.DAG()
    dag.node("Y", lambda p, x, h: p["eta"] * h * x, ["X", "H"], HALF)  # parents may come later
    dag.source("X", UNIT)
    dag.source("H", stats.rayleigh())
    truth = stats.rayleigh().expect(lambda h: h**2 / (h**2 + 0.25))
    assert_close(igref.information_gradient(dag, ETA, MI("X", "Y", "H"), rng=5), truth, 0.005)


@pytest.mark.parametrize(
    "noise, level, truth",
    [
        (Normal(std="s"), 0.5, -1.6),
        (Normal(var="s"), 0.25, -1.6),
        (Normal(cov="s"), [[0.25]], -1.6),
    ],
)
def test_tunable_noise(noise, level, truth):
    g = igref.information_gradient(channel(copy, noise), {"s": level}, XY, rng=6)
    assert np.shape(g.value["s"]) == np.shape(g.error["s"]) == np.shape(level)
    assert_close(g, truth, 0.003)


def test_a_gradient_of_zero_is_no_cause_for_a_warning():
    params = {"eta": 0.0, "unused": [1, 2]}
    g = igref.information_gradient(channel(), params, XY, rng=7, max_effort=1)
    assert abs(g.value["eta"]) < 1e-4 and not g.value["unused"].any()


def test_a_seed_fixes_the_result_and_nothing_else_is_touched():
    params, state = {"eta": np.array([1])}, np.random.get_state()[1].copy()
    first, second = (
        igref.information_gradient(channel(), params, MI(*pair), rng=8) for pair in ("XY", "YX")
    )
    assert first.value == second.value and "eta[0]" in repr(first)
    assert params["eta"].dtype == int and params["eta"].flags.writeable
    assert (np.random.get_state()[1] == state).all()


def test_a_constant_input_coordinate():
    dag = channel(lambda p, x: anp.tanh(anp.dot(x, p["w"])), source=Normal(std=[1, 0]))
    assert_close(igref.information_gradient(dag, {"w": [[1], [5]]}, XY, rng=9), [TANH, 0], 0.003)


def gaussian_learner(samples):
    batch = samples.draw(4096)
    return samples.known or (lambda y, c: (batch.y.mean() - y) / batch.y.var())


@pytest.mark.parametrize("scores", [gaussian_learner, igref.PaperRecipe(steps=60, batch=256)])
def test_a_poor_fit_is_reported_and_covered(scores):
    with pytest.warns(igref.AccuracyWarning, match="Raise the learner's steps"):
        g = igref.information_gradient(channel(), {"eta": 3}, XY, scores=scores, rng=11)
    assert 0.001 < abs(g.value["eta"] - 0.01718574) < 4 * g.error["eta"]


def test_edges_that_a_smooth_input_covers_are_harmless():
    y = np.linspace(-12, 12, 2401)

    def entropy(p):  # of Y, from its density in closed form
        density = np.diff(stats.norm(0, p["eta"]).cdf([y - 1, y + 1]), axis=0) / 2
        return special.entr(density).sum() * (y[1] - y[0])

    g = igref.information_gradient(
        channel(gain, stats.uniform(-1, 2)), ETA, XY, rng=14, max_effort=4
    )
    assert_close(g, oracle.finite_difference(entropy, ETA).value["eta"], 0.005)


def test_edges_that_a_parameter_moves_get_a_warning():
    scaled = igref.DAG()
    scaled.source("X", UNIT)
    scaled.source("U", stats.uniform(-1, 2))
    scaled.node("Y", lambda p, x, u: x + p["eta"] * u, ["X", "U"])
    binary = channel(gain, stats.uniform(-1, 2), igref.Choice([-1, 1]))
    for dag in (scaled, binary):
        with pytest.warns(igref.AccuracyWarning) as caught:
            igref.information_gradient(dag, {"eta": 0.5}, XY, rng=15, max_effort=0.25)
        assert "has edges" in str(caught[0].message) and caught[0].filename == __file__


def test_the_error_holds_entry_by_entry_where_confusions_are_rare():
    model = systems.constellation(systems.qam(16), 0.05**0.5)
    truth, system = flat(oracle.solve(model).gradient), igref.from_model(model)
    found = [igref.information_gradient(*system, rng=seed) for seed in range(8)]
    assert np.mean([abs(flat(g.value) - truth) <= 4 * flat(g.error) for g in found]) >= 0.97


def test_a_comb_too_fine_for_the_network():
    model = systems.constellation(np.arange(32.0), 0.2)
    g = igref.information_gradient(*igref.from_model(model), rng=19, max_effort=1, samples=2**19)
    assert_close(g, flat(oracle.solve(model).gradient), 0.01)

    assert g.methods["s(Y)"] == "mixture"
    with pytest.warns(igref.AccuracyWarning, match="the exact mixture stood in"):
        g = igref.information_gradient(
            *igref.from_model(model), scores=igref.DSM(), rng=19, max_effort=0.25
        )
    assert g.methods["s(Y)"] == "mixture, in place of the network"

    laplace = channel(gain, stats.laplace(0, 0.03), igref.Choice(np.arange(32.0)))
    with pytest.warns(igref.AccuracyWarning, match="32 modes"):
        igref.information_gradient(laplace, ETA, XY, rng=19, max_effort=0.1, rtol=1)


def test_the_size_limit_counts_only_what_must_be_learned():
    dag = channel(lambda p, x: p["eta"] * anp.mean(x, axis=1, keepdims=True), UNIT, dim=1100)
    assert_close(igref.information_gradient(dag, ETA, XY, rng=0, samples=2**13), 1 / 1101, 0.2)


def test_a_chain_too_long_for_recursion():
    dag = igref.DAG()
    dag.source("V0", UNIT)
    for i in range(1000):
        dag.node(f"V{i + 1}", copy if i else gain, [f"V{i}"], Normal(var=0.001))
    scores = igref.Exact({("V1000", ()): lambda y, c: -y / 2, ("V1000", "V0"): lambda y, c: c - y})
    g = igref.algorithm_1(dag, ETA, MI("V0", "V1000"), scores=scores, samples=4096, rng=16)
    assert g["eta"] == pytest.approx(0.5, abs=0.06)


def test_draws_are_held_a_chunk_at_a_time():
    scores = igref.Exact({("Y", ()): lambda y, c: -y / 1.25, ("Y", "X"): lambda y, c: 4 * (c - y)})
    tracemalloc.start()
    g = igref.information_gradient(channel(gain), ETA, XY, scores=scores, samples=2**19, rng=17)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2**19  # what one column of the draws would take
    assert_close(g, 0.8, 1e-4)


@pytest.mark.parametrize(
    "last",
    [
        lambda p, v: p["b"] * anp.tanh(v),
        lambda p, v: anp.exp(p["b"] * v),
    ],
    ids=["gain", "heavy"],
)
def test_a_parameter_that_only_bends_a_noiseless_output(last):
    dag = channel()
    dag.node("Z", last, ["Y"])
    g = igref.information_gradient(dag, {"eta": 1, "b": 2}, MI("X", "Z"), rng=20, max_effort=1)
    assert abs(g.value["b"]) < 1e-4 and g.error["b"] < 1e-3
    assert g.value["eta"] == pytest.approx(TANH, rel=0.005)


def test_eight_mixed_channels_need_only_the_first_level():
    model = systems.mixed_tanh(8)
    g = igref.information_gradient(*igref.from_model(model), rng=21)
    assert_close(g, flat(oracle.solve(model).gradient), 0.002)
    assert g.methods["s(Y)"] == "inversion and network" and set(g.efforts.values()) == {1}


def test_the_control_variate_takes_out_a_scores_bias():
    """Many sensors nearly reveal their input, and there a slightly wrong score does most harm."""
    weights = np.random.default_rng(0).standard_normal((6, 1))
    dag = channel(lambda p, x: anp.dot(x, p["w"].T), Normal(std=0.3))
    problem, rng = prepare(dag, {"w": weights}, XY), np.random.default_rng(1)
    scores = {
        key: igref.DSM(steps=5)(replace(s, effort=0.25)) for key, s in problem.requests(rng).items()
    }
    marginal = scores[("Y",), ()]
    marginal.score.head[1:7] += 0.05 * np.eye(6)  # the score is now 5% too flat

    average = Pathwise(problem, {}, rng)
    found = [average.products(scores, average.sampler.draws(2048, rng))[0] for _ in range(8)]
    truth = weights[:, 0] / (0.09 + np.sum(weights**2))
    plain, mended = (np.mean([p.controlled(c) for p in found], 0) for c in (0, coefficient(found)))
    assert np.linalg.norm(plain - truth) > 0.04 * np.linalg.norm(truth)
    assert np.linalg.norm(mended - truth) < 0.01 * np.linalg.norm(truth)


def test_a_dropped_control_variate_is_owned_up_to(monkeypatch):
    def outside(system, key, estimates, draws):
        return igref.Draws({name: np.nan * z for name, z in draws.z.items()}, draws.weights)

    monkeypatch.setattr("igref.estimate.gradient.pathwise.estimated_draws", outside)
    with pytest.warns(igref.AccuracyWarning, match="control variate .* was dropped"):
        g = igref.information_gradient(
            channel(dim=5), ETA, XY, scores=igref.DSM(), rng=0, max_effort=0.25
        )
    assert_close(g, 5 * TANH, 0.01)


def fading_matrix():
    dag = igref.DAG()
    dag.source("X", stats.uniform(-2, 4), 5)
    dag.source("H", UNIT, 25)

    def received(p, x, h):
        return p["eta"] * anp.einsum("nij,nj->ni", anp.reshape(h, (-1, 5, 5)), x)

    dag.node("Y", received, ["X", "H"], UNIT)
    return dag, ETA, MI("X", "Y", "H")


def sheet():
    weights = np.random.default_rng(0).standard_normal((5, 8))
    return channel(lambda p, x: anp.dot(tanh(p, x) ** 2, weights), Normal(std=0.02), dim=5), ETA, XY


def many_symbols():
    return channel(gain, Normal(std=0.2), stats.randint(0, 4), dim=12), ETA, XY


@pytest.mark.parametrize(
    "system, cause",
    [(fading_matrix, "fading matrix"), (sheet, "curved sheet"), (many_symbols, "16777216 modes")],
)
def test_beyond_the_mixtures_reach_the_cause_is_named(system, cause):
    problem = prepare(*system())
    fits = fit_all(problem.requests(np.random.default_rng(0)), Default(), 0.01)
    (caveat,) = (caveat for fit in fits.values() for caveat in fit.caveats)
    assert cause in caveat.warning


def test_a_learner_that_the_mixture_checks_is_not_said_to_be_beyond_it():
    problem = prepare(channel(gain, Normal(std=0.2), igref.Choice(np.arange(32.0))), ETA, XY)
    fits = fit_all(problem.requests(np.random.default_rng(0)), igref.Posterior(), 0.01)
    assert all(fit.learned and not fit.caveats for fit in fits.values())


@pytest.mark.parametrize("sizes", [[4, 4, 4], [5, 20]])
def test_dense_layers_get_no_warning(sizes):
    problem = prepare(*igref.from_model(systems.dense(sizes, 0.3)))
    fits = fit_all(problem.requests(np.random.default_rng(0)), Default(), 0.01)
    assert any(fit.learned for fit in fits.values())
    assert not any(caveat.warning for fit in fits.values() for caveat in fit.caveats)

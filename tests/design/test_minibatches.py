"""The ascent on minibatches, on a linear-Gaussian channel that the engine cannot see through."""

import autograd.numpy as anp
import numpy as np
import pytest
from scipy import special, stats
from support import UNIT, XY, channel

import igref
import oracle
from igref import MI, Ball, Cost, Mean
from igref.design import minibatch
from igref.estimate.problem import prepare
from igref.scores.default import Default
from igref.scores.mixture.minibatch import _by_group, _groups

GAINS, INPUTS, POWER = np.array([1.6, 1.0, 0.3]), 12, 3.0
START = {"F": 0.1 * np.random.default_rng(0).standard_normal((INPUTS, 3))}


def disguised(z):
    """Independent N(0, 1) columns, each nonlinear in the standard normals z."""
    return np.abs(z) * np.sign(np.roll(z, 1, axis=1))


def precoder():
    dag = igref.DAG()
    dag.source("X", UNIT, INPUTS)
    dag.node("S", lambda p, x: anp.dot(disguised(x), p["F"]), "X")
    dag.node("Y", lambda p, s: GAINS * s, "S", UNIT)
    return dag


def information(params):
    seen = params["F"] * GAINS
    return np.linalg.slogdet(np.eye(3) + seen.T @ seen)[1] / 2


def capacity(powers):
    return np.log1p(GAINS**2 * powers).sum() / 2


WATER_LEVEL = (POWER + np.sum(GAINS[:2] ** -2.0)) / 2  # the third channel stays dry
WATER_FILLING = capacity(np.maximum(WATER_LEVEL - GAINS**-2.0, 0))


@pytest.mark.parametrize(
    ("constraint", "optimum"),
    [
        (Ball(POWER), WATER_FILLING),
        (Cost(Mean(lambda p, s: anp.sum(s**2, axis=1), "S"), POWER), WATER_FILLING),
        (
            [Ball(POWER), Cost(lambda p: anp.sum(p["F"] ** 2, axis=0), 1.25)],
            capacity(np.array([1.25, 1.25, 0.5])),
        ),
    ],
    ids=["ball", "mean", "each antenna"],
)
def test_minibatches_reach_the_optimum_under_each_kind_of_constraint(constraint, optimum):
    seen = []
    best = igref.maximize(precoder(), START, XY, constraint=constraint, rng=0, callback=seen.append)
    assert best.stopped == "converged" and len(seen) == len(best.history) < 25
    assert abs(information(best.params) - optimum) < 0.005
    assert max(np.sum(step.params["F"] ** 2) for step in seen) < 1.005 * POWER
    assert abs(best.value.value - information(best.params)) < 4 * best.value.error
    assert best.value.error < 0.01
    gain = information(best.params) - information(START)
    assert abs(seen[-1].progress - gain) < minibatch.ROUGH_NATS


@pytest.mark.parametrize("steps", [1, 3])
def test_a_short_ascent_ends_with_its_progress_measured(steps):
    with pytest.warns(igref.AccuracyWarning, match="steps ran out"):
        best = igref.maximize(precoder(), START, XY, constraint=Ball(POWER), rng=0, max_steps=steps)
    gain = information(best.params) - information(START)
    assert len(best.history) == steps + 1 and gain > 0.1
    assert abs(best.history[-1].progress - gain) < minibatch.ROUGH_NATS


def test_powers_at_zero_do_not_drown_the_others_in_their_noise():
    """Twelve inputs share each channel, and the optimum silences all but the strongest."""
    paths = np.kron(np.diag(GAINS), np.linspace(0.3, 1, 12)[:, None])

    def summed(p, x):
        return anp.dot(anp.sqrt(p["P"]) * disguised(x), paths)

    dag, start = channel(summed, UNIT, dim=36), {"P": np.ones(36)}
    best = igref.maximize(dag, start, XY, constraint=igref.Simplex(POWER), rng=0)
    assert WATER_FILLING - np.log1p(best.params["P"] @ paths**2).sum() / 2 < 0.005


def test_annealing_keeps_the_progress_true():
    options = dict(constraint=Ball(POWER), anneal=[1], max_steps=2, rng=0)
    with pytest.warns(igref.AccuracyWarning, match="steps ran out"):
        history = igref.maximize(precoder(), START, XY, **options).history
    for step in history[1], history[2], history[-1]:  # the guide's two steps, and the end
        gain = information(step.params) - information(START)
        assert gain > 0.1 and abs(step.progress - gain) < minibatch.ROUGH_NATS


def test_a_start_near_zero_finds_its_rate():
    tiny = {"F": START["F"] / 50}
    best = igref.maximize(precoder(), tiny, XY, constraint=Ball(POWER), rng=0)
    assert WATER_FILLING - information(best.params) < 0.005 and len(best.history) < 30


def test_an_encoder_finds_the_direction_that_tells_two_classes_apart():
    """A label is ±1 along one of 32 directions of clutter, and one number may be sent."""
    dag, direction = igref.DAG(), np.full(32, 32**-0.5)
    dag.source("C", igref.Choice([-1.0, 1.0]))
    dag.source("Z", UNIT, 32)
    dag.node("X", lambda p, c, z: c * direction + disguised(z), ["C", "Z"])
    dag.node("Y", lambda p, x: anp.dot(x, p["w"])[:, None], "X", UNIT)
    start = {"w": np.eye(32)[0]}
    best = igref.maximize(dag, start, MI("C", "Y"), constraint=Ball(4.0), rng=0)

    def truth(w):
        return oracle.constellation_mi([-w @ direction, w @ direction], np.sqrt(1 + w @ w)).value

    assert truth(2 * direction) - truth(best.params["w"]) < 0.003
    assert len(best.history) < 15  # so the minibatches did it, and not accurate steps


def test_accurate_steps_finish_where_they_are_cheap():
    """The minibatches alone leave 100 points about 0.01 nats short."""
    points = np.random.default_rng(0).standard_normal((100, 2))
    system = igref.from_model(oracle.systems.constellation(points, 0.15))
    best = igref.maximize(*system, constraint=Ball(100), rng=0)
    again = igref.information_gradient(system[0], best.params, system[2], rng=0).value["points"]
    radial = best.params["points"] * np.sum(again * best.params["points"]) / 100
    assert np.linalg.norm(again - radial) < 0.1 * np.linalg.norm(radial)


def test_accurate_steps_take_over_where_the_graph_fails():
    def limited(p, x):  # NaN beyond a power of 2, of which no constraint tells
        return anp.dot(disguised(x), p["F"]) + 0 * anp.sqrt(2 - anp.sum(p["F"] ** 2))

    with pytest.warns(igref.AccuracyWarning):
        best = igref.maximize(channel(limited, UNIT, dim=INPUTS), START, XY, rng=0, max_steps=4)
    assert np.sum(START["F"] ** 2) < np.sum(best.params["F"] ** 2) < 2
    assert best.history[-1].progress > 0


def test_minibatches_serve_only_many_parameters_with_the_default_scores():
    def serve(dag, params, learner):
        return minibatch.minibatches_for(prepare(dag, params, XY), learner) is not None

    linear = channel(lambda p, x: anp.dot(x, p["F"]), UNIT, dim=INPUTS)
    few = channel(lambda p, x: anp.dot(disguised(x), p["F"]), UNIT, dim=INPUTS)
    assert serve(precoder(), START, Default())
    assert not serve(precoder(), START, igref.DSM())
    assert not serve(precoder(), {"F": 100 * START["F"]}, Default())  # 10 nats
    assert not serve(linear, START, Default())
    assert not serve(few, {"F": START["F"][:, :1]}, Default())


@pytest.mark.parametrize("spread", [1.0, 1e4], ids=["single precision", "double"])
@pytest.mark.parametrize("with_own", [True, False])
def test_a_batch_is_a_mixture_of_student_components(spread, with_own):
    rng, width = np.random.default_rng(0), 1.5
    labels, means = np.r_[rng.integers(3, size=29), 7.0], spread * rng.standard_normal((30, 2))
    u = means + rng.standard_normal((30, 2))
    component = stats.multivariate_t(np.zeros(2), width * 14 / 12, df=12)  # (1 + r²/14w)⁻⁷

    def log_p(i, y):
        mates = (labels == labels[i]) & (with_own or labels[i] == 7 or np.arange(30) != i)
        return special.logsumexp(component.logpdf(y - means[mates]), b=1 / mates.sum())

    found, _ = _by_group(u, means, _groups(labels[:, None]), width, with_own)
    assert np.ptp(found.log_p - [log_p(i, u[i]) for i in range(30)]) < 1e-4
    steps = 1e-4 * np.eye(2)
    scores = [[(log_p(i, y + h) - log_p(i, y - h)) / 2e-4 for h in steps] for i, y in enumerate(u)]
    np.testing.assert_allclose(found.score, scores, atol=1e-4)

"""Small cases of maximisation. The full ones are in validation/."""

import pickle

import autograd.numpy as anp
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import UNIT, XY, channel, copy, flat, gain, linear_scores

import igref
import oracle
from igref.design import ascent
from igref.design.feasible import feasible_set
from igref.estimate.problem import prepare
from igref.model.params import Layout
from igref.scores.default import Default
from oracle import classical, systems

CIRCLE = igref.Sphere(power=1.0)
MULTIPATH = igref.from_model(systems.multipath(1.0, 0.0))
EXACT = linear_scores(lambda params: systems.multipath(**params))


def shortfall(best):
    return 0.3283121 - oracle.solve(systems.multipath(**best.params)).mi


def test_the_default_reaches_the_optimum():
    best = igref.maximize(*MULTIPATH, constraint=CIRCLE, rng=0)
    assert shortfall(best) < 1e-4 and best.stopped == "converged"
    assert (
        best.history[0].params == {"eta1": 1, "eta2": 0} and best.history[-1].params == best.params
    )
    assert best.history[-1].progress == pytest.approx(0.3283121 - np.log(1.5) / 2, rel=0.02)
    assert len(best.plot(Figure().subplots()).lines[0].get_xdata()) == len(best.history)


def test_the_papers_fixed_steps():
    eta = np.array([1.0, 0.0])
    for _ in range(3):  # the validation takes the paper's 35
        eta += 0.1 * flat(oracle.solve(systems.multipath(*eta)).gradient)
        eta /= np.linalg.norm(eta)
    best = igref.maximize(
        *MULTIPATH, constraint=CIRCLE, scores=EXACT, step_size=0.1, max_steps=3, rng=1
    )
    np.testing.assert_allclose(flat(best.params), eta, atol=1e-6)


def test_conditioned_scores_serve_a_whole_ascent():
    bounds = {"eta1": (0, 1), "eta2": (0, 1)}
    scores = igref.conditioned_scores(*MULTIPATH, bounds=bounds, effort=2, rng=2)
    assert shortfall(igref.maximize(*MULTIPATH, constraint=CIRCLE, scores=scores, rng=2)) < 1e-3
    with pytest.raises(ValueError, match="'eta2' = 2 lies outside"):
        igref.information_gradient(MULTIPATH[0], {"eta1": 1, "eta2": 2}, XY, scores=scores)


def test_units_zero_starts_and_fixed_parameters():
    # The gain peaks at a = 3e6 and b = 2e-6, whatever c is. A fixed parameter may pass a jump.
    dag = channel(
        lambda p, x: (
            np.round(p["c"]) * x / (1 + (p["a"] / 1e6 - 3) ** 2 / 4 + (p["b"] * 1e6 - 2) ** 2 / 4)
        )
    )
    best = igref.maximize(dag, {"a": 1e6, "b": 0, "c": 2}, XY, fixed="c", rng=3)
    np.testing.assert_allclose(flat(best.params), [3e6, 2e-6, 2], rtol=0.01)


def test_separate_budgets():
    budgets = [igref.Ball(4, names="eta1"), igref.Box({"eta2": (0, 0.5)})]
    best = igref.maximize(*MULTIPATH, constraint=budgets, scores=EXACT, rng=4)
    assert best.params == pytest.approx({"eta1": 2, "eta2": 0.5})


@pytest.mark.parametrize("constraint", [igref.Ball(1), igref.Sphere(1)])
def test_a_start_at_zero_is_not_a_silent_optimum(constraint):
    dag = channel(lambda p, x: p["a"] * p["b"] * x)
    with pytest.warns(igref.AccuracyWarning, match="gradient vanishes"):
        best = igref.maximize(dag, {"a": 0, "b": 0}, XY, constraint=constraint, rng=5)
    assert best.stopped == "stationary" or abs(best.params["a"] * best.params["b"]) > 0.499


def test_powers_on_a_simplex_stop_short_of_the_roots_infinite_derivative():
    dag = channel(lambda p, x: p["powers"] ** 0.5 * x * np.array([1, 0.3]), UNIT, dim=2)
    options = dict(constraint=igref.Simplex(1), tolerance=1e-3, rng=11)
    powers = igref.maximize(dag, {"powers": [0.5, 0.5]}, XY, **options).params["powers"]
    assert (
        np.log1p(powers * [1, 0.09]).sum() / 2
        > classical.water_filling(np.diag([1, 0.3]), 1) - 0.005
    )


def test_an_unbounded_objective_is_reported():
    with pytest.warns(igref.AccuracyWarning, match="still gaining"):
        assert igref.maximize(channel(gain), {"eta": 1}, XY, max_steps=9).stopped == "steps"


def test_ctrl_c_keeps_the_progress():
    def impatient(samples):
        if samples.params["eta2"] > 0.4:
            raise KeyboardInterrupt
        return EXACT(samples)

    best = igref.maximize(*MULTIPATH, constraint=CIRCLE, scores=impatient, restarts=2, rng=6)
    assert best.stopped == "interrupted" and len(best.history) > 1
    assert best.params == best.history[-1].params and best.history[-1].progress > 0.05


def test_annealing_reports_progress_in_the_objective_itself():
    box = igref.Box({"eta": (0, 2)})
    best = igref.maximize(channel(gain, UNIT), {"eta": 0.3}, XY, constraint=box, anneal=[1], rng=0)
    gains = [np.log((1 + step.params["eta"] ** 2) / 1.09) / 2 for step in best.history]
    np.testing.assert_allclose([step.progress for step in best.history], gains, atol=0.003)
    assert best.params == {"eta": 2}


def test_restarts_keep_the_best():
    # Only starts above zero reach the better end. The given start does not, nor do most others.
    box = igref.Box({"eta": (-1.9, 2)})
    options = dict(constraint=box, restarts=5, step_size=10, max_steps=1, rng=0)
    assert igref.maximize(channel(gain), {"eta": -1}, XY, **options).params == {"eta": 2}


def test_each_step_fine_tunes_the_last_scores():
    made = []

    def learner(samples):
        assert samples.previous is (made[-2] if len(made) >= 2 else None)
        made.append(EXACT(samples))
        return made[-1]

    learner.check = None
    igref.maximize(*MULTIPATH, constraint=CIRCLE, scores=learner, step_size=0.1, max_steps=3)
    assert len(made) == 8


def test_a_step_is_pure():
    dag, params, objective = MULTIPATH
    problem = prepare(dag, params, objective)
    feasible = feasible_set(dag, CIRCLE, problem.system.layout, problem.system.eta)
    climb = ascent.Ascent(problem, feasible, Default())
    first = ascent.start(climb, problem.system.eta, np.random.default_rng(0))
    before = pickle.dumps(first.state)
    one, other = (ascent.step(climb, first, 1, np.random.default_rng(1)) for _ in range(2))
    assert pickle.dumps(first.state) == before and one.progress == other.progress > 0


def test_a_poor_fit_is_reported():
    def gaussian(samples):
        y = samples.draw(4096).y
        return samples.known or (lambda new, c: (y.mean() - new) / y.var())

    quiet = channel(noise=igref.Normal(std=0.2))
    with pytest.warns(igref.AccuracyWarning, match="fit too badly"):
        best = igref.maximize(
            quiet, {"eta": 1}, XY, constraint=igref.Ball(9), scores=gaussian, rng=0
        )
    assert best.diagnosis.poor_fit


def test_water_filling_in_a_covariance_from_a_singular_start():
    dag = channel(lambda p, x: x * [1, 0.3], UNIT, igref.Normal(cov="S"))
    budget = igref.Cost(lambda p: anp.trace(p["S"]), 1)
    best = igref.maximize(dag, {"S": [[0, 0], [0, 1]]}, XY, constraint=budget, rng=0)
    assert igref.mutual_information(dag, best.params, XY).value > np.log(2) / 2 - 2e-4
    assert np.trace(best.params["S"]) < 1 + 1e-6 and best.stopped == "converged"


def test_noise_that_would_gain_from_vanishing_is_reported():
    with pytest.warns(igref.AccuracyWarning, match="'s' fell toward zero"):
        best = igref.maximize(channel(copy, igref.Normal(std="s")), {"s": 1}, XY, rng=0)
    assert best.diagnosis.on_floor == ("s",) and best.params["s"] > 0


def test_a_bound_of_the_users_stands_in_for_the_floor():
    dag, box = channel(copy, igref.Normal(var="s")), igref.Box({"s": (1e-6, 2)})
    feasible = feasible_set(dag, box, Layout({"s": 1}), np.ones(1))
    assert feasible.project(np.zeros(1)) == 1e-6


def test_a_parameter_without_effect_does_not_keep_the_ascent_going():
    dag, box = channel(lambda p, x: p["w"] * x + p["b"]), igref.Box({"w": (0, 1)})
    best = igref.maximize(dag, {"w": 1, "b": 1}, XY, constraint=box, max_steps=20, rng=0)
    assert best.stopped == "converged" and best.params == {"w": 1, "b": 1}


def test_a_perturbation_that_ends_lower_is_taken_back(monkeypatch):
    monkeypatch.setattr("igref.design.run.PERTURBATIONS", 1)

    # The start is on a narrow peak, and the ground around it is level.
    def height(p, x):
        return 0 * x + anp.exp(-50 * anp.sum((p["a"] - 1) ** 2))

    start, peak = {"a": np.full(8, 1.01)}, igref.Mean(height, "X")
    best = igref.maximize(channel(copy), start, peak, tolerance=0.01, rng=0)
    assert min(step.progress for step in best.history) < -0.9
    assert height(best.params, 0) > 0.99 and best.params["a"] == pytest.approx(1, abs=0.01)


def test_a_step_whose_ends_agree_across_a_hump():
    """I = η + sin(2πη)/10, whose derivative is the same at both ends of a step from 0 to 1."""
    dag = channel(lambda p, x: x * anp.sqrt(anp.expm1(2 * information(p["eta"]))) / 2)

    def information(eta):
        return 1 + eta + anp.sin(2 * np.pi * eta) / 10

    step = {"step_size": 1 / (1 + np.pi / 5), "max_steps": 1}
    best = igref.maximize(dag, {"eta": 0.0}, XY, rng=0, **step)
    assert best.params["eta"] == pytest.approx(1)
    assert best.history[-1].progress == pytest.approx(1, abs=0.01)

"""Adaptive refinement on made-up parts, and what it reports through the public functions."""

import autograd.numpy as anp
import numpy as np
import pytest
from scipy import stats
from support import UNIT, XY, channel, flat

import igref
from igref.estimate import average
from igref.estimate.efforts import levels_up_to
from igref.estimate.gradient.pathwise import Pathwise, score_parts
from igref.estimate.measurement import Error, Measurement, Tolerance
from igref.estimate.problem import prepare
from igref.estimate.refinement import refine
from igref.scores.default import Default

LEVELS = {"large": [1, 4, 16, 64], "small": [1, 4, 16, 64]}


def measure(efforts):
    large, small = (
        size / np.sqrt(efforts[part]) for part, size in zip(LEVELS, [1, 0.01], strict=True)
    )
    return Measurement(1.0, {"large": Error(0.0, large), "small": Error(small, 0.0)}, {})


def test_only_the_part_that_dominates_is_raised():
    outcome = refine(measure, LEVELS, Tolerance(atol=0.3))
    assert outcome.converged and outcome.efforts == {"large": 16, "small": 1}


@pytest.mark.parametrize("top, levels", [(16, [1, 4, 16]), (8, [1, 2, 8]), (1, [1]), (0.1, [0.1])])
def test_the_levels_end_at_the_top(top, levels):
    assert levels_up_to(top) == levels


def test_no_effort_is_taken_that_cannot_be_afforded():
    outcome = refine(measure, LEVELS, Tolerance(atol=0.01), lambda efforts: efforts["large"] <= 4)
    assert not outcome.converged and outcome.efforts == {"large": 4, "small": 1}


def test_nothing_is_raised_once_a_part_at_its_top_dominates():
    tolerance = Tolerance(atol=0.01, poor_atol=0.1)
    outcome = refine(measure, LEVELS, tolerance)
    assert (
        tolerance.is_poor(outcome)
        and not outcome.converged
        and outcome.efforts == {"large": 64, "small": 1}
    )


@pytest.mark.parametrize(
    "estimate, tolerance",
    [
        (igref.information_gradient, "rtol"),
        (igref.mutual_information, "atol"),
        (
            lambda dag, end, *rest, **k: igref.path_integral(dag, {"eta": 0.5}, end, *rest, **k),
            "atol",
        ),
    ],
    ids=["gradient", "Fisher", "path"],
)
def test_a_tolerance_that_is_not_met_is_reported(estimate, tolerance):
    with pytest.warns(igref.AccuracyWarning, match=f"{tolerance}=1e-07 was not met.*max_effort"):
        found = estimate(channel(), {"eta": 1}, XY, rng=0, max_effort=0.125, **{tolerance: 1e-7})
    assert not found.converged


def test_missing_a_default_tolerance_is_told_but_is_no_warning():
    assert not igref.information_gradient(
        channel(), {"eta": 3}, XY, rng=0, samples=2048, max_effort=1
    ).converged


def test_too_little_effort_names_the_setting():
    dag = channel(lambda p, x: anp.sin(p["eta"] * x) + 0.3 * x, stats.logistic(0, 0.03))
    with pytest.warns(igref.AccuracyWarning, match="too badly.*Raise max_effort"):
        igref.information_gradient(dag, {"eta": 3}, XY, rng=12, max_effort=0.01, samples=2**18)


@pytest.mark.parametrize("at", [0.51, 1.0, 1.77])
def test_a_jump_anywhere_on_the_way_is_refused(at):
    dag = channel(lambda p, x: anp.tanh((p["g"] + 0.05 * (p["g"] > at)) * x) + p["g"] * x, UNIT)
    with pytest.raises(ValueError, match="node 'Y' jumps"):
        igref.path_integral(dag, {"g": 0.5}, {"g": 2}, XY)
    linear = channel(lambda p, x: (p["g"] + (p["g"] > at)) * x, UNIT)
    with pytest.raises(ValueError, match="node 'Y' jumps"):
        igref.maximize(linear, {"g": 0.3}, XY, constraint=igref.Box({"g": (0, 2)}), rng=0)


@pytest.mark.parametrize(
    "estimate, truth",
    [(igref.information_gradient, 0.25256298), (igref.mutual_information, 0.4635076)],
)
def test_a_network_in_too_many_dimensions_is_not_trusted(estimate, truth, monkeypatch):
    """Its fits all stay near the Gaussian one, and so agree."""
    monkeypatch.setattr("igref.scores.network.inversion.MOST_DRAWS", 0)
    monkeypatch.setattr("igref.estimate.value.log_density.ROWS", 64)
    small = igref.DSM(steps=1, width=2, samples=1024)
    monkeypatch.setattr("igref.scores.default.lean_network", small)
    with pytest.warns(igref.AccuracyWarning, match="only a rough guess"):
        found = estimate(channel(dim=40), {"eta": 1}, XY, rng=0, max_effort=1)
    value, error = (flat(x) if isinstance(x, dict) else x for x in (found.value, found.error))
    assert abs(value - 40 * truth) < 4 * error and not found.converged


def test_a_finer_grid_leaves_fewer_draws_affordable():
    problem, rng = prepare(channel(), {"eta": 1}, XY), np.random.default_rng(0)
    average = Pathwise(problem, score_parts(problem.requests(rng), Default(), [1, 4]), rng)
    average.limit = 16
    assert average.affords({"draws": 16, "s(Y)": 1, "s(Y | X)": 1}) and average.affords(
        {"draws": 4, "s(Y)": 4, "s(Y | X)": 1}
    )
    assert not average.affords({"draws": 16, "s(Y)": 4, "s(Y | X)": 1})


def test_a_networks_error_is_its_gap_to_the_mixture():
    weak = igref.DSM(steps=1, width=4)
    g = igref.information_gradient(channel(), {"eta": 1}, XY, scores=weak, rng=0, max_effort=1)
    assert g.methods["s(Y)"] == "network"
    assert abs(g.value["eta"] - 0.25256298) == pytest.approx(g.error["eta"], rel=0.5)


def test_more_replicates_meet_a_tolerance_that_the_limit_on_work_missed(monkeypatch):
    """Y = w·X + N(0, 0.5²), for 60 Gaussians X that the engine takes for nonlinear."""
    monkeypatch.setattr(average, "TOTAL_WORK", 2**29)
    dag = channel(lambda p, x: anp.dot(np.abs(x) * np.sign(np.roll(x, 1, 1)), p["w"]), dim=60)
    w = np.linspace(-0.05, 0.06, 60)[:, None]
    before, extended = [], average.Average.extended
    monkeypatch.setattr(average.Average, "extended", lambda *a: before.append(a[1]) or extended(*a))
    g = igref.information_gradient(dag, {"w": w}, XY, rtol=0.01, rng=0)
    truth = w / (0.25 + np.sum(w**2))
    assert g.converged and before and not before[0].converged
    ratio = np.linalg.norm(g.value["w"] - truth) / np.linalg.norm(g.error["w"])
    assert 0.6 < ratio < 1.4  # of 60 entries, the pooled error's length is nearly the real one

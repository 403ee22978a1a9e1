import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import channel, gain, tanh

import igref
from igref import Normal
from igref.scores.from_data import as_batch
from igref.twin.calibrate import _vetted
from igref.twin.moments import Match, match
from igref.twin.verdict import Fit
from oracle import likelihood, systems

TWIN = channel(tanh, Normal(std="noise"))
START, REAL = {"eta": 0.5, "noise": 0.6, "other": 3}, {"eta": 1.4, "noise": 0.35}
BOUNDS = {"eta": (0.3, 3), "noise": (0.1, 1)}
GAIN = {"eta": BOUNDS["eta"]}
Y = TWIN.sample(REAL, 20_000, rng=0)["Y"]


def calibrate(dag=TWIN, params=START, observed=Y, bounds=BOUNDS, **options):
    return igref.calibrate(
        dag, params, observed, bounds=bounds, **{"method": "moments", "rng": 0, **options}
    )


def test_close_to_maximum_likelihood():
    fit = calibrate(observed=Y[:, 0].tolist(), output="Y")
    best = likelihood.fit_channel(tanh, "noise", START, Y, BOUNDS)
    for name, (low, high) in BOUNDS.items():
        assert abs(fit.params[name] - best.params[name]) < 0.03 * (high - low)
        assert abs(fit.params[name] - REAL[name]) < 4 * fit.error[name]
        assert 0.8 * best.error[name] < fit.error[name] < 0.05 * (high - low)
    assert fit.params["other"] == 3 and START["eta"] == 0.5
    assert fit.method == "moments" and fit.identifiable and not fit.misfit and not fit.on_bound
    assert len(fit.plot(Figure().subplots()).patches) == 3 and "noise" in repr(fit)


@pytest.mark.parametrize("method", ["hyvarinen", "paper"])
def test_the_descent_itself_finds_the_likelihoods_optimum(method, monkeypatch):
    """The moments alone come close, so here they are made to start it from far away."""

    def misled(*arguments):
        found = match(*arguments)
        return found._replace(unit=found.unit + 0.1, error=found.error + 0.05)

    monkeypatch.setattr("igref.twin.calibrate.match", misled)
    bounds = {"noise": BOUNDS["noise"]}
    fit = calibrate(params=REAL, bounds=bounds, method=method, effort=2)
    best = likelihood.fit_channel(tanh, "noise", REAL, Y, bounds)
    assert fit.params["noise"] == pytest.approx(best.params["noise"], abs=0.01)


def test_the_papers_form_at_a_low_effort_is_quiet_and_sees_each_row_equally_often(monkeypatch):
    seen = []

    def counting(y, c, rng):
        seen.append(np.unique(y, return_counts=True)[1])
        return as_batch(y, c, rng)

    monkeypatch.setattr("igref.scores.from_data.as_batch", counting)
    fit = calibrate(params=REAL, observed=Y[:3000], bounds=GAIN, method="paper", effort=0.01)
    assert fit.method == "paper"
    assert abs(fit.params["eta"] - REAL["eta"]) < 4 * fit.error["eta"]
    assert len(seen[-1]) == 3000 and np.ptp(seen[-1]) == 0


def test_a_long_move_widens_the_error():
    start, error = np.array([0.5]), np.array([0.01])
    found = Match(start, error, flat=np.empty((0, 1)), rival=None, p_value=0.5)
    fit = _vetted(Fit(start + 0.04, error, "paper"), found)
    assert fit.unit == pytest.approx(0.54) and fit.error == pytest.approx(np.hypot(0.01, 0.04))


def test_useless_networks_are_owned_up_to():
    def useless(samples):
        return lambda y, eta: eta / 1000 - y  # all but blind to the parameter

    gain_only = {"params": REAL, "bounds": GAIN}
    with pytest.warns(igref.AccuracyWarning, match="'hyvarinen' fell back on 'moments'"):
        fit = calibrate(**gain_only, method="hyvarinen", scores=useless)
    assert fit.method == "moments" and fit.params == calibrate(**gain_only).params


def test_a_parameter_that_only_weighs_two_far_modes():
    dag = channel(lambda p, x: np.tanh(50 * (x + p["offset"])), Normal(std=0.1))
    y = dag.sample({"offset": 0.3}, 5000, rng=3)["Y"]
    fit = calibrate(dag, {"offset": 0}, y, {"offset": (-1, 1)}, method="hyvarinen")
    # The likelihood rests on the share of the upper mode, which gives a standard error of 0.018.
    assert fit.params["offset"] == pytest.approx(stats.norm.ppf(np.mean(y > 0)), abs=0.018)
    assert 0.014 < fit.error["offset"] < 0.03


def test_vector_outputs_in_integer_counts():
    dag = channel(lambda p, x: p["gain"] * x + 1e6, Normal(std=[500, 50]))
    counts = dag.sample({"gain": [1000, -80]}, 5000, rng=1)["Y"].round().astype(int)
    fit = calibrate(dag, {"gain": [300, 0]}, counts, {"gain": ([100, -200], [2000, 200])})
    assert (np.abs(fit.params["gain"] - [1000, -80]) < 4 * fit.error["gain"]).all()
    assert (fit.error["gain"] < [30, 3]).all()


def test_columns_in_another_order_are_pointed_out():
    dag = channel(gain)
    frame = pytest.importorskip("pandas").DataFrame(
        {name: y[:, 0] for name, y in dag.sample({"eta": 1}, 500, rng=0).items()}
    )
    with pytest.warns(igref.AccuracyWarning) as caught:
        calibrate(dag, {"eta": 1}, frame, {"eta": (0, 2)}, output=["Y", "X"])
    assert "columns of observed and output have the same labels" in str(caught[0].message)


def test_the_multipath_output_shows_only_one_variance():
    dag, params, _ = igref.from_model(systems.multipath())
    observed = dag.sample(params, 4000, rng=2)["Y"]
    with pytest.warns(igref.AccuracyWarning, match="not identifiable.*eta1.*eta2"):
        fit = calibrate(dag, params, observed, dict.fromkeys(params, (0, 2)))
    (eta1, eta2), (direction,) = fit.params.values(), fit.flat_directions
    variance_slope = [eta2 * (eta1 * eta2 + 1), eta1 * (eta1 * eta2 + 1) + eta2]
    assert not fit.identifiable and not fit.misfit
    assert abs(np.dot(variance_slope, list(direction.values()))) < 0.05 * np.linalg.norm(
        variance_slope
    )


def test_a_mirror_solution_is_not_identifiable():
    with pytest.warns(igref.AccuracyWarning, match="not identifiable"):
        fit = calibrate(params=REAL, bounds={"eta": (-3, 3)})
    assert not fit.identifiable and fit.params["eta"] == pytest.approx(1.4, abs=0.1)


def test_a_twin_of_the_wrong_form_is_a_misfit():
    with pytest.warns(igref.AccuracyWarning, match="misfit"):
        assert calibrate(channel(gain, Normal(std=0.35)), bounds={"eta": (0.1, 3)}).misfit


def test_an_estimate_on_a_bound():
    with pytest.warns(igref.AccuracyWarning) as caught:
        fit = calibrate(bounds=BOUNDS | {"eta": (0.3, 1.2)})
    assert fit.on_bound == ["eta"] and "'eta' sits on a bound" in str(caught[-1].message)


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(observed=np.r_[Y[:5], [[np.nan]], Y]), "NaN or infinity, first in row 5"),
        (dict(observed=np.hstack([Y, Y])), "2 columns.*width 1"),
        (dict(observed=np.ma.masked_greater(Y, 1)), "observed has masked values"),
        (dict(params=START | {"eta": np.ma.masked}), "parameter 'eta' has masked values"),
        (dict(observed=Y[:10]), "too few rows"),
        (dict(observed=np.ones(500)), "column 0 of observed is constant"),
        (dict(bounds={"eta": (3, 0.3)}), "'eta' are reversed"),
        (dict(bounds={"eta": (0, np.inf)}), "'eta' must be finite"),
        (dict(bounds={"eta": (1, 3)}), "'eta' starts at 0.5, outside"),
        (dict(bounds={"zeta": (0, 1)}), "unknown parameter 'zeta'"),
        (dict(output="Z"), "unknown node 'Z'"),
        (dict(method="fisher"), "method must be"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        calibrate(**options)

"""`check_score`: each slip alone is named, on scalar, vector and conditional scores."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import oracle
from oracle import kit, systems
from oracle._model.build import model, node


def channel(extra=0.0, unit=1.0):
    """A steep tanh, whose output is far from Gaussian. `extra` is a variance added to it."""
    squashed = node("U", {"X": 2.0}, None, activation="tanh")
    return model(
        {}, [node("X"), squashed, node("Y", {"U": unit}, np.sqrt((0.3 * unit) ** 2 + extra))]
    )


def mixed_units(extra=0.0):
    units = np.array([1e-5, 1e4])
    weights = {"X": units[:, None] * [[1.0, 0.5], [0.8, -0.2]], "Z": units[:, None] * [[1], [2]]}
    output = node("Y", weights, np.sqrt((0.4 * units) ** 2 + extra), 2, bias=5 * units)
    return model({}, [node("X", dim=2), node("Z"), output])


def symbols(extra=0.0):
    source = node("X", None, None, 2, points=systems.qam(4))
    output = node(
        "Y", {"X": [[1.0, 0.4], [0.0, 0.8]], "Z": [[1.0], [0.5]]}, (0.1 + extra) ** 0.5, 2
    )
    return model({}, [source, node("Z"), output])


SCORES = {
    "tanh": (channel(), "Y", []),
    "microvolts": (channel(unit=1e-6), "Y", []),
    "mixed units": (mixed_units(), "Y", ["Z"]),
    "symbols": (symbols(), "Y", ["Z"]),
    "posterior": (systems.multipath(), ["X", "V1"], ["Y"]),
}


def roughly(score, error=0.03):
    """The score with a smooth relative error, as a network has."""
    return lambda y, c: score(y, c) * (1 + 1.4 * error * np.sin(3 * y / y.std(axis=0)))


@pytest.mark.parametrize("name", SCORES)
def test_a_right_score_passes_with_its_error(name):
    report = kit.check_score(roughly(oracle.score(*SCORES[name])), *SCORES[name])
    assert report and report.slips == () and report.error == pytest.approx(0.03, rel=0.2)


@pytest.mark.parametrize(
    ("name", "factor", "slips"),
    [
        ("tanh", -1, {"score-sign"}),
        ("microvolts", 0.3, {"score-scale"}),
        ("symbols", 5, {"score-scale"}),
        ("mixed units", -1, {"score-sign"}),
        ("mixed units", -0.1, {"score-sign", "score-scale"}),
        ("posterior", 0.5, {"score-scale"}),
    ],
)
def test_a_wrong_factor_is_named_and_fitted(name, factor, slips):
    true = roughly(oracle.score(*SCORES[name]))
    report = kit.check_score(lambda y, c: factor * true(y, c), *SCORES[name])
    assert not report and set(report.slips) == slips
    assert report.error == pytest.approx(abs(factor - 1), rel=0.03)
    assert report.scale == (None if factor == -1 else pytest.approx(factor, rel=0.03))


def test_a_standardised_score_is_seen_in_any_units():
    true = oracle.score(mixed_units(), "Y")
    stds = np.sqrt(np.diag(oracle.LinearGaussian(mixed_units()).covariance("Y")))
    report = kit.check_score(lambda y, c: true(y, c) * stds, mixed_units(), "Y")
    assert report.slips == ("score-scale",) and "on the way back" in str(report)
    assert not kit.check_score(lambda y, c: true(y, c) * [1, 0.5], mixed_units(), "Y")


@pytest.mark.parametrize(
    ("system", "given", "variance"),
    [
        (lambda extra=0.0: channel(extra, 1e3), [], 2e4),
        (symbols, ["Z"], 0.07),
        (mixed_units, ["Z"], 0.1 * np.array([2.41e-10, 4.84e8])),  # A tenth of Y's variances.
    ],
)
def test_a_blur_is_named_with_its_variance(system, given, variance):
    report = kit.check_score(oracle.score(system(variance), "Y", given), system(), "Y", given)
    assert report.slips == ("score-blur",)
    np.testing.assert_allclose(report.blur, variance, rtol=0.1)


def test_a_predicted_noise_is_both_scaled_and_blurred():
    blurred = oracle.score(channel(0.09), "Y")
    report = kit.check_score(lambda y, c: 0.3 * blurred(y, c), channel(), "Y")
    assert set(report.slips) == {"score-scale", "score-blur"}
    assert (report.scale, report.blur) == pytest.approx((0.3, 0.09), rel=0.05)


def test_on_a_scalar_gaussian_a_blur_is_a_scale_and_both_are_named():
    report = kit.check_score(lambda y, c: -y / 4, systems.linear_cascade(), "Y")
    assert set(report.slips) == {"score-scale", "score-blur"} and "equally well" in str(report)
    assert (report.scale, report.blur) == pytest.approx((0.75, 1.0), rel=0.02)


def test_an_ignored_condition_is_named():
    marginal, on_z = oracle.score(mixed_units(), "Y"), oracle.score(mixed_units(), "Y", "Z")
    for yours, ignored in [
        (lambda y, c: marginal(y), "Z, X"),
        (lambda y, c: on_z(y, c[:, :1]), "X"),
        (lambda y, c: on_z(y, 0 * c[:, :1]), "Z, X"),
    ]:
        report = kit.check_score(yours, mixed_units(), "Y", ["Z", "X"])
        assert report.slips == ("score-unconditioned",) and f"on {ignored} is" in str(report)


def test_a_gaussian_fit_is_named():
    rng = np.random.default_rng(1)
    sample = np.tanh(2 * rng.normal(size=2000)) + 0.3 * rng.normal(size=2000)
    report = kit.check_score(lambda y, c: (sample.mean() - y) / sample.var(), channel(), "Y")
    assert report.slips == ("score-gaussian",)


@pytest.mark.parametrize(
    ("yours", "words"),
    [
        (lambda y, c: 3 * np.cos(5 * y), "No known slip"),
        (lambda y, c: 0 * y, "No known slip"),
        (lambda y, c: 1e200 * np.cos(y), "No known slip"),
        (lambda y, c: np.nan * y, "NaN"),
        (lambda y, c: y.T, "a row for each draw"),
    ],
)
def test_any_other_failure_gets_no_name(yours, words):
    report = kit.check_score(yours, systems.linear_cascade(), "Y")
    assert not report and report.slips == () and words in str(report)
    assert report.plot(Figure().subplots()).lines


def test_a_score_may_be_flat_and_may_spoil_its_arguments():
    def yours(y, c):
        y /= -3
        return y[:, 0]

    assert kit.check_score(yours, systems.linear_cascade(), "Y", rtol=1e-12)


@pytest.mark.parametrize("name", ["tanh", "mixed units"])
def test_the_picture_has_the_score_on_the_true_one(name):
    true = oracle.score(*SCORES[name])
    report = kit.check_score(lambda y, c: 1.01 * true(y, c), *SCORES[name])
    yours, truth = report.plot(Figure().subplots()).lines
    order = np.argsort(yours.get_xdata(), axis=None)
    np.testing.assert_allclose(yours.get_ydata()[order], 1.01 * truth.get_ydata())

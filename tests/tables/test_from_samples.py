"""Tables as people have them, against informations known in closed form."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy import special, stats

import igref
from igref import AccuracyWarning
from igref.tables import classifier, from_samples
from igref.tables.columns import read
from igref.tables.neighbours import by_neighbours, shortfall
from igref.tables.terms import Terms

pytestmark = pytest.mark.filterwarnings("error")


class GaussianOnly:
    """A learner that costs nothing, for tests that need no more of the integral than that."""

    check = None

    def __call__(self, samples):
        return lambda y, c: -y


information = partial(igref.mutual_information_from_samples, rng=0, max_effort=1)
quick = partial(information, scores=GaussianOnly())
rough = partial(quick, max_effort=1 / 16)
N = 3000  # rows, at which the sampling error is up to 0.02 nats


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_right(mi, truth, method, atol=0.05):
    assert abs(mi.value - truth) <= min(atol, 4 * mi.error)
    assert set(mi.methods.values()) == {method}


def relabelled(rng, count, redrawn):
    a, fresh = rng.integers(count, size=(2, N))
    b = np.where(rng.random(N) < redrawn, fresh, rng.permutation(count)[a])
    given_a = redrawn / count + (1 - redrawn) * (np.arange(count) == 0)
    return a, b, np.log(count) - stats.entropy(given_a)


def test_codes_are_counted_however_they_are_spelled(rng):
    a, b, truth = relabelled(rng, 4, 0.1)
    mi = information(a, b)
    assert_right(mi, truth, "counting")
    for spelling in (["w", "x", "y", "z"], [0.5, -3.0, 1e9, 0.1], 2**60 + np.arange(4)):
        assert information(np.array(spelling)[a], list(np.array(spelling)[3 - b])) == mi
    assert information(a < 2, b) == information(np.where(a < 2, "no", "yes"), b)


def test_a_frame_keeps_each_columns_type(rng):
    pd = pytest.importorskip("pandas")
    a, b = rng.integers(20, size=(2, 400))
    frame = pd.DataFrame({"kind": pd.Categorical(np.sqrt(a)), "odd": b % 2 == 1, "site": "one"})
    as_text = [[str(kind), odd] for kind, odd in zip(a, b % 2, strict=True)]
    number, before = rng.normal(b % 2), frame.copy()
    assert rough(frame, pd.Series(number)) == rough(as_text, number)
    assert frame.equals(before)
    frame.loc[7, "kind"] = None
    with pytest.raises(ValueError, match=r"'kind'\) of x has a missing label, first in row 7"):
        information(frame, b)


def test_any_hashable_value_is_a_label(rng):
    pd = pytest.importorskip("pandas")
    x, noise = rng.standard_normal((2, 400))
    bins, sign = pd.qcut(x, 4), x + noise > 0
    days = np.datetime64("2020-01-01") + bins.codes
    pairs = pd.Series([(code, "a") for code in bins.codes])
    for labels in (bins, list(bins), days, days.tolist(), pairs):
        assert information(labels, sign) == information(bins.codes, sign)
    for labels in (pd.cut(x, [-9, 0, 1]), [pd.NA, *bins[1:]], np.where(sign, days, None)):
        with pytest.raises(ValueError, match="x has a missing (label|time)"):
            information(labels, sign)


def test_rows_in_another_order_are_pointed_out_but_lags_are_not(rng):
    series = pytest.importorskip("pandas").Series(rng.integers(4, size=400))
    with pytest.warns(AccuracyWarning, match="x and y have the same labels in another order"):
        information(series, series.sort_values())
    with pytest.warns(AccuracyWarning, match="x and given have the same labels"):
        information(series, series.to_numpy(), given=series[::-1])
    assert information(series[:-1], series[1:]).value < 0.05


def test_a_mask_that_hides_nothing_changes_nothing(rng):
    a, b = rng.integers(4, size=(2, 400))
    assert information(np.ma.masked_less(a, 0), b) == information(a, b)


def test_a_sparse_count_allows_for_unseen_cells(rng):
    a, b = rng.integers(50, size=(2, N + 1000)).astype(str)
    assert_right(information(a, b), 0, "counting")


def test_uneven_labels_share_nothing_by_chance(rng):
    weights = np.arange(1.0, 101) ** -1.5
    tables = rng.choice(100, (10, 2, N), p=weights / weights.sum()).astype(str)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the error is near the limit for one
        assert np.mean([information(a, b).value for a, b in tables]) < 0.02


@pytest.mark.parametrize("spelling", [np.positive, np.log], ids=["whole", "fractional"])
def test_the_same_discrete_column_gives_its_entropy(rng, spelling):
    k = rng.poisson(50, N)
    assert_right(information(k, spelling(k)), stats.poisson(50).entropy(), "counting")


def test_ordered_counts_are_fitted_if_too_sparse_to_count(rng):
    x, y = rng.poisson(40, (2, 2000))
    mi = rough(x, y)
    assert mi.value < 0.01 and mi.methods["I(x; y)"] != "counting"


def test_many_numeric_codes_in_no_order(rng):
    """Read as numbers alone, they would seem to share almost nothing with y."""
    k = rng.integers(60, size=N)
    mi = quick(rng.permutation(60)[k] / 7, rng.normal(k % 2 * 20))
    assert abs(mi.value - np.log(2)) <= min(0.1, 4 * mi.error)


def test_ties_in_the_target_are_spread(rng):
    x, y = rng.exponential(size=(2, 1000)) * (rng.random(1000) < 0.3)
    mi = information(x, y, max_effort=1 / 4)
    assert abs(mi.value - stats.bernoulli(0.3).entropy()) <= min(0.1, 4 * mi.error)


def test_many_gaussian_columns_lose_nothing_to_the_fit(rng):
    x, noise = rng.standard_normal((2, 1000, 10))
    mi = rough(np.exp(x), (0.3 * x + noise) ** 3)
    assert_right(mi, 10 * np.log(1.09) / 2, "Fisher integral", 0.1)


@pytest.mark.parametrize("columns, method", [(2, "integral"), (20, "classifier")])
def test_a_tie_in_many_columns_goes_to_the_classifier(rng, monkeypatch, columns, method):
    """There the integral is little more than the Gaussian fit, and its error would be too small."""
    for name, nats, label in [("integrated", 1.0, "integral"), ("classified", 0.99, "classifier")]:
        terms = Terms(np.full(N, nats), 0.0, label)
        monkeypatch.setattr(from_samples, name, lambda *_, terms=terms: terms)
    assert information(*rng.standard_normal((2, N, columns))).methods == {"I(x; y)": method}


def test_units_constants_and_copies_change_nothing(rng):
    x, noise = rng.standard_normal((2, 500))
    padded = np.column_stack([1e-9 * x**3, np.ones(500), -x]).astype(object)
    assert rough(padded, list(np.exp(x + noise))) == rough(x, x + noise)
    assert information(x, np.ones(500)).value == 0


def test_the_error_allows_for_a_share_of_what_had_to_be_learned(rng, monkeypatch):
    """Here every effort finds the same 2 nats, so that no gap between fits shows an error."""

    def entropy(y, c, *_):
        return Terms(np.full(len(y), -2.0 if c.size else 0.0), 0.0, "Fisher integral")

    monkeypatch.setattr("igref.tables.integral._entropy", entropy)
    with pytest.warns(AccuracyWarning, match="fit too badly"):
        mi = rough(*rng.standard_normal((2, N, 2)))
    assert mi.value == pytest.approx(2) and mi.error == pytest.approx(0.08, abs=0.005)


def test_a_curve_tighter_than_the_ranks_is_owned_up_to(rng):
    x = rng.standard_normal(N)
    y = rng.normal(x, 0.001)
    with pytest.warns(AccuracyWarning, match="almost a function"):
        warped = rough(x, np.exp(y))
    assert abs(warped.value - np.log(1000)) <= 4 * warped.error


SHARES = {
    "probabilities": lambda p, rng: p,
    "single precision": lambda p, rng: p.astype(np.float32),
    "percentages, among other shares": lambda p, rng: np.c_[rng.dirichlet([1, 1, 1], N), 100 * p],
    "all but one": lambda p, rng: p[:, 1:],
}


@pytest.mark.parametrize("name", SHARES)
def test_rows_that_sum_to_one(rng, name):
    x, noise = rng.standard_normal((2, N, 5))
    y = SHARES[name](special.softmax(4 * (x + 0.7 * noise), axis=1), rng)
    assert_right(rough(x, y), 2 * np.log(1 + 1 / 0.49), "Fisher integral", 0.1)


def test_shares_that_act_linearly_stay_as_they_are(rng):
    shares = rng.dirichlet(np.ones(4), N)
    y = rng.normal(shares[:, 0], 0.02)
    assert rough(shares, y).value == pytest.approx(rough(shares[:, 0], y).value, abs=0.05)


NOISELESS = {
    "a square": lambda a, b: (a, a**2, None),
    "the other way round": lambda a, b: (np.abs(a), a, None),
    "beside an idle column": lambda a, b: (np.c_[b, a], np.maximum(a, 0), None),
    "a product": lambda a, b: (np.c_[a, b], a * b, None),
    "with what is given": lambda a, b: (a, a * b, b),
}


@pytest.mark.parametrize("name", NOISELESS)
def test_a_function_with_no_noise_is_pointed_out(rng, name):
    x, y, given = NOISELESS[name](*rng.standard_normal((2, 500)))
    with pytest.warns(AccuracyWarning, match="with no noise .* may be infinite"):
        assert not rough(x, y, given=given).converged


@pytest.mark.parametrize("digits, times", [(15, 5), (2, 5), (15, np.arange(600) % 9 + 1)])
def test_repeated_rows_count_once(rng, digits, times):
    x, y = np.repeat(rng.standard_normal((2, 600)).round(digits), times, axis=1)
    with pytest.warns(AccuracyWarning, match="rows are repeated"):
        assert rough(x, y).value < 0.02


def test_balanced_classes_are_not_repeats():
    k = np.arange(6000) % 200
    assert_right(information(k, k // 20), np.log(10), "counting")


def test_an_identifier_is_named(rng):
    y = rng.standard_normal(300)
    with pytest.warns(AccuracyWarning, match="100% of the rows of x have a label too rare"):
        mi = rough(y.astype(str), y)
    assert mi.error > 1 and not mi.converged


def test_more_columns_than_rows(rng):
    x, noise = rng.standard_normal((2, 200, 110))
    with pytest.warns(AccuracyWarning, match="200 rows are too few for 220 columns"):
        mi = rough(x, 0.2 * x + noise)
    assert abs(mi.value - 110 * np.log(1.04) / 2) <= 4 * mi.error


def test_given(rng):
    a, b = rng.random((2, N)) < 0.5
    assert_right(information(a, b, given=a ^ b), np.log(2), "counting")
    z, x, noise = rng.standard_normal((3, N))
    mi = rough(x + z, x + noise - 2 * z, given=z)
    assert_right(mi, np.log(2) / 2, "Fisher integral")
    assert mi.efforts["I(given; y)"] == 1 / 16
    assert information(x, noise + x, given=np.exp(x)).value == 0


def test_the_callers_learner_is_used(rng):
    x, noise = rng.standard_normal((2, 400))
    requests = []

    def learner(samples):
        requests.append(samples.dim)
        return igref.DSM(steps=20, width=8)(samples)

    before = x.copy()
    rough(np.column_stack([x, 2 * x + 1]), x + 0.01 * noise, scores=learner)
    assert set(requests) == {1} and np.array_equal(x, before)


def test_the_effort_climbs_while_the_fit_is_short(rng, monkeypatch):
    monkeypatch.setattr(classifier, "STEPS", 20)
    k = rng.integers(2, size=400)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # so few steps may end in a poor fit
        mi = quick(k, rng.normal(20 * k), max_effort=4)
    assert mi.efforts["I(x; y)"] == 4


A, B = np.random.default_rng(1).standard_normal((2, 500))


@pytest.mark.parametrize(
    "x, y, options, message",
    [
        (A, B, {"given": A[1:]}, "500 rows and given has 499"),
        (A, B[1:], {}, "500 rows and y has 499"),
        (A[:20], B[:20], {}, "x has too few rows"),
        (A, -np.exp(A), {}, "y is identical .* monotone"),
        (A, B, {"max_effort": 0}, "max_effort must be"),
        (["a"] * 499 + [None], B, {}, "x has a missing label, first in row 499"),
        (np.c_[A, B + np.inf], B, {}, "column 1 of x holds NaN"),
        (np.c_[A, B], A - 2 * B, {}, "y is .* linear function of x"),
        (np.maximum(A, 0), np.maximum(A, 0), {}, "infinite"),
        (A, np.ma.array(B, mask=np.arange(500) > 6), {}, "y has masked values, first in row 7"),
        (list(np.ma.masked_greater(np.c_[A, B], 2)), B, {}, "x has masked values"),
        ([{1}] * 500, B, {}, "x holds .1. in row 0, which is neither a number nor a label"),
        (np.ones((500, 2, 2)), B, {}, "x has shape"),
    ],
)
def test_bad_tables(x, y, options, message):
    with pytest.raises(ValueError, match=message):
        information(x, y, **options)


def test_complex_columns_count_both_parts():
    x, z = np.random.default_rng(0).standard_normal((2, 3000, 2)) @ [1, 1j]
    mi = rough(list(x), 1j * x + z)
    assert mi.value == pytest.approx(np.log(2), abs=0.06)


def test_shares_with_a_copy_among_them_have_no_remainder(rng):
    share = rng.random(600) / 2
    x, y = rng.normal(share, 0.1), np.c_[share, share, 1 - 2 * share]
    assert rough(x, y) == rough(x, share)


def seasonal(rng, rows):
    t = rng.uniform(0, 14, rows)
    return t, rng.normal(np.sin(2 * np.pi * t), 0.3)


def test_neighbours_find_a_fast_oscillation_that_the_fits_miss(rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the error is near the limit for one
        assert_right(rough(*seasonal(rng, N)), 0.862, "nearest neighbours")


def test_neighbours_find_what_noise_with_edges_lets_through(rng):
    x = rng.random(10_000)
    mi = rough(x, x + rng.uniform(-0.6, 0.6, len(x)))
    assert_right(mi, 1 / 2.4, "nearest neighbours", 0.03)


@pytest.mark.parametrize("idle", [1, 6])
def test_among_more_columns_the_neighbours_give_a_warning(rng, idle):
    t, y = seasonal(rng, 1500)
    with pytest.warns(AccuracyWarning, match="Nearest neighbours found fine structure"):
        mi = rough(np.c_[rng.random((1500, idle)), t], y)
    assert mi.value == pytest.approx(0.862, abs=0.15) and not mi.converged


@pytest.mark.parametrize("rows, columns", [(200, 1), (200, 8), (2000, 1), (2000, 8)])
def test_neighbours_do_not_overrule_a_fit_that_is_right(rng, rows, columns):
    nothing = Terms(np.zeros(rows), 0.0, "")
    for table in rng.standard_normal((5, 2, rows, columns)):
        assert shortfall(nothing, by_neighbours(read(table[0], "x"), read(table[1], "y"))) == 0


def test_times_are_numbers(rng):
    pd = pytest.importorskip("pandas")
    minutes = rng.permutation(600)
    spans = minutes.astype("timedelta64[m]")
    stamps = np.datetime64("2021-10-30T22:00") + spans
    zoned = pd.Series(stamps).dt.tz_localize("UTC").dt.tz_convert("Europe/Oslo")  # clocks go back
    spellings = [spans, list(spans), spans.tolist(), pd.Series(spans), stamps, list(stamps)]
    spellings += [stamps.tolist(), stamps.astype("datetime64[ns]"), pd.DatetimeIndex(stamps), zoned]
    spellings += [[each.to_pydatetime() for each in zoned], pd.DataFrame({"when": zoned})]
    spellings += [pd.Series(stamps).dt.to_period("min"), (np.datetime64("2021") + spans).tolist()]
    spellings += [[each.time() for each in spellings[-1]], minutes.astype("datetime64[D]").tolist()]
    for times in spellings:
        (column,) = read(times, "x")
        assert not column.is_label and np.corrcoef(column.values, minutes)[0, 1] > 1 - 1e-12
    y = rng.normal(minutes, 100)
    assert rough(zoned, y).value == pytest.approx(rough(minutes, y).value) and rough(zoned, y).value
    for times in (stamps, spans, zoned, pd.Series(spans)):
        times = times.copy()
        times[7] = None
        with pytest.raises(ValueError, match="x has a missing time, first in row 7"):
            information(times, y)


@pytest.mark.parametrize("distinct, columns", [(36, 4), (20, 3)])
def test_a_few_rows_many_times_over(rng, distinct, columns):
    x, y = np.tile(rng.standard_normal((2, distinct, columns)), (1, 12, 1))
    with pytest.warns(AccuracyWarning) as caught:
        mi = rough(x, y)
    assert f"only {distinct} of the" in str(caught[0].message) and mi.value <= 4 * mi.error


def test_few_distinct_rows_do_not_make_a_column_a_function_of_the_given_ones(rng):
    x, y, *given = np.tile(rng.standard_normal((22, 17)), 12)
    with pytest.warns(AccuracyWarning):
        assert rough(x, y, given=np.transpose(given)).error > 0.1


def test_more_given_columns_than_neighbours(rng):
    x, y, *given = rng.standard_normal((32, 200))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # of too few rows
        mi = rough(x, y, given=np.transpose(given))
    assert mi.value <= 4 * mi.error

"""solve_function: it agrees with known answers within its own error, or it says why not."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import norm

import oracle
from oracle import systems
from oracle._answer import entries
from oracle._nested import estimate
from oracle._nested.bounds import Bracket, LatticeBatch
from oracle._nested.unseen import Unseen
from oracle._quadrature import refinement

RTOL = 0.1
GAUSSIAN = {"x": 1}


def solved(f, params, sources=GAUSSIAN, a="x", given=(), std=1.0, rng=0, rtol=RTOL):
    return oracle.solve_function(f, params, sources, a, given, std=std, rng=rng, rtol=rtol)


def assert_covered(answer, mi, gradient):
    assert abs(answer.mi - mi) <= 4 * answer.error["mi"]
    assert np.all(abs(entries(answer.gradient) - gradient) <= 4 * entries(answer.error["gradient"]))


def assert_right(answer, mi, gradient):
    assert_covered(answer, mi, gradient)
    assert answer.error["mi"] <= RTOL * answer.mi and answer.method == "nested"
    assert norm(entries(answer.error["gradient"])) <= RTOL * norm(entries(answer.gradient))


def gain(p, x):
    return p["g"] * x


def rayleigh(p, x, h):
    z = p["g"] * x * (h[:, :1] + 1j * h[:, 1:]) / np.sqrt(2)
    return np.hstack([z.real, z.imag])


def cascade(p, x, noise):
    return np.tanh(p["b"] * (np.tanh(p["a"] * x) + 0.3 * noise))


@pytest.fixture
def little_work(monkeypatch):
    """Only so that it gives up sooner."""
    monkeypatch.setattr(estimate, "MOST_WORK", 5e7)


def keep_the_coarsest_lattice(monkeypatch):
    monkeypatch.setattr(refinement, "COVERED", np.inf)
    monkeypatch.setattr(LatticeBatch, "resolved", lambda batch, *_: batch)


def test_known_fading_of_complex_symbols():
    sources = {"x": np.array(systems.qam(16)) @ [1, 1j], "h": 2}
    answer = solved(rayleigh, {"g": 1}, sources, given="h", std=np.sqrt(0.05))
    assert_right(answer, 1.797694, [1.12353])


def test_a_nuisance_is_summed_out():
    answer = solved(cascade, {"a": 1, "b": 1.5}, {"x": 1, "noise": 1}, std=0.2)
    assert_right(answer, 0.645510230, [0.23464284, 0.01925118])


def test_draws_that_share_a_given_value_keep_it():
    """Given c, the channel is linear with the gain H or 2 H."""
    matrix = np.array([[1.0, 0.3, 0.0], [-0.4, 0.8, 0.5]])

    def mi(p):
        grams = [c**2 * p["H"] @ p["H"].T for c in (1, 2)]
        return np.mean([np.linalg.slogdet(np.eye(2) + gram)[1] / 2 for gram in grams])

    def f(p, x, z, c):
        return c * np.hstack([x, z]) @ p["H"].T

    params = {"H": matrix}
    answer = solved(f, params, {"c": [1, 2], "x": 2, "z": 1}, ["z", "x"], "c")
    assert_right(answer, mi(params), entries(oracle.finite_difference(mi, params).value))


def test_tuned_points_and_a_tuned_std_for_each_column():
    """Two symbols and two columns: the stds must not be taken for one to a symbol."""
    system = systems.constellation([[-1.0, 0.5], [1.0, 0.0]], 1.0)
    system["params"]["s"] = [1.2, 0.6]
    system["nodes"][1]["noise"] = {"std": "s"}
    truth = oracle.solve(system)
    answer = solved(
        lambda p, x: p["points"][x[:, 0]], system["params"], {"x": [0, 1]}, std=lambda p, x: p["s"]
    )
    assert_right(answer, truth.mi, entries(truth.gradient))


def test_a_std_that_follows_the_source():
    """Y = exp(g X) N in the plane, and log |Y| is X's linear channel in the noise log |N|."""

    def mi(p):
        y, width = np.linspace(-30, 8, 381, retstep=True)
        spread = np.exp(y[:, None] - p["g"] * np.array([-1, 1]))
        each = spread**2 * np.exp(-(spread**2) / 2) + 1e-300
        return np.sum(each * np.log(each / each.mean(axis=1, keepdims=True))) * width / 2

    def std(p, x):
        return np.exp(p["g"] * x[:, 0])  # For the two symbols, it has the shape of a row of Y.

    answer = solved(lambda p, x: x * [0, 0], {"g": 0.5}, {"x": [-1, 1]}, std=std)
    assert_right(answer, mi({"g": 0.5}), entries(oracle.finite_difference(mi, {"g": 0.5}).value))


def test_little_noise_is_resolved():
    assert_right(solved(gain, {"g": 1}, std=2e-3), np.log1p(25e4) / 2, [1.0])


def test_far_modes_are_summed():
    def f(p, x):
        return p["g"] * np.sin(2 * np.pi * x)  # Its period is the first spacing tried.

    def mi(p):
        return oracle.channel_mi(lambda x: f(p, x), 0.3)

    slope = oracle.finite_difference(mi, {"g": 1}).value
    assert_right(solved(f, {"g": 1}, std=0.3), mi({"g": 1}).value, entries(slope))


def test_the_error_holds_the_scatter_of_the_batches(monkeypatch):
    middles = []

    def bracket(batch, rng):
        middles.append(rng.normal(1, 0.3, 2))
        return Bracket(middles[-1], np.zeros(2))

    monkeypatch.setattr(LatticeBatch, "bracket", bracket)
    monkeypatch.setattr(Unseen, "error", lambda *_: 0.0)
    error = solved(gain, {"g": 1}).error
    assert [error["mi"], error["gradient"]["g"]] == pytest.approx(stats.sem(middles))


def test_the_error_holds_the_bias_of_a_coarse_grid(monkeypatch, little_work):
    monkeypatch.setattr(estimate, "SIGNIFICANT", np.inf)  # No bias then calls for a finer one.
    keep_the_coarsest_lattice(monkeypatch)
    with pytest.warns(RuntimeWarning, match="stopped short"):
        answer = solved(gain, {"g": 1}, std=0.1)
    assert 0.2 < abs(answer.mi - np.log(101) / 2) < answer.error["mi"]


def test_a_coarse_grid_that_the_pilot_missed_is_refined(monkeypatch):
    keep_the_coarsest_lattice(monkeypatch)
    assert_right(solved(gain, {"g": 1}, std=0.2), np.log(26) / 2, [25 / 26])


def test_the_error_holds_a_signal_far_in_the_tail(little_work):
    def f(p, x):
        return np.logaddexp(0, 8 * (x - p["g"]))

    def mi(p):
        return oracle.channel_mi(lambda x: f(p, x), 0.3)

    with pytest.warns(RuntimeWarning, match="stopped short"):
        answer = solved(f, {"g": 4.5}, std=0.3)
    assert_covered(
        answer, mi({"g": 4.5}).value, entries(oracle.finite_difference(mi, {"g": 4.5}).value)
    )


def test_the_error_holds_confusions_too_rare_to_draw(little_work):
    truth = oracle.solve(systems.constellation([-1.0, 1.0], 0.2))
    with pytest.warns(RuntimeWarning, match="stopped short"):
        answer = solved(gain, {"g": 1}, {"x": [-1, 1]}, std=0.2)
    assert_covered(answer, truth.mi, [2 * truth.gradient["points"][1, 0]])


@pytest.mark.parametrize(
    ("f", "at", "slope"),
    [
        (lambda p, x: np.tanh(1e6 * p["g"] * x), 1e-6, 1e6),
        (lambda p, x: np.tanh((1 + p["g"]) * x), 1e-14, 1.0),
        (lambda p, x: np.tanh(np.float32(p["g"]) * x.astype(np.float32)), 1.0, 1.0),
        (lambda p, x: np.tanh(np.multiply(p["g"], x, out=x))[:, 0], 1.0, 1.0),
    ],
    ids=["small units", "nearly zero", "single precision", "writes to its input"],
)
def test_awkward_functions(f, at, slope):
    assert_right(solved(f, {"g": at}, std=0.5), 0.463507606, [0.25256298 * slope])


def in_single_precision(p, s):
    c = np.float32(p["c"])
    return (c / np.sqrt(np.mean(c**2)))[s]


def partly_in_single_precision(p, s):
    return (np.float32(p["c"]) / np.sqrt(np.mean(p["c"] ** 2)))[s]


@pytest.mark.parametrize("f", [in_single_precision, partly_in_single_precision])
@pytest.mark.parametrize("c", [(-1.26, 1.51, 1.35, 0.78), (0.13, -0.13, 0.64, 0.1)])
def test_a_constellation_in_single_precision(f, c):
    def mi(p):
        return oracle.constellation_mi(p["c"] / np.sqrt(np.mean(p["c"] ** 2)), 0.5)

    params = {"c": np.array(c)}
    gradient = oracle.finite_difference(mi, params).value["c"]
    if c[0] == -1.26:
        assert gradient == pytest.approx([-0.035, 0.064, -0.002, -0.176], abs=1e-3)
    answer = solved(f, params, {"s": np.arange(4)}, "s", std=0.5, rtol=0.03)
    assert_right(answer, mi(params).value, gradient)


def test_a_narrow_spike_is_found():
    def f(p, x):
        return p["e"] * (x + 10 * np.exp(-(((x - 0.7) / 0.003) ** 2)))

    answer = solved(f, {"e": 1}, std=0.3, rtol=0.05)
    assert abs(answer.mi - 1.26583) <= 3 * answer.error["mi"]  # Without the spike, 1.2471.


def test_the_error_holds_a_spike_that_the_grid_leaves_out(monkeypatch):
    def f(p, x):
        return p["e"] * (x + 10 * np.exp(-(((x - 0.7) / 0.003) ** 2)))

    monkeypatch.setattr(estimate, "UNCOVERED", 1.0)
    answer = solved(f, {"e": 1}, std=0.3)
    assert answer.error["mi"] > 1.26583 - 1.2471


def test_the_seed_decides_the_answer_and_the_inputs_are_left_alone():
    def f(p, x):
        p["g"] *= 2
        x *= 2
        return p["g"] * x / 4

    params, sources = {"g": np.array([1.0])}, {"x": np.array([-1.0, 1.0])}
    first, again, other = (solved(f, params, sources, rng=seed).to_json() for seed in (1, 1, 2))
    assert first == again != other
    assert params["g"].tolist() == [1.0] and sources["x"].tolist() == [-1.0, 1.0]


def unit_power(p, x):
    points = p["g"][x]
    return points / np.sqrt(np.mean(points**2))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sources": {"x": 20}, "std": 0.1}, "3 Gaussian coordinates.*tells too much about 'x'"),
        ({"sources": {"x": 2}, "std": 1e-4}, "grid would need.*tells too much"),
        ({"std": 1e-9}, "rounding"),
        ({"f": lambda p, x: x + (x > p["g"])}, "jumps as parameter 'g'"),
        ({"f": lambda p, x: x * (1 + abs(p["g"] - 1))}, "'g' do not settle"),
    ],
)
def test_a_refusal_gives_its_reason(changes, words, little_work):
    with pytest.raises(oracle.Unsupported, match=words):
        solved(**{"f": gain, "params": {"g": 1}} | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"a": "y"}, "a: unknown source 'y'"),
        ({"a": []}, "a is empty"),
        ({"given": "x"}, "'x' is named twice"),
        ({"sources": {"x": 0}}, "source 'x' must be"),
        ({"sources": {"x": 1.5}}, "source 'x' must be"),
        ({"params": {"g": 1j}}, "'g' is complex"),
        ({"std": 0}, "std must be above zero"),
        ({"std": [1, 2]}, "std has 2 entries"),
        ({"rtol": 0}, "rtol"),
        ({"f": lambda p, x: 1j * x}, "f must return real"),
        ({"f": lambda p, x: x.T}, r"f returned shape \(1, "),
        ({"f": lambda p, x: np.where(x > 3, np.nan, x)}, "f returned NaN"),
        ({"f": lambda p, x: x / x.std()}, "changes with the other rows"),
        ({"f": unit_power, "params": {"g": [-1, 1]}, "sources": {"x": [0, 1]}}, "other rows"),
    ],
)
def test_a_mistake_is_named(changes, words):
    with pytest.raises(oracle.ModelError, match=words):
        solved(**{"f": lambda p, x: x * p["g"], "params": {"g": 1}} | changes)

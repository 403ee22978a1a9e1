"""Systems on which a few probe rows mislead: rare states, near ties, spikes, batch statistics."""

import warnings
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import event, given
from hypothesis import strategies as st
from scipy import special, stats
from support import UNIT, XY, assert_close, examples, gaussian_in_disguise

import igref
from igref import MI, Choice, Normal
from igref.scores.mixture import Sampled
from oracle.textbook import central_difference

E = {"e": 1.0}


def graph(f, std, **sources):
    dag = igref.DAG()
    for name, law in sources.items():
        dag.source(name, *law if isinstance(law, tuple) else [law])
    dag.node("Y", f, list(sources), Normal(std=std))
    return dag


def assert_value(found, truth, atol, digits=5e-6):
    """The truth is known to so many digits."""
    assert abs(found.value - truth) <= min(atol, 4 * found.error) + digits


@pytest.mark.parametrize("std, truth", [(10, 0.80261), (30, 0.80338)])
@pytest.mark.parametrize("rare", [Choice([0, 1], [0.999, 0.001]), stats.bernoulli(0.001)])
def test_impulsive_noise(rare, std, truth, monkeypatch):
    monkeypatch.delattr(Sampled, "fit")  # or sampled nodes would hide a fault of the grid
    dag = graph(lambda p, x, b, w: p["e"] * x + b * w, 0.5, X=UNIT, B=rare, W=Normal(std=std))
    assert_value(igref.mutual_information(dag, E, XY, rng=0), truth, 0.002)
    if std == 10:
        assert_close(igref.information_gradient(dag, E, XY, rng=0), 0.79749, 0.001)


def test_an_outage_that_the_receiver_knows():
    dag = graph(lambda p, x, h: p["e"] * h * x, 0.05, X=UNIT, H=Choice([1, 0.05], [0.999, 0.001]))
    found = igref.mutual_information(dag, E, MI("X", "Y", "H"), rng=0)
    assert found.value == pytest.approx(0.999 * np.log(401) / 2 + 0.001 * np.log(2) / 2, abs=1e-9)


def test_a_condition_whose_values_lie_close_together():
    dag = graph(lambda p, a: p["e"] * a, 0.3, A=Choice([0, 1]))
    dag.source("B", Choice(np.arange(1024)))
    dag.node("S", lambda p, a, b: a + 2 * b, ["A", "B"])
    assert_value(igref.mutual_information(dag, E, MI("A", "Y", "S"), rng=0), 0, 0.001)
    found = igref.information_gradient(dag, E, MI("A", "Y", "S"), rng=0)
    assert found.converged and abs(found.value["e"]) < 1e-12


def test_a_statistic_of_the_batch_is_not_taken_over_the_symbols():
    dag = graph(lambda p, x: p["e"] * x / anp.std(x, ddof=1), 0.5, X=Choice([-1, 1]))
    assert_close(igref.information_gradient(dag, E, XY, rng=0), 0.2744, 0.001)


def spike(width):
    return graph(lambda p, x: x + p["e"] * anp.exp(-(((x - 2) / width) ** 2)), 0.3, X=UNIT)


def test_a_spike_between_the_grids_points():
    found = igref.information_gradient(spike(0.01), {"e": 3.0}, XY, rng=1, rtol=0.03)
    assert_close(found, 0.001411, 0.05)


def test_a_spike_that_even_the_pilot_misses_is_in_the_error(monkeypatch):
    monkeypatch.setattr("igref.scores.choice.MISSED", np.inf)
    with pytest.warns(igref.AccuracyWarning, match="too badly"):
        found = igref.information_gradient(spike(0.01), {"e": 3.0}, XY, rng=1, max_effort=1)
    assert abs(found.value["e"] - 0.001411) < 4 * found.error["e"]


def test_a_bend_that_passed_for_linear_is_found_by_the_rows(monkeypatch):
    monkeypatch.setattr("igref.scores.mixture.formula.is_affine", lambda *_: True)
    found = igref.information_gradient(spike(0.01), {"e": 3.0}, XY, rng=1, rtol=0.03)
    assert_close(found, 0.001411, 0.05)


def test_a_rare_count():
    dag = graph(lambda p, x: p["e"] * x, 0.3, X=stats.poisson(0.002))
    assert_close(igref.information_gradient(dag, E, XY, rng=0), 0.012642, 0.005)


def test_a_law_with_more_rare_values_than_its_commonest_has_rows():
    dag = graph(lambda p, x: p["e"] * x, 50.0, X=stats.binom(10_000, 0.5))
    assert_value(igref.mutual_information(dag, E, XY, rng=0), np.log(2) / 2, 0.003)


def test_a_node_never_gets_a_batch_of_one_row():
    dag = graph(lambda p, x: (p["e"] * anp.squeeze(x))[:, None], 1.0, X=UNIT)
    assert_close(igref.information_gradient(dag, E, XY, rng=0), 0.5, 1e-9)


def scale_mixture_entropy(rare, usual_std, rare_std):
    y = np.sinh(u := np.linspace(-8, 8, 4001))
    density = (1 - rare) * stats.norm.pdf(y, 0, usual_std) + rare * stats.norm.pdf(y, 0, rare_std)
    return special.entr(density) @ np.cosh(u) * (u[1] - u[0])


def impulses(rare):
    """Y = e·G + B·W + N(0, 0.5²), where G is N(0, 1) and comes from 20 draws."""

    def f(p, z, b, w):
        return p["e"] * gaussian_in_disguise(z) + b * w

    def information(e):
        stds = np.array([0.5, np.hypot(0.5, 30)])
        return scale_mixture_entropy(rare, *np.hypot(e, stds)) - scale_mixture_entropy(rare, *stds)

    dag = graph(f, 0.5, Z=(UNIT, 20), B=Choice([0, 1], [1 - rare, rare]), W=Normal(std=30))
    return (dag, E, MI("Z", "Y")), information


def outage(rare):
    """Y = H·G + N(0, 0.1²), where H is 1, or else e/10. So e acts in the rare state alone."""

    def f(p, z, b):
        return (1 - b + b * p["e"] / 10) * gaussian_in_disguise(z)

    def information(e):
        return ((1 - rare) * np.log(101) + rare * np.log1p(e**2)) / 2

    dag = graph(f, 0.1, Z=(UNIT, 20), B=Choice([0, 1], [1 - rare, rare]))
    return (dag, E, MI("Z", "Y", "B")), information


@pytest.mark.parametrize(
    "kind, rare, seed",
    [
        (impulses, 1e-3, 0),
        (impulses, 1e-6, 0),
        (outage, 1e-3, 0),
        (outage, 1e-5, 2),  # the state has one node, which this seed puts in the check's half too
        (outage, 1e-7, 0),  # the state has no node at all
    ],
)
def test_rare_states_among_many_inputs(kind, rare, seed, monkeypatch):
    """No grid takes 20 draws, so sampled nodes serve, which miss a rare state more easily."""
    (system, information), served, fit = kind(rare), [], Sampled.fit
    monkeypatch.setattr(Sampled, "fit", lambda *given: served.append(given) or fit(*given))
    for estimate, truth in [
        (igref.mutual_information, information(1.0)),
        (igref.information_gradient, central_difference(information, 1.0)),
    ]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", igref.AccuracyWarning)
            found = estimate(*system, rng=seed, max_effort=1)
        value, error = (x["e"] if isinstance(x, dict) else x for x in (found.value, found.error))
        assert served and "network" not in found.methods.values()
        assert caught or abs(value - truth) <= 4 * error
        served.clear()


class Awkward(NamedTuple):
    """Y = e·X + B·W + N(0, 1), with the side information S = D + gap·[X is the first point]."""

    points: list  # of X
    probs: np.ndarray
    impulse: tuple  # P(B = 1), and the std of W
    gap: float
    normalised: bool  # X is divided by its batch's rms
    wide: bool  # half of the noise's variance comes from many draws, which no grid can take

    @property
    def system(self):
        def f(p, x, b, w, *hidden):
            signal = x / anp.sqrt(anp.mean(x**2)) if self.normalised else x
            return p["e"] * signal + b * w + sum(0.5**0.5 * gaussian_in_disguise(z) for z in hidden)

        often, std = self.impulse
        sources = {
            "X": Choice(self.points, self.probs),
            "B": Choice([0, 1], [1 - often, often]),
            "W": Normal(std=std),
        }
        hidden = {"Z": (UNIT, 6)} if self.wide else {}
        dag = graph(f, 0.5**0.5 if self.wide else 1.0, **sources, **hidden)
        dag.source("D", Choice([0, 1, 2]))
        dag.node("S", lambda p, d, x: d + self.gap * (x == self.points[0]), ["D", "X"])
        return dag, E, MI("X", "Y", "S" if self.gap else ())

    def information(self, e):
        """The information by the trapezoid rule in y."""
        y, (often, std) = np.linspace(-300, 300, 6001), self.impulse
        power = self.probs @ np.square(self.points) if self.normalised else 1
        means = e * np.array(self.points)[:, None] / np.sqrt(power)
        densities = (1 - often) * stats.norm.pdf(y, means)
        densities += often * stats.norm.pdf(y, means, np.hypot(1, std))

        def entropy(group):
            weight = self.probs[group].sum()
            return weight * 0.1 * special.entr(self.probs[group] @ densities[group] / weight).sum()

        everyone = list(range(len(self.points)))
        groups = [everyone[:1], everyone[1:]] if self.gap else [everyone]
        return sum(map(entropy, groups)) - sum(entropy([k]) for k in everyone)


@st.composite
def awkward_systems(draw):
    rarity = st.sampled_from([1e-3, 1e-2, 1e-4])
    normalised = draw(st.booleans())
    # A rare symbol that held much of the power would make the batch's own rms unsteady.
    rare, far = draw(rarity), draw(st.sampled_from([0.5] if normalised else [12.0, 0.5]))
    points = [2.0, draw(st.sampled_from([1.0, 2.000001])), -1.0, far]
    probs = np.array([0.25, 0.25, 0.5 - rare, rare])
    impulse = draw(rarity), draw(st.sampled_from([30.0, 10.0]))
    gap = draw(st.sampled_from([1e-7, 0.0, 1e-4]))
    return Awkward(points, probs, impulse, gap, normalised, wide=draw(st.booleans()))


@examples(6, shrink=False)
@given(awkward_systems())
def test_awkward_systems_agree_with_quadrature(case):
    event(f"near ties: {bool(case.gap)}, normalised: {case.normalised}, wide: {case.wide}")
    value = igref.mutual_information(*case.system, rng=0, atol=0.002)
    gradient = igref.information_gradient(*case.system, rng=0, rtol=0.01)
    assert "network" not in {*value.methods.values(), *gradient.methods.values()}
    assert abs(value.value - case.information(1.0)) <= 6 * value.error
    assert abs(gradient.value["e"] - central_difference(case.information, 1.0)) <= (
        6 * gradient.error["e"]
    )

"""The project's claim, on random graphs: the engine finds the gradient that the oracle knows.

1. With exact scores, one VJP gives the closed-form gradient, which finite differences confirm.
2. Trained networks find those scores, and so the gradient. Untrained ones do not.
3. The engine's values and gradients obey the laws of information.
4. On nonlinear graphs the engine agrees with quadrature.

Only public names are used, and nothing is mocked. strategies.py draws the graphs.
"""

import warnings
from dataclasses import replace

import found
import numpy as np
from hypothesis import assume, event, example, given, note, reject
from hypothesis import strategies as st
from numpy.linalg import norm
from strategies import (
    STDS,
    UNITS,
    dims,
    in_standard_units,
    in_units,
    invertible_matrices,
    linear_dags,
    nonlinear_dags,
    queried,
    record_features,
    with_node,
    with_query,
)
from support import examples, flat, slow_example

import igref
import oracle

ROUNDING = 1e-9  # double precision, less seven digits for the condition of the covariances


def assert_same(result, expected):
    np.testing.assert_allclose(result, expected, rtol=ROUNDING, atol=ROUNDING)


def true_gradient(model):
    return flat(oracle.solve(model).gradient)


# 1. Exact scores


def gradient_from_exact_scores(model):
    dag, params, objective = igref.from_model(model)
    scores = igref.Exact(oracle.LinearGaussian(model).score)
    draws = igref.cubature(dag, params)  # exact, as the integrand is quadratic in the noise
    return flat(
        igref.information_gradient(dag, params, objective, scores=scores, draws=draws).value
    )


@examples(40)
@given(linear_dags())
def test_exact_scores_give_the_closed_form_gradient(model):
    record_features(model)
    closed_form = true_gradient(model)
    assert_same(gradient_from_exact_scores(model), closed_form)

    # A wrong entry shows along a random direction, at the cost of one difference for them all.
    rng, params = np.random.default_rng(0), model["params"]
    direction = {name: rng.uniform(1, 2, np.shape(value)) for name, value in params.items()}

    def information(step):
        moved = {name: params[name] + step["t"] * direction[name] for name in params}
        return oracle.LinearGaussian(model | {"params": moved}).mi(**model["query"])

    slope = oracle.finite_difference(information, {"t": 0.0})
    assert abs(slope.value["t"] - closed_form @ flat(direction)) <= slope.error["t"] + ROUNDING


@examples(15)
@given(linear_dags(max_nodes=7))
def test_the_default_is_exact_on_linear_graphs(model):
    record_features(model)
    system, truth = igref.from_model(model), oracle.solve(model)
    value = igref.mutual_information(*system, rng=0)
    gradient = igref.information_gradient(*system, rng=0)
    assert_same(value.value, truth.mi)
    assert_same(flat(gradient.value), flat(truth.gradient))
    assert value.converged and gradient.converged
    assert {*value.methods.values(), *gradient.methods.values()} <= {"Gaussian fit", "own noise"}


# 2. Trained networks

# The paper's network starts from random weights, so all that it knows comes from training.
RECIPE = igref.PaperRecipe(steps=150, batch=1024, t=0.05)
# The relative errors allowed, of each score and of the gradient. The recipe's blur shrinks a score
# by t / (t + variance), up to 20% here, and at its constant rate Adam leaves about 15% of jitter.
# The two add in squares. The gradient is a difference of such terms, so it may err twice as much.
RECIPE_RTOL = {"scores": 0.25, "gradient": 0.5}
# DSM() has no blur, and solves its last layer, which removes the gradient's first-order error.
DSM_RTOL = {"scores": 0.05, "gradient": 0.005}
# About one graph in twenty needs more data. The jitter falls as the root of the batch. DSM's error
# falls as the root of the samples, and is large where a node's own noise is little of its variance.
MORE_BATCH, MORE_SAMPLES = 4 * RECIPE.batch, 16 * igref.DSM().samples


def suits_the_recipe(model):
    """Whether the blur is small beside each variance, and the gradient large beside the jitter."""
    least_variance = np.linalg.eigvalsh(oracle.LinearGaussian(model).covariance(queried(model)))[0]
    return least_variance >= 4 * RECIPE.t and norm(true_gradient(model)) >= 0.5


SMALL_DAGS = linear_dags(least_features=3, max_nodes=4, max_dim=2)
# The recipe does not whiten. A mean of 2 doubles what the jitter does to a weight's gradient.
RECIPE_DAGS = SMALL_DAGS.map(in_standard_units).filter(suits_the_recipe)


def too_far(model, learner, rtol):
    """The errors that exceed `rtol`: of the worst score that the learner fits, and the gradient."""
    record_features(model)
    true_score, score_errors = oracle.LinearGaussian(model).score, []

    def watched_learner(samples):
        score, fresh = learner(samples), samples.draw(1024)
        truth = true_score(samples.target, samples.given)(fresh.y, fresh.c)
        score_errors.append(norm(score(fresh.y, fresh.c) - truth) / norm(truth))
        return score

    watched_learner.check = None  # no second fit for an error bar: the oracle is the judge here
    system, truth = igref.from_model(model), true_gradient(model)
    gradient = igref.information_gradient(*system, scores=watched_learner, samples=2**14, rng=0)
    methods = set(gradient.methods.values()) - {"own noise"}  # which is the node's own law
    assert methods and methods <= {"network", "inversion and network"}

    errors = {
        "scores": max(score_errors),
        "gradient": norm(flat(gradient.value) - truth) / norm(truth),
    }
    note(f"{learner} errs by {errors}")
    return {what: error for what, error in errors.items() if not error <= rtol[what]}


def check_networks(model, learner, rtol, **more_data):
    """Assert that the learner is near the truth, or lacks only data. More of it cures no bias.

    The engine would tell a rough fit by a second one, but `too_far` turns that off.
    """
    if too_far(model, learner, rtol):
        event(f"{type(learner).__name__} needed more data")
        assert not too_far(model, replace(learner, **more_data), rtol)


@examples(4, shrink=False)  # shrinking would train for minutes
@given(RECIPE_DAGS)
@example(in_standard_units(found.OFF_CENTRE))
@slow_example(in_standard_units(found.OFF_CENTRE_VECTORS))
@slow_example(in_standard_units(found.OFF_CENTRE_CONDITION))
@slow_example(in_standard_units(found.NARROW))
@slow_example(in_standard_units(found.CANCELLING))
@slow_example(in_standard_units(found.WEAK_LINKS))
def test_trained_networks_find_the_scores_and_the_gradient(model):
    check_networks(model, RECIPE, RECIPE_RTOL, batch=MORE_BATCH)
    check_networks(model, igref.DSM(), DSM_RTOL, samples=MORE_SAMPLES)


@examples(3, shrink=False)
@given(RECIPE_DAGS)
def test_untrained_networks_fail_the_same_check(model):
    untrained = replace(RECIPE, steps=1)  # the fewest that it takes
    assert too_far(model, untrained, RECIPE_RTOL)


@examples(6, shrink=False)
@given(SMALL_DAGS.filter(lambda model: norm(true_gradient(model)) > 0.05))
@example(found.QUIET_OUTPUT)
@slow_example(found.QUIET_JOIN)
@slow_example(found.SIX_SCORES)
def test_dsm_also_serves_graphs_that_do_not_suit_the_recipe(model):
    check_networks(model, igref.DSM(), DSM_RTOL, samples=MORE_SAMPLES)


# 3. The laws of information


def engine(model, chain_rule=dict, own_draws=False):
    """The engine's value and its gradient, as one vector. A cubature is quicker than its draws."""
    system = igref.from_model(model)
    draws = None if own_draws else igref.cubature(*system[:2])
    value = igref.mutual_information(*system, rng=0).value
    gradient = igref.information_gradient(*system, draws=draws, rng=0).value
    return np.hstack([value, flat(chain_rule(gradient))])


def sides(model):
    return (model["query"][side] for side in ("a", "b", "given"))


@examples(8)
@given(linear_dags().filter(lambda model: model["query"]["given"]))
def test_the_chain_rule(model):
    """I(A,C; B) = I(C; B) + I(A; B|C)."""
    record_features(model)
    a, b, c = sides(model)
    whole = engine(with_query(model, a + c, b))
    assert_same(engine(with_query(model, c, b)) + engine(model), whole)


@examples(8)
@given(linear_dags())
def test_symmetry(model):
    """I(A; B|C) = I(B; A|C)."""
    record_features(model)
    a, b, c = sides(model)
    assert_same(engine(with_query(model, b, a, c)), engine(model))


@examples(8)
@given(linear_dags(), STDS)
def test_data_processing(model, std):
    """A noisy copy of B adds nothing to B, tells no more than B, and less the noisier it is."""
    record_features(model)
    a, (first, *others), c = sides(model)
    model = model | {"params": model["params"] | {"std": std}}
    copied, original = with_node(model, first, 1.0, {"std": "std"}), engine(model)
    assert_same(engine(with_query(copied, a, [first, "new", *others], c)), original)

    value, *_, slope_in_std = engine(with_query(copied, a, ["new", *others], c))
    assert -ROUNDING <= value <= original[0] + ROUNDING
    assert slope_in_std <= ROUNDING


@st.composite
def linear_dags_with_a_map(draw):
    """A model, one of its queried nodes, and an invertible matrix in any unit."""
    model = draw(linear_dags())
    name = draw(st.sampled_from(queried(model)))
    matrix = draw(UNITS) * np.array(draw(invertible_matrices(dims(model)[name])))
    return model, name, matrix.tolist()


@examples(12)
@given(linear_dags_with_a_map())
def test_an_invertible_map_of_a_node_changes_nothing(case):
    model, name, matrix = case
    record_features(model)
    renamed = (["new" if node == name else node for node in side] for side in sides(model))
    mapped = with_query(with_node(model, name, matrix), *renamed)
    assert_same(engine(mapped, own_draws=True), engine(model))
    assert_same(gradient_from_exact_scores(mapped), true_gradient(model))


@examples(12)
@given(linear_dags(), st.lists(UNITS, min_size=6, max_size=6))
def test_a_change_of_units_changes_nothing(model, units):
    """Each node gets a unit of its own."""
    record_features(model)
    rescaled, chain_rule = in_units(model, dict(zip(dims(model), units, strict=False)))
    assert_same(engine(rescaled, chain_rule, own_draws=True), engine(model))


# 4. Nonlinear graphs

# An error bar comes from 8 replicates. By Student's t, chance passes 8 of them once in 10,000.
ERROR_BARS = 8
# The errors asked for. Left to itself, the engine may spend a minute on a small gradient.
VALUE_ATOL, GRADIENT_RTOL, MAX_EFFORT = 0.002, 0.01, 4


@examples(4, shrink=False)
@given(nonlinear_dags())
def test_the_engine_agrees_with_quadrature(model):
    try:
        truth = oracle.solve(model, method="exact")
    except oracle.Unsupported:
        reject()
    length = norm(flat(truth.gradient))
    assume(truth.method == "quadrature" and length > 0.05)
    record_features(model)

    system = igref.from_model(model)
    for learner in (None, igref.DSM()):
        options = {"scores": learner, "max_effort": MAX_EFFORT, "rng": 0}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", igref.AccuracyWarning)
            value = igref.mutual_information(*system, atol=VALUE_ATOL, **options)
            gradient = igref.information_gradient(*system, rtol=GRADIENT_RTOL, **options)
        if caught:
            event("the engine warned, and is judged all the same")
        assert "mixture, in place of the network" not in gradient.methods.values()

        value_gap = abs(value.value - truth.mi)
        assert value_gap <= ERROR_BARS * value.error + truth.error["mi"]
        gradient_gap = norm(flat(gradient.value) - flat(truth.gradient))
        gradient_bar = norm(flat(gradient.error))
        assert gradient_gap <= ERROR_BARS * gradient_bar + norm(flat(truth.error["gradient"]))

        # A wide error bar is no excuse: the gaps must also be of the order that was asked for.
        assert value_gap <= ERROR_BARS * VALUE_ATOL
        assert gradient_gap <= ERROR_BARS * GRADIENT_RTOL * length

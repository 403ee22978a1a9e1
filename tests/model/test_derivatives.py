"""autograd's derivatives are put right or refused, and right ones are never accused."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.core import primitive_vjps
from autograd.extend import defvjp, primitive
from autograd.scipy.stats import multivariate_normal
from support import UNIT, XY, assert_close, channel, copy

import igref
from igref.checks.derivatives import check_derivatives
from igref.estimate.problem import prepare
from igref.model.autodiff import make_vjp
from igref.model.dag import bind

X = np.random.default_rng(0).standard_normal((3, 4))
MENDED = {
    "norm": lambda x: anp.linalg.norm(x, axis=1, keepdims=True),
    "norm, positional": lambda x: anp.linalg.norm(x, 3, -1, True),
    "norm of all": lambda x: anp.linalg.norm(x, keepdims=True),
    "norm, sum": lambda x: anp.linalg.norm(x, 1, axis=1),
    "norm, peak": lambda x: anp.linalg.norm(x, np.inf, axis=1, keepdims=True),
    "norm, least": lambda x: anp.linalg.norm(x[0], -np.inf),
    "norm, complex peak": lambda x: anp.linalg.norm(x + 1j * x[::-1] ** 2, np.inf, axis=1),
    "norm, spectral": lambda x: anp.linalg.norm(x, 2),
    "norm, column sums": lambda x: anp.linalg.norm(x, 1),
    "norm, row sums": lambda x: anp.linalg.norm(x, np.inf, keepdims=True),
    "norm, complex": lambda x: anp.linalg.norm(x + 1j * x[::-1] ** 2, axis=1),
    "norm, last two axes": lambda x: anp.linalg.norm(x.reshape(3, 2, 2), axis=(-2, -1)),
    "norm, last axis": lambda x: anp.linalg.norm(x, axis=(-1,)),
    "norm, nuclear": lambda x: anp.linalg.norm(x.reshape(2, 3, 2), "nuc", (-1, 0)),
    "norm at zero": lambda x: anp.linalg.norm(x - X * [[1], [0], [0]], axis=1) ** 2,
    "norm at zero, cubic": lambda x: anp.linalg.norm(x - X * [[1], [0], [0]], 3, axis=1),
    "norm at zero, whole": lambda x: anp.linalg.norm(x - X),
    "tile": lambda x: anp.tile(x, 2),
    "tile, more axes": lambda x: anp.tile(x, (2, 1, 3)),
    "repeat": lambda x: anp.repeat(x, 2, axis=-1),
    "repeat, uneven": lambda x: x.repeat([1, 0, 2], axis=0),
}


@pytest.mark.parametrize("name", MENDED)
def test_the_mended_rules(name):
    f, rng = MENDED[name], np.random.default_rng(1)
    backward, value = make_vjp(f, X)
    v, direction = rng.standard_normal(value.shape), rng.standard_normal(X.shape)
    slope = np.sum(v * (f(X + 1e-6 * direction) - f(X - 1e-6 * direction))) / 2e-6
    assert np.sum(backward(v) * direction) == pytest.approx(slope, rel=1e-6)


def test_the_users_autograd_is_left_as_it_is():
    rules, inside = dict(primitive_vjps), {}
    make_vjp(lambda x: inside.update(primitive_vjps) or anp.tile(x, 2), X)
    assert inside == rules
    assert all(
        rule.__module__.startswith("autograd") for rule in [rules[anp.tile], rules[anp.repeat]]
    )


def test_a_tiled_signal():
    dag = channel(lambda p, x: anp.tile(x * p["h"], 2), UNIT, dim=2)
    assert_close(igref.information_gradient(dag, {"h": [1, 2]}, XY, rng=0), [2 / 3, 4 / 9], 1e-9)


def test_a_power_normalisation():
    def normalised(p, x):
        return (x + p["b"]) / anp.linalg.norm(x + p["b"], axis=1, keepdims=True)

    dag = channel(normalised, dim=2)
    g = igref.information_gradient(dag, {"b": [1, 0.5]}, XY, rng=0, max_effort=1, samples=2**13)
    assert_close(g, [-0.375, -0.187], 0.03)


def test_the_power_of_a_constellation_with_a_point_at_the_origin():
    dag, points = channel(copy, UNIT, igref.Choice("points")), np.array([[0, 0], [1.0, 2.0]])
    power = igref.Mean(lambda p, x: anp.linalg.norm(x, axis=1) ** 2, "X")
    assert_close(igref.information_gradient(dag, {"points": points}, power, rng=0), points, 1e-3)


K = np.eye(2) + 0.3


def coloured(p, x):
    return anp.dot(x, anp.linalg.cholesky(p["K"]).T)


def coloured_by_eigh(p, x):
    values, vectors = anp.linalg.eigh(p["K"])
    return anp.dot(x, anp.dot(vectors * anp.sqrt(values), vectors.T))


@pytest.mark.parametrize("f, shares", [(coloured, 1), (coloured_by_eigh, [[1, 0], [2, 1]])])
def test_the_root_of_a_covariance(f, shares):
    """I = ½ log det(I + K). autograd's eigh puts both triangles' slopes in the lower one."""
    g = igref.information_gradient(channel(f, UNIT, dim=2), {"K": K}, XY, rng=0)
    assert_close(g, np.linalg.inv(np.eye(2) + K) / 2 * shares, 1e-9)


@pytest.mark.parametrize(
    "f",
    [
        lambda p, x: anp.dot(coloured(p, x), p["K"]),
        lambda p, x: anp.dot(x, anp.sum(anp.linalg.cholesky(p["stack"]), axis=0)),
        lambda p, x: x * multivariate_normal.logpdf(np.ones(2), np.zeros(2), p["K"]),
    ],
)
def test_a_symmetric_matrix_is_not_accused(f):
    params = {"K": K + [[0, 1e-16], [0, 0]], "stack": np.array([K, np.eye(2)])}
    assert check_derivatives(bind(channel(f, dim=2), params))[0] == ["Y"]


@pytest.mark.parametrize(
    "f",
    [
        lambda p, x: coloured({"K": skewed(2)(p["K"])}, x),
        lambda p, x: coloured({"K": K + anp.tril(p["K"] - K)}, x),  # autograd gives half the slope
    ],
)
def test_a_wrong_slope_in_a_symmetric_matrix_is_found(f):
    with pytest.raises(ValueError, match="derivative of node 'Y' is wrong"):
        check_derivatives(bind(channel(f, dim=2), {"K": K}))


def skewed(factor):
    """The identity, with a derivative that is wrong by a factor."""
    identity = primitive(lambda x: x)
    defvjp(identity, lambda y, x: lambda v: factor * v)
    return identity


@pytest.mark.parametrize("factor", [0, 1.02, -1])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_any_wrong_rule_is_found_at_its_own_node(factor, unit):
    dag = channel(lambda p, x: p["eta"] * x, igref.Normal(std=unit))
    dag.node("W", lambda p, y: anp.maximum(skewed(factor)(y) / unit, 0), ["Y"])
    dag.node("Z", copy, ["W"], UNIT)
    with pytest.raises(ValueError, match="derivative of node 'W' is wrong.*defvjp"):
        prepare(dag, {"eta": unit}, igref.MI("X", "Z"))


def test_a_wrong_rule_on_a_parameter_or_in_a_cost():
    with pytest.raises(ValueError, match="derivative of node 'Y' is wrong"):
        prepare(channel(lambda p, x: skewed(2)(p["a"]) * x + p["b"]), {"a": 1e-3, "b": 1e4}, XY)
    cost = igref.Cost(lambda p: skewed(2)(p["eta"]) ** 2, 1)
    with pytest.raises(ValueError, match="derivative of the cost is wrong"):
        igref.maximize(channel(), {"eta": 0}, XY, constraint=cost)


@pytest.mark.parametrize("w", [[1.0, 1e-17], [1e-17, 1e-17], [1e9, 1e-7]])
@pytest.mark.parametrize("through_a_node", [False, True])
def test_a_wrong_rule_on_an_entry_that_is_nearly_zero(w, through_a_node):
    def bent(w, x):
        return (1 + w[..., :1] / 1e9 + skewed(2)(w[..., 1:])) * x

    dag = igref.DAG()
    dag.source("X", UNIT)
    if through_a_node:
        dag.node("W", lambda p: p["w"])
        dag.node("Y", lambda p, w, x: bent(w, x), ["W", "X"], UNIT)
    else:
        dag.node("Y", lambda p, x: bent(p["w"], x), ["X"], UNIT)
    with pytest.raises(ValueError, match="derivative of node 'Y' is wrong"):
        prepare(dag, {"w": w}, XY)


def test_a_rule_that_goes_wrong_on_an_ascents_way():
    wrong_past_1 = primitive(lambda x: x)
    defvjp(wrong_past_1, lambda y, x: lambda v: v * (1 + (x > 1)))
    dag = channel(lambda p, x: wrong_past_1(p["eta"]) * x, UNIT)
    with pytest.warns(igref.AccuracyWarning, match="derivative of node 'Y' is wrong"):
        best = igref.maximize(dag, {"eta": 0.5}, XY, constraint=igref.Ball(4), rng=0)
    assert best.diagnosis.wrong_derivative


@pytest.mark.parametrize(
    "f, way_out",
    [
        (lambda p, x: p["eta"].conj() * x, r"anp.conj\(x\) in place of x.conj"),
        (lambda p, x: anp.clip(x, -p["eta"], p["eta"]), "anp.minimum and anp.maximum"),
    ],
)
def test_what_autograd_lacks_has_a_way_out(f, way_out):
    with pytest.raises(ValueError, match=f"node 'Y'.*{way_out}"):
        prepare(channel(f), {"eta": 1.0}, XY)


@pytest.mark.parametrize("unit", [1e-15, 1e-9, 1e9])
@pytest.mark.parametrize("b", [0, 1e-17, 1])
def test_extreme_units_are_not_accused(unit, b):
    dag = channel(lambda p, x: anp.tanh(x + p["b"][0] / unit) * p["b"][1])
    assert check_derivatives(bind(dag, {"b": [b * unit, 1.0]}))[0] == ["Y"]


@pytest.mark.parametrize(
    "f",
    [
        lambda p, x: anp.maximum(p["eta"] * x + p["zero"], 0),
        lambda p, x: anp.maximum(anp.round(x) + p["zero"], 0),
        lambda p, x: anp.abs(p["zero"]) * x + anp.clip(p["eta"], -1, 1),
        lambda p, x: anp.tanh(1e6 * (x - p["eta"])),
        lambda p, x: anp.sin(1e4 * p["eta"] * x),
        lambda p, x: anp.tanh(50 + p["eta"] * x),
        lambda p, x: (1e9 + p["eta"] * x) - 1e9,
        lambda p, x: 1e-30 * p["eta"] * x,
        lambda p, x: anp.exp(8 * p["eta"] * x),
        lambda p, x: (p["eta"] * x).astype(np.float32),
    ],
)
def test_right_rules_are_not_accused(f):
    assert check_derivatives(bind(channel(f), {"eta": 1.0, "zero": 0.0}))[0] == ["Y"]


def rotated(p, x):
    return anp.dot(x, anp.linalg.svd(p["K"], full_matrices=False)[0])


def guarded_root_and_sinc(p, x):
    """The root's derivative is infinite on half the rows too, but the where discards it."""
    return anp.sinc(p["zero"]) * x + anp.sqrt(anp.where(x > 0, x, 0.0))


FAILING = {
    "sqrt.*unused branch": lambda p, x: anp.where(x > 0, anp.sqrt(x), 0.0),
    "log.*unused branch": lambda p, x: anp.where(x > 0, anp.log(anp.maximum(x, 0)), 0.0),
    "sinc.*anp.sinc.anp.where": guarded_root_and_sinc,
    "eigh.*distinct values": coloured_by_eigh,
    "svd.*distinct values": rotated,
    "prod.*one by one": lambda p, x: anp.prod(p["w"] - 1) * x + x,
    "arccos.*±1": lambda p, x: anp.arccos(p["w"]) * x + x,
    "broadcast_to.*anp.zeros": lambda p, x: anp.broadcast_to(p["w"], x.shape) * x,
    "where.*full shape": lambda p, x: anp.where(x > 0, p["w"], 1.0) * x,
    "det.*nonsingular": lambda p, x: anp.linalg.det(0 * p["K"]) * x + x,
    "cumprod.*defvjp": lambda p, x: anp.cumprod(x, axis=1),
}


@pytest.mark.parametrize("message", FAILING)
def test_a_failed_derivative_names_its_node_and_operation(message):
    dag = igref.DAG()
    dag.source("X", UNIT, dim=2)
    dag.node("A", lambda p, x: p["gain"] * x, ["X"])
    dag.node("H", FAILING[message], ["A"])
    dag.node("Y", lambda p, h: anp.tanh(h), ["H"], UNIT)
    params = {"gain": 1.0, "zero": 0.0, "w": np.ones(2), "K": np.eye(2)}
    scores = igref.Exact(lambda target, given: lambda y, c: -y * (1 + len(given)))
    with pytest.raises(ValueError, match=f"node 'H'.* derivative of {message}"):
        igref.information_gradient(dag, params, XY, scores=scores, rng=0)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: anp.where(x > 0, anp.sqrt(anp.where(x > 0, x, 1.0)), 0.0),
        lambda x: anp.sinc(anp.where(x == 0, 1e-20, x)),
        lambda x: x + anp.zeros((2, 3)),
    ],
)
def test_the_ways_round_work(f):
    backward, value = make_vjp(f, np.array([-1.0, 0.0, 1.0]))
    assert np.isfinite(backward(np.ones_like(value))).all()

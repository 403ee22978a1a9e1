"""Each mistake gets an error that names the node, parameter or key."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.extend import defvjp, primitive
from scipy import stats
from support import HALF, UNIT, XY, channel, copy, gain

import igref
from igref import MI, Normal
from igref.estimate.problem import prepare

ETA = {"eta": 1.0, "threshold": 0.001}


def in_place(p, x):
    x *= 2
    return x


def assigns(p, x):
    out = np.zeros(x.shape)
    out[:, :1] = p["eta"] * x
    return out


FUNCTIONS = {
    "shape .*\\[:, None\\]": lambda p, x: p["eta"] * x[:, 0],
    "broadcast": lambda p, x: p["eta"] * x + x[:, 0],
    "mixes the samples": lambda p, x: anp.sum(p["eta"] * x + x[:, 0] + 1, axis=1, keepdims=True),
    "NaN": lambda p, x: anp.log(p["eta"] * x),
    "its noise is real; use ComplexNormal": lambda p, x: 1j * p["eta"] * x,
    "unknown parameter 'zeta'": lambda p, x: p["zeta"] * x,
    "in place": in_place,
    "cannot trace": assigns,
    "autograd": lambda p, x: np.interp(p["eta"] * x, [0, 1], [0, 1]),
    "use autograd.numpy": lambda p, x: float(p["eta"]) * x,
    "random numbers": lambda p, x: p["eta"] * x + np.random.default_rng().random(x.shape),
    "jump \\(sign": lambda p, x: anp.sign(p["eta"] * x),
    "round": lambda p, x: anp.round(p["eta"] * x),
    "jumps": lambda p, x: p["eta"] * x + 0.01 * anp.sign(x - p["eta"]),
    "jumps as": lambda p, x: p["eta"] * anp.round(100 * p["eta"] * x) / 100,
    "jumps as the": lambda p, x: p["eta"] * (x > p["threshold"]),
    "without axis=1": lambda p, x: p["eta"] * x / anp.linalg.norm(x),
    "of a batch": lambda p, x: x + p["eta"] * anp.roll(x, 1, axis=0),
    "a comparison": lambda p, x: anp.where(x > p["eta"], p["eta"] * x, 0.0),
}


@pytest.mark.parametrize("message", FUNCTIONS)
def test_node_functions(message):
    with pytest.raises(ValueError, match=f"(?s)node 'Y'.*{message}"):
        igref.information_gradient(channel(FUNCTIONS[message]), ETA, XY)


@pytest.mark.parametrize(
    "f",
    [
        lambda p, x: p["eta"] * anp.sign(x),
        lambda p, x: anp.tanh(1e4 * (x - p["eta"])),
        lambda p, x: anp.abs(x - p["eta"]) + anp.clip(p["eta"] * x, -1, 1),
        lambda p, x: anp.sqrt(1.001 - p["eta"]) * x,
        lambda p, x: anp.tanh(p["eta"] * x) / anp.sqrt(anp.mean(anp.tanh(p["eta"] * x) ** 2)),
        lambda p, x: 1e9 + p["eta"] * x,
    ],
    ids=[
        "jump before the parameter",
        "steep",
        "kinks",
        "near the domain's end",
        "normalised",
        "offset",
    ],
)
def test_continuous_functions_are_not_accused(f):
    assert prepare(channel(f), ETA, XY).plan == {(("Y",), ("X",)): 1, (("Y",), ()): -1}


def cyclic():
    dag = channel()
    dag.node("A", copy, ["B"], UNIT)
    dag.node("B", copy, ["A"], UNIT)
    return dag


def orphan():
    dag = igref.DAG()
    dag.node("Y", copy, ["W"], UNIT)
    return dag


def twins():
    dag = igref.DAG()
    dag.source("S", UNIT)
    dag.node("X", copy, ["S"])
    dag.node("Y", lambda p, s: anp.tanh(p["eta"] * s), ["S"])
    return dag


def rectified():
    dag = channel()
    dag.node("Z", lambda p, y: anp.maximum(y, 0), ["Y"])
    return dag


@primitive
def broken(x):
    return x


defvjp(broken, lambda y, x: lambda g: 1 / 0)


def gradient(dag=None, params=ETA, objective=XY, **options):
    return igref.information_gradient(dag or channel(), params, objective, **options)


CALLS = {
    "already has a node 'X'": lambda: channel().source("X", UNIT),
    "unknown parent 'W'": lambda: gradient(orphan()),
    "unknown node 'Z'": lambda: gradient(objective=MI("X", "Z")),
    "cycle.*'A'": lambda: gradient(cyclic()),
    "'X' in two sets": lambda: MI("X", "Y", given="X"),
    "'X' twice": lambda: MI(["X", "X"], "Y"),
    "at least one node": lambda: MI([], "Y"),
    "'eta' holds NaN": lambda: gradient(params={"eta": [1, np.inf]}),
    "'eta' is complex, as only": lambda: gradient(channel(copy, Normal(std="eta")), {"eta": 1j}),
    "'eta' must be a number": lambda: gradient(params={"eta": "1"}),
    "no covariance": lambda: Normal(cov=[[1, 2], [2, 1]]),
    "symmetric": lambda: Normal(cov=[[1e-12, 0], [5e-13, 1e-12]]),
    "'Y'.*'eta' is no covariance": lambda: gradient(
        channel(copy, Normal(cov="eta")), {"eta": [[-1]]}
    ),
    "not negative": lambda: Normal(std=-1),
    "exactly one": lambda: Normal(std=1, var=1),
    "sums to 1": lambda: igref.Choice([1, 2], [0.5, 0.6]),
    "'Y' and its distribution differ": lambda: gradient(channel(gain, Normal(std=[1, 1]))),
    "'X'.*not a distribution": lambda: channel(source=stats.norm),
    "infinite.*add noise to 'Y'": lambda: gradient(channel(gain, None)),
    "'Y' has no noise.*infinite": lambda: gradient(channel(gain, Normal(std=0))),
    "add noise to 'Y'": lambda: gradient(channel(gain, stats.bernoulli(0.5))),
    "both sides.*infinite": lambda: gradient(twins()),
    "cannot differentiate node 'Y'": lambda: gradient(channel(lambda p, x: broken(p["eta"] * x))),
    "no noise in some direction": lambda: gradient(channel(gain, Normal(std=[1, 0]), dim=2)),
    "'eta' is NaN or infinite": lambda: gradient(
        channel(lambda p, x: anp.sqrt(p["eta"]) * x), {"eta": 0}
    ),
    "'Z' equals 0 on .* no density": lambda: gradient(rectified(), objective=MI("X", "Z")),
    "lack s\\(Y": lambda: gradient(scores=igref.Exact({})),
    "s\\(Y.*returns shape": lambda: gradient(
        scores=igref.Exact(lambda *key: lambda y, c: -y[:, 0])
    ),
    "must be a learner": lambda: gradient(scores="paper"),
    "must be made of MI": lambda: gradient(objective=("X", "Y")),
    "rtol must be": lambda: gradient(rtol=0),
    "two or more Draws": lambda: gradient(draws=igref.cubature(channel(), ETA)[0]),
    "n must be a whole number": lambda: channel(noise=HALF).sample(ETA, 2.5),
}


@pytest.mark.parametrize("message", CALLS)
def test_calls(message):
    with pytest.raises((ValueError, TypeError), match=message):
        CALLS[message]()

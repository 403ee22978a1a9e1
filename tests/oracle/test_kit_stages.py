"""The staged vectors, each stage against a computation of its own."""

from statistics import NormalDist

import numpy as np
import pytest
from scipy.special import logsumexp

import oracle
from oracle import kit
from oracle._model.graph import ACTIVATIONS

STAGED = kit.staged_vectors()


def forward(model, draws):
    """The meaning of a model file, written apart from the kit's own forward pass."""

    def array(field):
        return np.array(model["params"][field] if isinstance(field, str) else field)

    values = {}
    for node in model["nodes"]:
        if "points" in node:
            levels = [NormalDist().cdf(z) for (z,) in draws[node["name"]]]
            symbols = [np.sum(np.cumsum(node["probs"]) < level) for level in levels]
            assert len(set(symbols)) == len(node["probs"])  # The draws try every point.
            values[node["name"]] = array(node["points"])[symbols]
            continue
        total = array(node.get("bias", 0.0))
        for parent, field in node.get("inputs", {}).items():
            weight = array(field)
            total = total + (
                values[parent] @ weight.T if weight.ndim == 2 else weight * values[parent]
            )
        noise, draw = node.get("noise", {"std": 0.0}), np.array(draws.get(node["name"], 0.0))
        noise = (
            draw @ np.linalg.cholesky(noise["cov"]).T
            if "cov" in noise
            else draw * array(noise["std"])
        )
        values[node["name"]] = ACTIVATIONS[node.get("activation", "identity")](total) + noise
    return values


@pytest.mark.parametrize("name", STAGED)
def test_the_staged_vjp_is_the_derivative_of_the_staged_values(name):
    staged = STAGED[name]
    model, draws = staged["model"], staged["draws"]
    for node, value in forward(model, draws).items():
        np.testing.assert_allclose(staged["values"][node], value, atol=1e-14)

    def surrogate(params):
        values = forward(model | {"params": params}, draws)
        return sum(np.sum(values[node] * part) for node, part in staged["cotangents"].items()) / 5

    for key, slope in oracle.finite_difference(surrogate, model["params"]).value.items():
        np.testing.assert_allclose(staged["vjp"][key], slope, atol=1e-10)


def log_density(model, seen):
    """Of one row of some nodes, up to a constant. The other nodes are summed out."""
    params, values, total = model["params"], dict(seen), 0.0
    hidden = [node for node in model["nodes"] if node["name"] not in seen]
    if "Y" not in seen:  # It is the last node, and integrates to one.
        hidden.pop()
    for axis, node in enumerate(hidden):
        states = (
            np.array(params["points"]) if "points" in node else np.linspace(-7, 7, 201)[:, None]
        )
        values[node["name"]] = states.reshape(len(states), *[1] * axis, -1)
        total = total + np.log(node.get("probs", 1.0))
    for node in model["nodes"]:
        if "noise" in node and node["name"] in values:
            inputs = node.get("inputs", {}).items()
            mean = sum(params.get(weight, weight) * values[parent] for parent, weight in inputs)
            noise = values[node["name"]] - ACTIVATIONS[node.get("activation", "identity")](mean)
            total = total - np.sum((noise / node["noise"]["std"]) ** 2, axis=-1) / 2
    return logsumexp(total)


@pytest.mark.parametrize(
    ("name", "seeded"),
    [
        ("tanh", {"Y"}),
        ("tanh-internal-input", {"V", "Y"}),
        ("tanh-internal-given", {"V", "Y"}),
        ("discrete-input", {"Y"}),
    ],
)
def test_the_nonlinear_scores_are_slopes_of_the_log_density(name, seeded):
    staged, step = STAGED[name], 1e-5
    cotangents = dict.fromkeys(seeded, 0.0)
    for score in staged["scores"]:
        (target,) = score["of"]
        cotangents[target] += score["sign"] * np.array(score["value"])
        for (row, column), value in np.ndenumerate(score["value"]):
            seen = {key: np.array(staged["values"][key][row]) for key in [target, *score["given"]]}
            shift = step * np.eye(len(seen[target]))[column]
            up, down = (
                log_density(staged["model"], seen | {target: seen[target] + by})
                for by in (shift, -shift)
            )
            assert value == pytest.approx((up - down) / (2 * step), abs=1e-7)
    assert staged["cotangents"].keys() == seeded
    for node, cotangent in cotangents.items():
        np.testing.assert_allclose(staged["cotangents"][node], cotangent)

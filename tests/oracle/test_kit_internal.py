"""The family `nonlinear-internal` passes a right port, and fails those that cut a corner."""

from functools import partial

import numpy as np
import pytest

import oracle
from oracle import kit, systems
from oracle._model.graph import ACTIVATIONS
from oracle.kit._judging.traits import traits

FAMILY = "nonlinear-internal"
LINE = np.linspace(-4.5, 4.5, 41)  # In units of a node's reach.


def port(system, gaussian=()):
    """Exact scores on a grid of scalar nodes, written apart from the oracle.

    The scores of the sets named in `gaussian`, "a" or "given", are those of a Gaussian fit.
    """
    nodes, params = system["nodes"], system["params"]
    if any(entry["dim"] > 1 for entry in nodes):
        raise NotImplementedError
    names = [entry["name"] for entry in nodes]

    def number(field, params=params):
        return params[field] if isinstance(field, str) else field

    def mean(entry, values, params=params):
        total = sum(number(w, params) * values[k] for k, w in entry.get("inputs", {}).items())
        return ACTIVATIONS[entry.get("activation", "identity")](total)

    def log_density(values):
        return sum(-(draw**2) / 2 for draw in draws_behind(values).values())

    def draws_behind(values):
        return {
            entry["name"]: (values[entry["name"]] - mean(entry, values))
            / number(entry["noise"]["std"])
            for entry in nodes
            if "noise" in entry
        }

    def axis(entry):
        if "points" in entry:
            return np.ravel(entry["points"])
        if "inputs" not in entry:
            return LINE * number(entry["noise"]["std"])
        return LINE * (number(entry["noise"]["std"]) + (0.25 if "activation" in entry else 1.0))

    grid = dict(zip(names, np.ix_(*map(axis, nodes)), strict=True))
    mass, draws = np.exp(log_density(grid)) + 1e-300, draws_behind(grid)
    mass /= mass.sum()

    def exact_score(name, among):
        up, down = (log_density(grid | {name: grid[name] + step}) for step in (1e-5, -1e-5))
        hidden = tuple(index for index, other in enumerate(names) if other not in among)
        slope = (mass * (up - down) / 2e-5).sum(hidden, keepdims=True)
        return slope / mass.sum(hidden, keepdims=True)

    def gaussian_score(name, among):
        centred = [grid[other] - np.sum(mass * grid[other]) for other in among]
        cov = [[np.sum(mass * one * other) for other in centred] for one in centred]
        row = np.linalg.inv(cov)[among.index(name)]
        return -sum(weight * value for weight, value in zip(row, centred, strict=True))

    def forward(params):
        values = dict(grid)
        for entry in (entry for entry in nodes if "noise" in entry):
            noise = number(entry["noise"]["std"], params) * draws[entry["name"]]
            values[entry["name"]] = mean(entry, values, params) + noise
        return values

    # I = h(a, c) + h(b, c) - h(a, b, c) - h(c), and the cotangent of an entropy is minus its score.
    a, b, c = (system["query"][key] for key in ("a", "b", "given"))
    fitted = [name for key in gaussian for name in system["query"][key]]
    cotangents = dict.fromkeys(draws, 0.0)
    for sign, among in [(-1, a + c), (-1, b + c), (1, a + b + c), (1, c)]:
        for name in draws.keys() & among:
            score = gaussian_score if name in fitted else exact_score
            cotangents[name] = cotangents[name] + sign * score(name, among)

    def surrogate(key, step):
        values = forward(params | {key: params[key] + step})
        return sum(np.sum(mass * cotangents[name] * values[name]) for name in draws)

    return {"gradient": {k: (surrogate(k, 1e-5) - surrogate(k, -1e-5)) / 2e-5 for k in params}}


def failures(report):
    return {name.split("_")[1] for name, each in report.verdicts.items() if each.status == "fail"}


def test_gaussian_scores_give_the_wrong_sign_on_the_known_cascade():
    system = systems.tanh_cascade(1.5, 2.0) | {"query": {"a": ["V"], "b": ["Y"], "given": []}}
    assert oracle.solve(system).gradient["a"] == pytest.approx(-0.0809254, rel=1e-5)
    assert port(system)["gradient"]["a"] == pytest.approx(-0.0809254, rel=1e-3)
    assert port(system, ["a"])["gradient"]["a"] > 0.1


def test_the_family_tells_exact_scores_from_gaussian_ones_at_a_and_at_given():
    report = kit.check(port, FAMILY)
    assert report.passed and report.gradients_judged == 9, report
    at_a = failures(kit.check(partial(port, gaussian=["a"]), FAMILY))
    assert at_a >= {"input", "input-with-fixed-noise", "input-after-symbols"}
    at_given = failures(kit.check(partial(port, gaussian=["given"]), FAMILY))
    assert at_given == {"given", "given-a-side-view"}


def test_the_family_has_the_other_paths_too():
    found = set.union(*(traits(oracle.load_model(each)) for each in kit.cases(FAMILY).values()))
    assert found >= {"a shared parameter", "several outputs", "a tuned std on a source"}

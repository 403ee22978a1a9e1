"""Every feature of the model file is in the kit, at every seed, in a way that changes the answer.

Each planted fault is a port that misreads one feature and is right in all else.
"""

import copy
import functools
import re
from pathlib import Path

import numpy as np
import pytest

import oracle
from oracle import kit
from oracle._model.graph import ACTIVATIONS
from oracle.kit._judging.truth import as_case, true_answer

FORMAT_PAGE = Path(__file__).parents[2] / "docs/model-file.md"
SEEDS = range(2)
cases_of = functools.cache(kit.cases)


def value_of(system, field):
    return np.array(system["params"][field] if isinstance(field, str) else field, dtype=float)


def in_query(key, change):
    def misread(system):
        system["query"][key] = change(system["query"][key])

    return misread


def in_nodes(key, change, only=lambda entry: True):
    """`change` gets the key's value in each node that has it. None counts as left out."""

    def misread(system):
        for entry in system["nodes"]:
            if key in entry and only(entry):
                entry[key] = change(entry[key])

    return misread


def in_stds(change):
    def changed(noise):
        std = noise.get("std")
        return {"std": change(np.array(std))} if isinstance(std, float | list) else noise

    return in_nodes("noise", changed)


def in_weights(axes, change):
    """For weights with that many axes, whether fixed or tuned."""

    def misread(system):
        for entry in system["nodes"]:
            for parent, field in entry.get("inputs", {}).items():
                weight = value_of(system, field)
                if weight.ndim == axes and isinstance(field, str):
                    system["params"][field] = change(weight, entry["dim"])
                elif weight.ndim == axes:
                    entry["inputs"][parent] = change(weight, entry["dim"])

    return misread


def frozen(find):
    """The field that `find` points to has the parameter's value, but no gradient flows to it."""

    def misread(system):
        for entry in system["nodes"]:
            holder, key = find(entry)
            if isinstance(holder.get(key), str):
                holder[key] = value_of(system, holder[key])

    return misread


def no_activation(name):
    return in_nodes("activation", lambda found: None if found == name else found)


def is_root(entry):
    return "inputs" not in entry


def drop(_):
    return None


def first(items):
    return items[:1]


def add_default_noise(system):
    for entry in system["nodes"]:
        entry.setdefault("noise", {"std": 1.0})


def drop_unused_parameters(system):
    system["params"] = {
        k: v for k, v in system["params"].items() if f"'{k}'" in str(system["nodes"])
    }


def crash_on_matrix_with_bias(system):
    for entry in system["nodes"]:
        weights = [value_of(system, field) for field in entry.get("inputs", {}).values()]
        if "bias" in entry and any(weight.ndim == 2 for weight in weights):
            raise ValueError("shapes do not match")


def keep_one_discrete_source(system):
    for entry in [entry for entry in system["nodes"] if "points" in entry][1:]:
        entry["points"], entry["probs"] = entry["points"][:1], None


def skew_default_probs(system):
    for entry in system["nodes"]:
        if "points" in entry:
            weights = 8.0 ** np.arange(len(value_of(system, entry["points"])))
            entry.setdefault("probs", weights / weights.sum())


def take_last_node_as_output(system):
    system["query"]["b"] = [system["nodes"][-1]["name"]]


def know_only_tanh_by_name(system):
    for entry in system["nodes"]:
        if entry.get("activation") == "identity":
            entry["activation"] = "tanh"


def diagonal_cov(noise):
    return {"cov": np.diag(np.diag(noise["cov"]))} if "cov" in noise else noise


def floor_zeros(std):
    return np.where(std == 0, std.max(), std)


L, N, S = "linear-corners_", "nonlinear-corners_", "nonlinear-scalar_"

# "key: fault" -> (the misreading, the cases that must each catch it).
FAULTS = {
    "params: required": (lambda system: system["params"], [L + "no-params-key"]),
    "params: unused ones left out": (drop_unused_parameters, [L + "unused-parameters"]),
    "params: only the first use counts": (
        frozen(lambda entry: (entry.get("noise", {}), "std")),
        [L + "weight-and-std-in-one"],
    ),
    "nodes: the last is the output": (take_last_node_as_output, [L + "node-after-the-output"]),
    "query: first of a": (in_query("a", first), [L + "given-three", N + "two-discrete-sum"]),
    "query: first of b": (in_query("b", first), [L + "output-feeds-output"]),
    "query: first of given": (
        in_query("given", first),
        [L + "given-two", L + "given-two-internal", N + "given-two"],
    ),
    "query: two of given": (in_query("given", lambda names: names[:2]), [L + "given-three"]),
    "query: given ignored": (
        in_query("given", drop),
        [L + "given-a-descendant", N + "two-discrete-one-given"],
    ),
    "query: given required": (lambda system: system["query"]["given"], [L + "no-given-key"]),
    "inputs: first parent only": (
        in_nodes("inputs", lambda inputs: dict(first(list(inputs.items())))),
        [L + "zero-std-source", N + "constant-node", N + "discrete-interference"],
    ),
    "inputs: a number fills the matrix": (
        in_weights(0, lambda weight, dim: weight * np.ones((dim, dim))),
        [L + "number-times-identity"],
    ),
    "inputs: a vector is a row": (
        in_weights(1, lambda weight, dim: np.tile(weight, (dim, 1))),
        [N + "one-bias-for-all"],
    ),
    "inputs: a matrix by columns": (
        in_weights(2, lambda weight, dim: weight.T),
        [L + "zero-std-hidden", L + "matrix-and-bias"],
    ),
    "bias: crash with a matrix": (
        crash_on_matrix_with_bias,
        [
            family + case
            for family in (L, N)
            for case in ("matrix-and-bias", "matrix-and-fixed-bias")
        ],
    ),
    "bias: ignored": (
        in_nodes("bias", drop),
        [N + "matrix-and-bias", N + "matrix-and-fixed-bias", N + "one-bias-for-all"],
    ),
    "bias: ignored on roots": (
        in_nodes("bias", drop, is_root),
        [N + "biased-source", N + "constant-node"],
    ),
    "bias: not tuned": (
        frozen(lambda entry: (entry, "bias")),
        [N + "matrix-and-bias", N + "one-bias-for-all"],
    ),
    **{
        f"{name}: ignored": (no_activation(name), [S + name])
        for name in ("tanh", "sigmoid", "softplus", "sin")
    },
    "relu: ignored": (no_activation("relu"), [N + "relu", N + "relu-hidden"]),
    "identity: unknown by name": (know_only_tanh_by_name, [N + "identity-by-name"]),
    "activation: ignored on roots": (
        in_nodes("activation", drop, is_root),
        [N + "activation-on-a-source"],
    ),
    "noise: 1 if left out": (add_default_noise, ["linear_precoder"]),
    "noise: std is a variance": (in_stds(np.sqrt), [L + "given-two"]),
    "noise: zeros replaced": (
        in_stds(floor_zeros),
        [L + f"zero-std-{where}" for where in ("hidden", "output", "source")]
        + [N + "zero-std-hidden"],
    ),
    "noise: std not tuned": (
        frozen(lambda entry: (entry.get("noise", {}), "std")),
        [L + "tuned-source", S + "tunable-noise"],
    ),
    "noise: diagonal of cov": (
        in_nodes("noise", diagonal_cov),
        [L + "correlated-source", N + "coloured-noise"],
    ),
    "points: not tuned": (
        frozen(lambda entry: (entry, "points")),
        [N + "unequal-probs-tuned-points"],
    ),
    "points: one source only": (keep_one_discrete_source, [N + "two-discrete-sum"]),
    "probs: ignored": (in_nodes("probs", drop), [N + "unequal-probs-tuned-points"]),
    "probs: unequal by default": (skew_default_probs, [N + "two-discrete-one-given"]),
}


def verdict_on(misread, name):
    """What the kit says of a port with this fault, which gives only the gradient."""
    family, seed = name.partition("_")[0], int(name.rpartition("seed")[2])
    system = cases_of(family, seed)[name]
    try:
        misread(misunderstood := copy.deepcopy(system))
        gradient = oracle.solve(misunderstood).gradient
    except (KeyError, ValueError):
        return "fail"  # As every crash does.
    try:
        kit.assert_gradient(gradient, true_answer(as_case(name, system)))
    except AssertionError:
        return "fail"
    return "pass"


@pytest.mark.parametrize("fault", FAULTS)
def test_each_planted_fault_is_caught_at_each_seed(fault):
    misread, catching = FAULTS[fault]
    names = [f"{case}_seed{seed}" for case in catching for seed in SEEDS]
    assert [name for name in names if verdict_on(misread, name) != "fail"] == []


def test_a_port_without_a_fault_passes_the_same_route():
    assert verdict_on(lambda system: None, L + "no-params-key_seed0") == "pass"
    assert verdict_on(lambda system: None, N + "constant-node_seed0") == "pass"


def test_every_key_and_activation_in_the_docs_has_a_planted_fault():
    section = FORMAT_PAGE.read_text(encoding="utf-8").split("## The model")[1].split("\n## ")[0]
    keys = set(re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)) - {"format"}
    faulted = {fault.partition(":")[0] for fault in FAULTS}
    assert keys | {"points", "probs", *ACTIVATIONS} == faulted


@pytest.mark.parametrize("seed", SEEDS)
def test_the_new_cases_list_parents_first(seed):
    for system in kit.cases(
        ["linear-corners", "nonlinear-corners", "dense", "nonlinear-internal"], seed
    ).values():
        earlier = set()
        for entry in system["nodes"]:
            assert earlier >= set(entry.get("inputs", {}))
            earlier.add(entry["name"])

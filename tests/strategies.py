"""Random models for the property tests, and ways to restate a model without changing its meaning.

A model is a dict in the form of docs/model-file.md.
"""

import copy

import numpy as np
from hypothesis import assume, event
from hypothesis import strategies as st

import oracle
from oracle.strategies import linear_models

ACTIVATIONS = ["tanh", "sigmoid", "softplus", "sin", "relu"]
MOST_COORDINATES = 4  # of a nonlinear model, which quadrature must be able to answer
MOST_PARAMETERS = 2  # of a nonlinear model, as each entry costs quadrature seven grids or more


def tenths(low, high):
    return st.integers(round(10 * low), round(10 * high)).map(lambda n: n / 10)


def arrays(entries, shape):
    """Nested lists of this shape."""
    for length in reversed(shape):
        entries = st.lists(entries, min_size=length, max_size=length)
    return entries


SIGNS = st.sampled_from([1, -1])
WEIGHTS = st.builds(lambda size, sign: size * sign, tenths(0.5, 1.5), SIGNS)
STDS = tenths(0.5, 1.5)
UNITS = st.sampled_from([1e-3, 1e3, 1e-6, 1e6, 1.0])


def queried(model):
    return [name for part in ("a", "b", "given") for name in model["query"][part]]


def dims(model):
    return {node["name"]: node["dim"] for node in model["nodes"]}


def upstream(model):
    """The queried nodes and their ancestors. No other node has a bearing on the answer."""
    names = set(queried(model))
    for node in reversed(model["nodes"]):
        if node["name"] in names:
            names.update(node.get("inputs", {}))
    return [node for node in model["nodes"] if node["name"] in names]


def features(model):
    """What makes this model more than a scalar channel."""
    nodes = upstream(model)
    found = {
        "three or more nodes": len(nodes) >= 3,
        "a join": any(len(node.get("inputs", {})) > 1 for node in nodes),
        "a vector node": any(node["dim"] > 1 for node in nodes),
        "a conditional query": bool(model["query"]["given"]),
    }
    return [feature for feature, is_there in found.items() if is_there]


def record_features(model):
    """Count the model's features for --hypothesis-show-statistics."""
    for feature in features(model):
        event(feature)


@st.composite
def queries(draw, names, output):
    """I(a; b | given), with `output` in b. Any of the other `names` may be left out."""
    first, *others = draw(st.permutations([name for name in names if name != output]))
    query = {"a": [first], "b": [output], "given": []}
    for name in others:
        side = draw(st.sampled_from(["given", None, "given", "a", "b", None]))
        if side:
            query[side].append(name)
    return query


@st.composite
def linear_dags(draw, least_features=2, **sizes):
    """The oracle's linear-Gaussian models, with at least so many of the four `features`.

    The query is drawn anew, so that more of them are conditional.
    """
    model = draw(linear_models(**sizes))
    noisy = [node["name"] for node in model["nodes"] if "noise" in node]
    model["query"] = draw(queries(noisy, output=model["query"]["b"][0]))
    assume(len(features(model)) >= least_features)
    return model


@st.composite
def nonlinear_dags(draw):
    """Three or four noisy nodes, of which the last is nonlinear and is in the query.

    The first is Gaussian or discrete. Each node feeds a later one, so all of them count.
    """
    sizes = draw(st.sampled_from([(1, 1, 1), (2, 1, 1), (1, 2, 1), (1, 1, 2), (1, 1, 1, 1)]))
    nodes = [{"name": f"N{i}", "dim": dim, "inputs": {}} for i, dim in enumerate(sizes)]
    for i, parent in enumerate(nodes[:-1]):
        children = st.sets(st.integers(i + 1, len(nodes) - 1), min_size=1)
        for child in (nodes[j] for j in draw(children)):
            child["inputs"][parent["name"]] = draw(arrays(WEIGHTS, (child["dim"], parent["dim"])))

    for node in nodes:
        if node is nodes[0] and draw(st.integers(0, 3)) == 3:
            points = st.lists(
                arrays(tenths(-2, 2), [node["dim"]]), min_size=2, unique_by=tuple, max_size=4
            )
            node["points"] = draw(points)
            del node["inputs"]
            continue
        node["noise"] = {"std": draw(tenths(0.4, 1.0))}
        if node["inputs"]:
            choices = ACTIVATIONS if node is nodes[-1] else ["identity", *ACTIVATIONS]
            node["activation"] = draw(st.sampled_from(choices))
            node["bias"] = draw(tenths(-0.5, 0.5))

    # A field is a dict and one of its keys. Some give their value to a parameter.
    fields = [(node["inputs"], parent) for node in nodes[1:] for parent in node["inputs"]]
    fields += [(node["noise"], "std") for node in nodes if "noise" in node]
    fields += [(node, key) for node in nodes for key in ("bias", "points") if key in node]
    tuned = st.sets(st.integers(0, len(fields) - 1), min_size=1, max_size=MOST_PARAMETERS)
    params = {}
    for index in sorted(draw(tuned)):
        holder, key = fields[index]
        params[f"p{index}"], holder[key] = holder[key], f"p{index}"

    names = [node["name"] for node in nodes]
    query = draw(queries(names, output=names[-1]))
    return {"format": "igref-model/1", "params": params, "nodes": nodes, "query": query}


def with_node(model, parent, weight, noise=None):
    """The model with one more node, "new" = weight · parent + noise."""
    model = copy.deepcopy(model)
    node = {"name": "new", "dim": dims(model)[parent], "inputs": {parent: weight}, "noise": noise}
    model["nodes"].append(node)
    return model


def with_query(model, a, b, given=()):
    return model | {"query": {"a": list(a), "b": list(b), "given": list(given)}}


@st.composite
def invertible_matrices(draw, dim):
    """L · U with its rows permuted, where the diagonals of L and U keep away from zero."""
    lower, upper = np.array(draw(arrays(WEIGHTS, (2, dim, dim))))
    order = draw(st.permutations(range(dim)))
    return (np.tril(lower) @ np.triu(upper))[order].tolist()


def in_units(model, units):
    """The linear model in which each node's values are multiplied by `units[name]`.

    Each use of a parameter becomes a parameter of its own, a multiple of the old one. So the
    second result is the chain rule, which takes a gradient back to the old parameters.
    """
    scaled, uses = copy.deepcopy(model) | {"params": {}}, {}

    def scale(holder, key, factor):
        old = holder[key]
        if isinstance(old, str):
            new = holder[key] = f"{old}_{len(uses)}"
            uses[new] = old, factor
            scaled["params"][new] = np.multiply(factor, model["params"][old]).tolist()
        else:
            holder[key] = np.multiply(factor, old).tolist()

    for node in scaled["nodes"]:
        unit = units[node["name"]]
        for parent in node.get("inputs", {}):
            scale(node["inputs"], parent, unit / units[parent])
        if "bias" in node:
            scale(node, "bias", unit)
        for kind in node.get("noise", {}):
            scale(node["noise"], kind, unit**2 if kind == "cov" else unit)

    def chain_rule(gradient):
        total = {old: np.zeros(np.shape(value)) for old, value in model["params"].items()}
        for new, (old, factor) in uses.items():
            total[old] += factor * gradient[new]
        return total

    return scaled, chain_rule


def in_standard_units(model):
    """The linear model in which each node has the mean 0, and a mean variance of 1 or of 0."""
    gaussian = oracle.LinearGaussian(model)
    variances = {
        name: np.trace(gaussian.covariance(name)) / dim for name, dim in dims(model).items()
    }
    units = {name: 1 / np.sqrt(variance or 1.0) for name, variance in variances.items()}
    scaled = in_units(model, units)[0]
    for node in scaled["nodes"]:
        if "bias" in node:  # a tuned one stays a parameter
            is_tuned = isinstance(node["bias"], str)
            holder, key = (scaled["params"], node["bias"]) if is_tuned else (node, "bias")
            holder[key] = [0.0] * node["dim"]
    return scaled

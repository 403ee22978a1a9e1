"""The reader of model files. All checks on a model are made here, once."""

import difflib
import graphlib
import os
from collections.abc import Collection, Mapping
from typing import Any
from unicodedata import normalize

import numpy as np

from .errors import ModelError
from .files import SINGLE_ROUNDING, Array, check_nesting, numbers, parameters, read_json
from .graph import ACTIVATIONS, FORMAT, Model, Node, Query, resolve

ModelLike = Model | Mapping[str, Any] | str | os.PathLike[str]

MAX_NODES = 100_000
MAX_DIM = 4096


def load_model(source: ModelLike) -> Model:
    """Read and check a model.

    Parameters
    ----------
    source : Model, dict or path

    Returns
    -------
    Model

    Raises
    ------
    ModelError
        With the node, parameter or key that is wrong.

    Examples
    --------
    >>> import oracle
    >>> list(oracle.load_model(oracle.systems.multipath()).params)
    ['eta1', 'eta2']
    """
    if isinstance(source, Model):
        return source
    raw = read_json(source) if isinstance(source, str | os.PathLike) else source
    if isinstance(raw, Mapping) and raw.get("format", FORMAT) != FORMAT:
        raise ModelError(f"the key 'format' is {_brief(raw['format'])}; expected {FORMAT!r}")
    raw = _fields(raw, "the model", ["format", "nodes", "query"], ["params"])
    check_nesting(raw)
    params = parameters(table(raw.get("params", {}), "the key 'params'"))
    nodes = _nodes(raw["nodes"], params)
    query = _fields(raw["query"], "the query", ["a", "b"], ["given"])
    model = Model(params, _in_order(nodes), make_query(nodes, **query))
    for node in model.nodes:
        _check_shapes(model, node, nodes)
    return model


def make_query(nodes: Collection[str], a: Any, b: Any, given: Any = ()) -> Query:
    """Three disjoint sets of known nodes, each given as a name or a list of names."""
    sets = {"a": a, "b": b, "given": given}
    sets = {key: node_names(nodes, names, f"the query's {key!r}") for key, names in sets.items()}
    seen: dict[str, str] = {}
    for key, names in sets.items():
        if not names and key != "given":
            raise ModelError(f"the query's {key!r} is empty; name at least one node")
        for name in names:
            if name in seen:
                raise ModelError(
                    f"node {name!r} is in the query's {seen[name]!r} and again in its {key!r}; "
                    "the sets must not overlap or repeat a node"
                )
            seen[name] = key
    return Query(**sets)


def node_names(nodes: Collection[str], names: Any, where: str) -> tuple[str, ...]:
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple):
        raise ModelError(f"{where} must be a list of node names, not {_brief(names)}")
    return tuple(known(name, nodes, "node", where) for name in names)


def known(name: Any, choices: Collection[str], kind: str, where: str) -> str:
    """`name` if it is one of the choices; otherwise an error that suggests the nearest."""
    if isinstance(name, str) and name in choices:
        return name
    close = difflib.get_close_matches(str(name), choices, n=1)
    listed = ", ".join(map(repr, list(choices)[:12])) or "none"
    hint = f"did you mean {close[0]!r}?" if close else f"known: {listed}"
    alike = [each for each in choices if normalize("NFC", str(each)) == normalize("NFC", str(name))]
    if alike and not str(name).isascii():
        hint = f"write it as {alike[0]!a}, not {name!a}: accents have two encodings"
    raise ModelError(f"{where}: unknown {kind} {_brief(name)}; {hint}")


def _brief(value: Any) -> str:
    text = " ".join(repr(value).splitlines())
    return text if len(text) <= 60 else text[:57] + "..."


def table(raw: Any, where: str) -> dict[str, Any]:
    if not isinstance(raw, Mapping) or not all(isinstance(key, str) for key in raw):
        raise ModelError(f"{where} must be an object, {{name: value}}, not a {type(raw).__name__}")
    return dict(raw)


def _fields(raw: Any, where: str, required: list[str], optional: list[str]) -> dict[str, Any]:
    """An object with these keys and no others. A null counts as left out."""
    for key in table(raw, where):
        known(key, required + optional, "key", where)
    for key in required:
        if raw.get(key) is None:
            example = f', as "format": "{FORMAT}"' if key == "format" else ""
            raise ModelError(f"{where} lacks the key {key!r}; add it{example}")
    return {key: value for key, value in raw.items() if value is not None}


def _nodes(raw: Any, params: dict[str, Array]) -> dict[str, Node]:
    if not isinstance(raw, list | tuple) or not 1 <= len(raw) <= MAX_NODES:
        raise ModelError(f"the key 'nodes' must be a list of 1 to {MAX_NODES} nodes (the limit)")
    nodes: dict[str, Node] = {}
    for position, entry in enumerate(raw, start=1):
        node = _node(entry, position, params)
        if node.name in nodes:
            raise ModelError(f"node {node.name!r} is defined twice; rename one")
        nodes[node.name] = node
    return nodes


def _node(raw: Any, position: int, params: dict[str, Array]) -> Node:
    name = table(raw, f"node number {position}").get("name")
    where = f"node {name!r}" if isinstance(name, str) else f"node number {position}"
    continuous = ["inputs", "bias", "activation", "noise"]
    raw = _fields(raw, where, ["name", "dim"], [*continuous, "points", "probs"])
    if not isinstance(name, str) or not name:
        raise ModelError(f"{where}: 'name' must be text that is not empty")
    dim = numbers(raw["dim"], f"{where}: 'dim'")
    if dim.ndim or dim % 1 or not 1 <= dim <= MAX_DIM:
        raise ModelError(f"{where}: 'dim' must be a whole number from 1 to {MAX_DIM} (the limit)")

    def tunable(value: Any, what: str) -> Array | str:
        if isinstance(value, str):
            return known(value, params, "parameter", f"{where}, {what}")
        return numbers(value, f"{where}: {what}")

    if "points" in raw or "probs" in raw:
        if "points" not in raw:
            raise ModelError(f"{where} has 'probs' but no 'points'; add the points")
        if extra := [key for key in continuous if key in raw]:
            raise ModelError(f"{where} has 'points', so move its {extra[0]!r} to a child node")
        probs = numbers(raw["probs"], f"{where}: 'probs'") if "probs" in raw else None
        return Node(name, int(dim), points=tunable(raw["points"], "'points'"), probs=probs)

    inputs = table(raw.get("inputs", {}), f"{where}: 'inputs'")
    noise = _fields(raw.get("noise", {}), f"{where}: 'noise'", [], ["std", "cov"])
    if "noise" in raw and len(noise) != 1:
        raise ModelError(f"{where}: 'noise' must hold exactly one of 'std' and 'cov'")
    return Node(
        name,
        int(dim),
        inputs={key: tunable(value, f"the weight on {key!r}") for key, value in inputs.items()},
        bias=tunable(raw["bias"], "'bias'") if "bias" in raw else None,
        activation=known(raw.get("activation", "identity"), ACTIVATIONS, "activation", where),
        std=tunable(noise["std"], "'std'") if "std" in noise else None,
        cov=_symmetrised(numbers(noise["cov"], f"{where}: 'cov'")) if "cov" in noise else None,
    )


def _in_order(nodes: dict[str, Node]) -> tuple[Node, ...]:
    """Parents first. A file that is already in such an order keeps it."""
    position = {name: index for index, name in enumerate(nodes)}
    edges = [(parent, node.name) for node in nodes.values() for parent in node.inputs]
    for parent, child in edges:
        known(parent, nodes, "node", f"node {child!r}, 'inputs'")
    if all(position[parent] < position[child] for parent, child in edges):
        return tuple(nodes.values())
    sorter = graphlib.TopologicalSorter({name: node.inputs for name, node in nodes.items()})
    try:
        return tuple(nodes[name] for name in sorter.static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(map(repr, error.args[1]))
        raise ModelError(f"the nodes form a cycle, {cycle}; remove one of these inputs") from None


def _check_shapes(model: Model, node: Node, nodes: dict[str, Node]) -> None:
    dim = node.dim

    def shaped(value: Array | str | None, what: str, *allowed: tuple[int, ...]) -> Array:
        array = resolve(model, value)
        if array.shape not in allowed:
            source = f" (parameter {value!r})" if isinstance(value, str) else ""
            shapes = " or ".join(str(shape) if shape else "a number" for shape in allowed)
            raise ModelError(
                f"node {node.name!r}: {what}{source} has shape {array.shape}; expected {shapes}"
            )
        return array

    for parent, weight in node.inputs.items():
        diagonal = [(), (dim,)] if nodes[parent].dim == dim else []
        shaped(weight, f"the weight on {parent!r}", *diagonal, (dim, nodes[parent].dim))
    shaped(node.bias, "'bias'", (), (dim,))
    if np.any(shaped(node.std, "'std'", (), (dim,)) < 0):
        source = f" (parameter {node.std!r})" if isinstance(node.std, str) else ""
        raise ModelError(f"node {node.name!r}: 'std'{source} is negative; use zero or more")
    if node.cov is not None and not _is_covariance(shaped(node.cov, "'cov'", (dim, dim))):
        raise ModelError(
            f"node {node.name!r}: 'cov' must be a symmetric, positive definite covariance; "
            "for noise of lower rank, feed the node from a root of that dimension"
        )
    if node.points is not None:
        count = len(np.atleast_1d(resolve(model, node.points)))
        shaped(node.points, "'points', one row for each point,", (count, dim))
        if node.probs is not None:
            probs = shaped(node.probs, "'probs'", (count,))
            if np.any(probs < 0) or abs(probs.sum() - 1) > SINGLE_ROUNDING * np.sqrt(count):
                raise ModelError(
                    f"node {node.name!r}: 'probs' must be at least 0 and sum to 1; the least is "
                    f"{probs.min():.3g}, and their sum {probs.sum():.9g}"
                )


def _symmetrised(cov: Array) -> Array:
    """A covariance less the rounding that tells its triangles apart. A wrong one is left as is."""
    if cov.ndim != 2 or cov.shape != cov.T.shape or not _is_covariance(cov):
        return cov
    mean = (cov + cov.T) / 2
    mean.flags.writeable = False
    return mean


def _is_covariance(cov: Array) -> bool:
    """Judged on the correlations, so that the units of the coordinates do not matter."""
    if np.any(np.diag(cov) <= 0):
        return False
    scale = np.sqrt(np.diag(cov))
    correlation = cov / np.outer(scale, scale)
    symmetric = np.allclose(correlation, correlation.T, rtol=0, atol=SINGLE_ROUNDING)
    return bool(symmetric and np.linalg.eigvalsh(correlation)[0] > 1e-14)

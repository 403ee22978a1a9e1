"""Shorthand for writing model dicts, and random linear-Gaussian ones."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .files import plain
from .graph import FORMAT

Pick = Callable[[int], int]


def node(
    name: str, inputs: dict[str, Any] | None = None, std: Any = 1.0, dim: int = 1, **more: Any
) -> dict[str, Any]:
    """One entry of "nodes". `std=None` makes it noiseless."""
    entry = {"name": name, "dim": dim, "inputs": inputs}
    entry |= {"noise": None if std is None else {"std": std}} | more
    return {key: value for key, value in entry.items() if value is not None}


def model(
    params: dict[str, Any],
    nodes: Sequence[dict[str, Any]],
    a: Sequence[str] = ("X",),
    b: Sequence[str] = ("Y",),
    given: Sequence[str] = (),
) -> dict[str, Any]:
    query = {"a": a, "b": b, "given": given}
    return plain({"format": FORMAT, "params": params, "nodes": nodes, "query": query})


def random_linear(pick: Pick, max_nodes: int = 6, max_dim: int = 3) -> dict[str, Any]:
    """A linear-Gaussian model, built from choices `pick(n)` in range(n); 0 is the simplest.

    Only nodes with noise are queried, so the query has a joint density and finite information
    at these parameters and all around them.
    """
    params: dict[str, Any] = {}

    def array(shape: tuple[int, ...], positive: bool = False) -> Any:
        """Entries from -1.5 to 1.5, or from 0.5 to 1.5, in tenths."""
        low, count = (5, 11) if positive else (-15, 31)
        tenths = [low + (10 - low + pick(count)) % count for _ in np.ndindex(shape)]
        return np.reshape(tenths, shape) / 10

    def tunable(prefix: str, shape: tuple[int, ...]) -> Any:
        """A new parameter, a fixed array, or a parameter that already serves elsewhere."""
        fitting = [key for key in params if key[0] == prefix and params[key].shape == shape]
        kind = pick(3) if params else 0
        if kind == 1:
            return array(shape, positive=prefix == "s")
        if kind == 2 and fitting:
            return fitting[pick(len(fitting))]
        name = f"{prefix}{len(params)}"
        params[name] = array(shape, positive=prefix == "s")
        return name

    def noise(dim: int) -> dict[str, Any]:
        kind = pick(4)
        if kind == 3:
            root = array((dim, dim))
            return {"cov": (root @ root.T / dim + np.eye(dim) / 2).round(6)}
        return {"std": tunable("s", (dim,) if kind == 2 else ()) if kind else 1.0}

    count = 2 + pick(max_nodes - 1)
    nodes: list[dict[str, Any]] = []
    for index in range(count):
        dim, last = 1 + pick(max_dim), index == count - 1
        parents = [earlier for earlier in nodes if pick(3) < 2] or (nodes[-1:] if last else [])
        inputs = {}
        for parent in parents:
            shapes = [(), (dim,)] * (parent["dim"] == dim) + [(dim, parent["dim"])]
            inputs[parent["name"]] = tunable("w", shapes[pick(len(shapes))])
        bias = tunable("b", (dim,)) if pick(4) == 3 else None
        own_noise = None if parents and not last and pick(4) == 3 else noise(dim)
        nodes.append(node(f"N{index}", inputs or None, None, dim, bias=bias, noise=own_noise))

    free = [entry["name"] for entry in nodes if "noise" in entry]
    a = [free.pop(pick(len(free)))]
    b = [free.pop(-1 - pick(len(free)))]
    given: list[str] = []
    for name in free:
        [[], given, a, b, []][pick(5)].append(name)
    return model(params, nodes, a, b, given)

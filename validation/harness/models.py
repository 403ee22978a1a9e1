"""Short forms of model files, and of questions to the oracle."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import oracle
from oracle import classical


def truth(model: Mapping[str, Any], params: Mapping[str, Any] | None = None) -> Any:
    """The oracle's answer, at other parameters if they are given."""
    return oracle.solve({**model, "params": {**model["params"], **(params or {})}})


def model(
    params: Mapping[str, Any], *nodes: Mapping[str, Any], a: Any = "X", b: Any = "Y"
) -> dict[str, Any]:
    query = {"a": [a] if isinstance(a, str) else a, "b": [b] if isinstance(b, str) else b}
    return {"format": "igref-model/1", "params": params, "nodes": list(nodes), "query": query}


def node(
    name: str, std: Any = 1.0, dim: int = 1, activation: str = "identity", **inputs: Any
) -> dict[str, Any]:
    """A node of a model file. Its parents and their weights are the keywords."""
    entry = {"name": name, "dim": dim, "inputs": inputs, "activation": activation}
    return entry if std is None else {**entry, "noise": {"std": std}}


def water_filling_precoder(channel: np.ndarray, power: float, std: float) -> np.ndarray:
    """The precoder that sends one stream on each mode, with the oracle's best powers."""
    _, gains, modes = np.linalg.svd(channel)
    dim = len(gains)
    sent, received = node("U", None, dim, X="amplitudes"), node("Y", std, dim, U=gains)
    parallel = model({"amplitudes": np.ones(dim)}, node("X", dim=dim), sent, received)
    best = classical.linear_optimum(parallel, [(1.0, ["X"], ["Y"], [])], power=power)
    return modes.T * np.abs(best.params["amplitudes"])

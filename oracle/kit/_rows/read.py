"""Reading an answer's `values` and `scores`. Any fault in them is a `ModelError`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._model.errors import ModelError
from ..._model.files import Array, numbers, plain
from ..._model.graph import Model, upstream
from ..._model.parse import node_names
from .._cases.stages import Scores, Term, Values, terms
from .._scores.check import as_rows
from .._scores.error import label


def read_values(model: Model, raw: Any) -> tuple[Model, Values]:
    """The part of the model that has rows, and those rows. It must hold all behind the query."""
    if raw is None:
        raise ModelError("'scores' needs 'values', the draws at which they were taken")
    if not isinstance(raw, Mapping):
        raise ModelError("'values' must be an object with the rows of each node")
    query, present = model.query, [node.name for node in model.nodes if node.name in raw]
    model, values, count = upstream(model, [*query.a, *query.b, *query.given, *present]), {}, None
    for node in model.nodes:
        if node.name not in raw:
            raise ModelError(f"'values' lacks the node {node.name!r}")
        values[node.name] = as_rows(raw[node.name], node.dim, f"'values' of {node.name!r}", count)
        count = len(values[node.name])
    return model, values


def read_scores(model: Model, values: Values, raw: Any) -> Scores:
    """Each listed score, with its sign in the cotangent."""
    listed = [raw] if isinstance(raw, Mapping) else raw
    if not isinstance(listed, list | tuple) or not all(isinstance(e, Mapping) for e in listed):
        raise ModelError(
            "'scores' must be a list of objects with 'of', 'given', 'sign' and 'value'"
        )
    return [_score(model, values, entry) for entry in listed]


def _score(model: Model, values: Values, entry: Mapping[str, Any]) -> tuple[Term, Array]:
    for key in ("of", "value"):
        if entry.get(key) is None:
            raise ModelError(f"one of 'scores' lacks the key {key!r}")
    if stray := [key for key in entry if key != "given" and str(key).lower().startswith("giv")]:
        raise ModelError(f"one of 'scores' has the key {stray[0]!r}; did you mean 'given'?")
    of, given = (
        node_names(values, plain(entry.get(key)) or [], f"{key!r} in 'scores'")
        for key in ("of", "given")
    )
    name = label(of, given)
    if not of or len({*of, *given}) < len(of + given):
        raise ModelError(f"{name} must be of at least one node, and name each node once")
    sign = entry.get("sign")
    if sign is None:  # The formula's own sign, if it has this score.
        same = [t for t in terms(model, "bac") if ({*t[1]}, {*t[2]}) == ({*of}, {*given})]
        sign = same[0][0] if same else 0
    sign = numbers(sign, f"the 'sign' of {name}")
    if sign.size != 1 or abs(sign.item()) != 1:
        raise ModelError(f"{name} needs a 'sign' of 1 or -1")
    count, dim = np.hstack([values[node] for node in of]).shape
    return (int(sign.item()), of, given), as_rows(entry["value"], dim, name, count)

"""Results: a number with its error, a score, and the answer to a model file.

Stored pickles name this module, so these classes stay in it.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from ._model.errors import ModelError
from ._model.files import Array, plain

FORMAT = "igref-answer/1"

T = TypeVar("T")
Score = Callable[..., Array]  # s(y, c), on arrays of shape (n, d) and (n, k).


@dataclass(frozen=True)
class Estimate(Generic[T]):
    """A computed value and an estimate of its absolute error, of the same form."""

    value: T
    error: T


@dataclass(frozen=True, repr=False)
class Answer:
    """The answer to a model file. Print it for a table.

    Parameters
    ----------
    mi : float, optional
        The information, in nats.
    gradient : dict, optional
        An entry for each parameter, in its shape.
    error : dict, optional
        The errors of those two, under the keys "mi" and "gradient".
    method : str, optional
        How the oracle reached it: "closed form", "quadrature", "nested" or "sampling". It is no
        part of equality, or of the answer file.

    Examples
    --------
    >>> import oracle
    >>> oracle.Answer(mi=0.5, gradient={"eta": 0.25}).gradient["eta"]
    0.25
    """

    mi: float | None = None
    gradient: dict[str, Any] | None = None
    error: dict[str, Any] | None = None
    method: str | None = field(default=None, compare=False)

    def to_json(self) -> str:
        """One line of JSON in the answer format. What is None is left out.

        Returns
        -------
        str

        Examples
        --------
        >>> import oracle
        >>> print(oracle.Answer(mi=0.5).to_json())
        {"format": "igref-answer/1", "mi": 0.5}
        """
        fields = _present({"format": FORMAT, "mi": self.mi, "gradient": self.gradient})
        if self.error is not None:
            fields["error"] = _present(self.error)
        return json.dumps(plain(fields), allow_nan=False)

    def __repr__(self) -> str:
        error = _present(self.error or {})
        rows = [] if self.mi is None else [("I (nats)", self.mi, error.get("mi", np.nan))]
        for name, value in (self.gradient or {}).items():
            errors = np.broadcast_to(error.get("gradient", {}).get(name, np.nan), np.shape(value))
            for index, entry in np.ndenumerate(value):
                rows.append((f"dI/d {name}{list(index) or ''}", entry, errors[index]))
        width = max((len(row[0]) for row in rows), default=0)
        lines = [f"{'':{width}}  {'value':>16}  {'error':>7}"]
        for label, value, spread in rows[:20]:
            shown = "-" if np.isnan(spread) else f"{spread:.0e}"
            lines.append(f"{label:{width}}  {value:16.9g}  {shown:>7}")
        return "\n".join(lines + [f"... and {len(rows) - 20} more"] * (len(rows) > 20))


def checked_score(score: Score, dim: int, given_dim: int) -> Score:
    """The score for any real arrays of the right shapes. With nothing given, c may be left out."""

    def checked(y: Any, c: Any = None) -> Array:
        if np.iscomplexobj(y) or np.iscomplexobj(c):
            raise ModelError("a score takes real arrays; stack a complex z as [Re z, Im z]")
        y = np.asarray(y, dtype=float)
        c = np.empty((*y.shape[:1], 0)) if c is None else np.asarray(c, dtype=float)
        if y.shape[1:] != (dim,) or c.shape != (len(y), given_dim):
            raise ModelError(
                f"this score takes shapes (n, {dim}) and (n, {given_dim}), "
                f"not {y.shape} and {c.shape}"
            )
        return score(y, c) if len(y) else np.empty(y.shape)

    return checked


def like_params(arrays: dict[str, Any]) -> dict[str, Any]:
    """Arrays stay arrays, and those without axes become floats."""
    return {name: value if np.ndim(value) else float(value) for name, value in arrays.items()}


def entries(value: Any) -> Array:
    """The oracle's own number, or dict of arrays, as one vector."""
    parts = value.values() if isinstance(value, dict) else [value]
    return np.concatenate([np.empty(0), *map(np.ravel, parts)])


def by_parameter(vector: Array, params: dict[str, Array]) -> dict[str, Any]:
    """One vector of all parameters' entries, cut into their shapes."""
    arrays, start = {}, 0
    for name, value in params.items():
        arrays[name] = vector[start : start + value.size].reshape(value.shape)
        start += value.size
    return like_params(arrays)


def _present(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}

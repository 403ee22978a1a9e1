"""Objectives: weighted sums of conditional mutual informations."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

from ._params import as_names, real_array

Names = tuple[str, ...]


class Term(NamedTuple):
    weight: float
    a: Names
    b: Names
    given: Names

    def __str__(self) -> str:
        sets = "; ".join(map(", ".join, (self.a, self.b)))
        return f"I({sets}{' | ' if self.given else ''}{', '.join(self.given)})"


class Objective:
    """A weighted sum of `MI` terms. Objectives add, subtract and scale."""

    __array_ufunc__ = None  # so that np.float64(2) * objective comes to __rmul__

    def __init__(self, terms: Iterable[Term]) -> None:
        self._terms = tuple(terms)

    def __add__(self, other: Any) -> "Objective":
        if isinstance(other, Objective):
            return Objective(self._terms + other._terms)
        return self if isinstance(other, Real) and other == 0 else NotImplemented  # for sum()

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Objective":
        if not isinstance(factor, Real):
            return NotImplemented
        scale = float(real_array(factor, f"the weight of {self}"))
        return Objective(term._replace(weight=scale * term.weight) for term in self._terms)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Objective":
        return self * (1 / divisor)

    def __neg__(self) -> "Objective":
        return self * -1

    def __sub__(self, other: "Objective") -> "Objective":
        return self + -other

    def __repr__(self) -> str:
        parts = (str(t) if t.weight == 1 else f"{t.weight:g} {t}" for t in self._terms)
        return " + ".join(parts).replace("+ -", "- ")


class MI(Objective):
    """I(a; b | given) in nats. Each of the three is a node's name or a list of names."""

    def __init__(
        self, a: str | Iterable[str], b: str | Iterable[str], given: str | Iterable[str] = ()
    ) -> None:
        term = Term(1.0, as_names(a, "MI's a"), as_names(b, "MI's b"), as_names(given, "given"))
        if not term.a or not term.b:
            raise ValueError(f"{term} needs at least one node on each side")
        names = term.a + term.b + term.given
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"{term} has node {name!r} in two sets; the sets must not overlap")
        super().__init__([term])

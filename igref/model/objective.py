"""Objectives: weighted sums of conditional mutual informations."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

from ..common.arguments import as_names, real_array

Names = tuple[str, ...]
Key = tuple[Names, Names]  # (target, given), for a score s(target | given) or an entropy


class Term(NamedTuple):
    weight: float
    a: Names
    b: Names
    given: Names

    def __str__(self) -> str:
        a, b, given = (", ".join(names) for names in (self.a, self.b, self.given))
        return f"I({a}; {b} | {given})" if given else f"I({a}; {b})"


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
    """The mutual information I(a; b | given), in nats. Terms add, subtract and scale.

    Parameters
    ----------
    a, b : str or list of str
        The nodes on each side.
    given : str or list of str, optional
        The nodes to condition on. The three sets must not overlap.

    Examples
    --------
    >>> from igref import MI
    >>> MI("X", "Y") - 0.5 * MI("X", ["E1", "E2"], given="S")
    I(X; Y) - 0.5 I(X; E1, E2 | S)
    """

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


def spell(key: Key, symbol: str = "s") -> str:
    """A key as it is written in formulas: s(Y | X)."""
    target, given = (", ".join(names) for names in key)
    return f"{symbol}({target} | {given})" if given else f"{symbol}({target})"

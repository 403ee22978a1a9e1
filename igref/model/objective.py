"""Objectives: weighted sums of conditional mutual informations, and of means."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import count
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


class MeanTerm(NamedTuple):
    weight: float
    name: str  # the node that carries it
    f: Callable[..., Any]
    nodes: Names

    def __str__(self) -> str:
        return f"Mean({', '.join(self.nodes)})"


class Objective:
    """A weighted sum of `MI` and `Mean` terms. Objectives add, subtract and scale."""

    __array_ufunc__ = None  # so that np.float64(2) * objective comes to __rmul__

    def __init__(self, terms: Iterable[Term], means: Iterable[MeanTerm] = ()) -> None:
        self._terms, self._means = tuple(terms), tuple(means)

    def _mean_weights(self) -> dict[str, float]:
        """The weight of each Mean's node."""
        weights = dict.fromkeys((mean.name for mean in self._means), 0.0)
        for mean in self._means:
            weights[mean.name] += mean.weight
        return weights

    def __add__(self, other: Any) -> "Objective":
        if isinstance(other, Objective):
            return Objective(self._terms + other._terms, self._means + other._means)
        return self if isinstance(other, Real) and other == 0 else NotImplemented  # for sum()

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Objective":
        if not isinstance(factor, Real):
            return NotImplemented
        scale = float(real_array(factor, f"the weight of {self}"))
        return Objective(
            [term._replace(weight=scale * term.weight) for term in self._terms],
            [mean._replace(weight=scale * mean.weight) for mean in self._means],
        )

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Objective":
        return self * (1 / divisor)

    def __neg__(self) -> "Objective":
        return self * -1

    def __sub__(self, other: "Objective") -> "Objective":
        return self + -other

    def __repr__(self) -> str:
        terms = self._terms + self._means
        parts = (str(t) if t.weight == 1 else f"{t.weight:g} {t}" for t in terms)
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


class Mean(Objective):
    """E[f(params, *values)]: a term of an objective, or the cost in a `Cost`.

    Parameters
    ----------
    f : callable
        Written with `autograd.numpy`. It gives one real number for each sample.
    nodes : str or list of str
        The nodes whose values it takes, each of shape (batch, dim).

    Examples
    --------
    >>> import igref, oracle
    >>> dag, params, information = igref.from_model(oracle.systems.linear_cascade())
    >>> power = igref.Mean(lambda p, v: v[:, 0] ** 2, "V")
    >>> g = igref.information_gradient(dag, params, information - 0.1 * power, rng=0)
    >>> round(g.value["eta"], 6)  # 1/3 - 0.1 * 2
    0.133333
    """

    _numbers = count(1)  # tell two Means of the same nodes apart

    def __init__(self, f: Callable[..., Any], nodes: str | Iterable[str]) -> None:
        nodes = as_names(nodes, "Mean's nodes")
        if not callable(f) or not nodes:
            raise TypeError("Mean takes a function f(params, *values), and at least one node")
        name = f"Mean {next(self._numbers)} of {', '.join(nodes)}"
        super().__init__([], [MeanTerm(1.0, name, OneNumber(f), nodes)])


@dataclass(frozen=True)
class OneNumber:
    """A Mean's function, wrapped to serve as a node's function."""

    f: Callable[..., Any]

    def __call__(self, params: Any, *values: Any) -> Any:
        result, batch = self.f(params, *values), len(values[0])
        if getattr(result, "shape", ()) not in ((batch,), (batch, 1)):
            raise ValueError(
                f"its function gave shape {getattr(result, 'shape', ())} for a batch of {batch}; "
                "give one number for each sample, as anp.sum(x**2, axis=1) does"
            )
        if result.dtype.kind == "c":
            raise ValueError("its function is complex; write a power as anp.abs(x) ** 2")
        return result.reshape((batch, 1))


def mean_terms(values: Mapping[str, Any], weights: Mapping[str, float]) -> Any:
    """The weighted sum of the Means' nodes, for each sample."""
    return sum(weight * values[name][:, 0] for name, weight in weights.items())


def spell(key: Key, symbol: str = "s") -> str:
    """A key as it is written in formulas: s(Y | X)."""
    target, given = (", ".join(names) for names in key)
    return f"{symbol}({target} | {given})" if given else f"{symbol}({target})"

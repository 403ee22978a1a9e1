"""The forward pass Y = g(X, Z; η): every node as a pure function of the draws and of η."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import autograd.numpy as anp
import numpy as np

from .laws import Law
from .objective import Key, Names
from .params import Array, Layout, Params

Values = Mapping[str, Array]  # for each node, an array of shape (batch, dim)
NOTHING: Values = {}


@dataclass(frozen=True)
class Node:
    """V = f(params, *parents) + noise. A source is noise alone: its f is zero."""

    name: str
    f: Callable[..., Array]
    parents: Names = ()
    noise: Law | None = None
    dim: int = 0  # in real columns; 0 until the graph meets its parameters
    is_complex: bool = False

    def value(self, params: Params, values: Values, z: np.ndarray) -> Array:
        """The node's value, from its parents' `values` and its own standard normal draws `z`.

        The noise is reparameterised: with z fixed, the value is a plain function of `params`.
        """
        signal = self.f(params, *(values[parent] for parent in self.parents))
        if self.noise is None:
            return signal + np.zeros((len(z), 1))  # a row for each sample, of a constant too
        return signal + self.noise.reparameterise(params, z)


@dataclass(frozen=True)
class System:
    """A DAG at one value of η: its nodes in topological order, with their dimensions."""

    nodes: dict[str, Node]
    layout: Layout
    eta: np.ndarray

    def forward(self, z: Values, eta: Array = None, held: Values = NOTHING) -> dict[str, Array]:
        """Every node's value from the draws `z`. Nodes in `held` take the values given there."""
        params = self.layout.view(self.eta if eta is None else eta)
        values = dict(held)
        for name, node in self.nodes.items():
            if name not in held:
                values[name] = node.value(params, values, z[name])
        return values

    def at(self, eta: np.ndarray) -> "System":
        return replace(self, eta=eta)

    @property
    def params(self) -> Any:
        return self.layout.unflatten(self.eta)

    @property
    def widths(self) -> dict[str, int]:
        """How many standard normals one sample of each node takes."""
        return {
            name: node.noise._width(node.dim) if node.noise else 0
            for name, node in self.nodes.items()
        }

    def dim(self, names: Iterable[str]) -> int:
        return sum(self.nodes[name].dim for name in names)

    def stack(self, values: Values, names: Iterable[str]) -> Array:
        """The named nodes side by side: (batch, total dimension)."""
        batch = len(next(iter(values.values())))
        return anp.concatenate([np.empty((batch, 0)), *(values[name] for name in names)], axis=1)

    def sides(self, values: Values, key: Key) -> tuple[Array, Array]:
        """The y and the c of a score s(y|c)."""
        return self.stack(values, key[0]), self.stack(values, key[1])

    def split(self, stacked: Array, names: Names) -> dict[str, Array]:
        """The inverse of `stack`."""
        ends = np.cumsum([0, *(self.nodes[name].dim for name in names)])
        return {name: stacked[:, ends[i] : ends[i + 1]] for i, name in enumerate(names)}

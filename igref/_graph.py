"""The stochastic DAG, and its forward pass Y = g(X, Z; η) as a pure function of draws."""

import graphlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from ._laws import Law, Normal, as_law
from ._params import Array, Layout, Params, as_names, whole


class NotFinite(ValueError):
    """A node's value or derivative is NaN or infinite at these parameters."""


@dataclass(frozen=True)
class Node:
    """V = f(params, *parents) + offset + noise. A source has no f."""

    name: str
    f: Callable[..., Array] | None = None
    parents: tuple[str, ...] = ()
    noise: Law | None = None
    offset: Any = 0.0  # the mean of a SciPy Gaussian
    dim: int = 0  # 0 until the graph meets its parameters

    @property
    def width(self) -> int:
        """How many standard normals one sample of the node takes."""
        return self.noise._width(self.dim) if self.noise else 0


class DAG:
    """A system of random vectors, each a function of its parents plus independent noise."""

    def __init__(self) -> None:
        self._nodes: dict[str, Node] = {}

    def __repr__(self) -> str:
        edges = (f"{n.name} <- {', '.join(n.parents) or 'source'}" for n in self._nodes.values())
        return f"DAG({'; '.join(edges)})"

    def source(self, name: str, distribution: Any, dim: int | None = None) -> None:
        """Add a root. Its dimension is 1, unless `dim` or the distribution says otherwise."""
        dim = 0 if dim is None else whole(dim, f"node {name!r}: dim")
        self._add(Node(name, None, (), *as_law(distribution, name), dim=dim))

    def node(
        self,
        name: str,
        f: Callable[..., Array],
        parents: str | Iterable[str] = (),
        noise: Any = None,
    ) -> None:
        """Add `f(params, *parent_values) + noise`. All values have shape (batch, dim)."""
        if not callable(f):
            raise TypeError(f"node {name!r}: f must be a function f(params, *parent_values)")
        law, offset = (None, 0.0) if noise is None else as_law(noise, name)
        self._add(Node(name, f, as_names(parents, f"node {name!r}: parents"), law, offset))

    def sample(self, params: Params, n: int, *, rng: Any = None) -> dict[str, np.ndarray]:
        """`n` independent samples of every node, each an array of shape (n, dim)."""
        n = whole(n, "n")
        system, rng = bind(self, params), np.random.default_rng(rng)
        z = {name: rng.standard_normal((n, width)) for name, width in system.widths.items()}
        return {name: np.array(value) for name, value in system.forward(z).items()}

    def _add(self, node: Node) -> None:
        if not isinstance(node.name, str):
            raise TypeError(f"a node's name must be a string, not {node.name!r}")
        if node.name in self._nodes:
            raise ValueError(f"the graph already has a node {node.name!r}; choose another name")
        self._nodes[node.name] = node


@dataclass(frozen=True)
class System:
    """A DAG at one value of η: its nodes in topological order, with their dimensions."""

    nodes: dict[str, Node]
    layout: Layout
    eta: np.ndarray

    @property
    def params(self) -> dict[str, Any]:
        return self.layout.unflatten(self.eta)

    @property
    def widths(self) -> dict[str, int]:
        return {name: node.width for name, node in self.nodes.items()}

    def dim(self, names: Iterable[str]) -> int:
        return sum(self.nodes[name].dim for name in names)

    def at(self, eta: np.ndarray) -> "System":
        return replace(self, eta=eta)

    def forward(
        self, z: Mapping[str, np.ndarray], eta: Array = None, held: Mapping[str, Array] = {}
    ) -> dict[str, Array]:
        """Every node's value from the draws `z`. Nodes in `held` take the values given there."""
        params = self.layout.view(_read_only(self.eta if eta is None else eta))
        values = dict(held)
        for name, node in self.nodes.items():
            if name not in held:
                signal = signal_of(node, params, values, len(z[name]))
                # Held values may put a node where it never goes by itself, so allow NaN then.
                values[name] = _add_noise(node, params, signal, z[name], finite=not held)
        return values

    def stack(self, values: Mapping[str, Array], names: Iterable[str]) -> Array:
        """The named nodes side by side: (batch, total dimension)."""
        batch = len(next(iter(values.values())))
        return anp.concatenate([np.empty((batch, 0)), *(values[name] for name in names)], axis=1)

    def split(self, stacked: np.ndarray, names: tuple[str, ...]) -> dict[str, np.ndarray]:
        """The inverse of `stack`."""
        ends = np.cumsum([self.nodes[name].dim for name in names])
        return dict(zip(names, np.split(stacked, ends, axis=1), strict=False))

    def noise_factor(self, name: str) -> np.ndarray | None:
        """The matrix L for which the node's own noise is z @ L, if that noise is Gaussian."""
        node = self.nodes[name]
        if not isinstance(node.noise, Normal):
            return None
        return node.noise._transform(self.layout.view(self.eta), np.eye(node.dim))


def bind(dag: DAG, params: Params, fixed: Iterable[str] = ()) -> System:
    """Order the nodes and find their dimensions, by running a few samples through them."""
    if not isinstance(dag, DAG):
        raise TypeError(f"the first argument must be an igref.DAG, not {dag!r:.40}")
    layout, rng = Layout(params, fixed), np.random.default_rng(0)
    eta = layout.flatten(params)
    view = layout.view(_read_only(eta))
    nodes: dict[str, Node] = {}
    runs: dict[int, dict[str, Array]] = {61: {}, 67: {}}  # two batch sizes tell batch from dim
    for node in _ordered(dag._nodes):
        signals = {n: signal_of(node, view, values, n) for n, values in runs.items()}
        nodes[node.name] = node = replace(node, dim=_dimension(node, view, list(signals.values())))
        for n, values in runs.items():
            z = rng.standard_normal((n, node.width))
            values[node.name] = _add_noise(node, view, signals[n], z)
    return System(nodes, layout, eta)


def _ordered(nodes: dict[str, Node]) -> list[Node]:
    for node in nodes.values():
        for parent in set(node.parents) - nodes.keys():
            raise ValueError(f"node {node.name!r} has the unknown parent {parent!r}; add that node")
    sorter = graphlib.TopologicalSorter({name: () for name in nodes})  # ties keep the user's order
    for name, node in nodes.items():
        sorter.add(name, *node.parents)
    try:
        return [nodes[name] for name in sorter.static_order()]
    except graphlib.CycleError as cycle:
        path = " -> ".join(map(repr, cycle.args[1]))
        raise ValueError(f"the graph has the cycle {path}; unroll it in time") from None


def _dimension(node: Node, params: Params, signals: list[Array]) -> int:
    dims = {signal.shape[1] for signal in signals} if node.f else {node.dim} - {0}
    if len(dims) > 1:
        raise ValueError(
            f"node {node.name!r} returns shape (batch, batch): a (batch,) array was broadcast "
            "against a (batch, 1) one. Slice with x[:, :1], and sum with keepdims=True"
        )
    if node.noise and (dim := _call(node, node.noise._dim, params)) is not None:
        dims.add(dim)
    if np.size(node.offset) > 1:
        dims.add(np.size(node.offset))
    if len(dims) > 1:
        raise ValueError(
            f"node {node.name!r} and its distribution differ in dimension, {sorted(dims)}; "
            "make their shapes agree"
        )
    return dims.pop() if dims else 1


def signal_of(node: Node, params: Params, values: Mapping[str, Array], batch: int) -> Array:
    """f(params, *parents), held to the shape (batch, dim)."""
    if node.f is None:
        return 0.0
    signal = _call(node, node.f, params, *(values[parent] for parent in node.parents))
    signal = signal if isbox(signal) else np.asarray(signal)
    if not node.parents and signal.ndim < 2:
        signal = signal + np.zeros((batch, 1))  # a constant
    if signal.dtype.kind == "c":
        raise ValueError(
            f"node {node.name!r} is complex; stack its real and imaginary parts as real columns, "
            "as in anp.concatenate([anp.real(z), anp.imag(z)], axis=1)"
        )
    if signal.dtype.kind not in "fiub":
        raise ValueError(
            f"node {node.name!r} did not return numbers that autograd can trace; "
            "build its result with autograd.numpy in place of numpy"
        )
    if signal.ndim != 2 or len(signal) != batch or not signal.shape[1]:
        raise ValueError(
            f"node {node.name!r} returns shape {signal.shape} for a batch of {batch}; "
            "return (batch, dim), with [:, None] to make (batch,) into (batch, 1)"
        )
    return signal if signal.dtype == float else signal.astype(float)


def _add_noise(
    node: Node, params: Params, signal: Array, z: np.ndarray, finite: bool = True
) -> Array:
    value = signal
    if node.noise:
        value = signal + (node.offset + _call(node, node.noise._transform, params, z))
    if finite and not np.isfinite(getval(value)).all():
        raise NotFinite(
            f"node {node.name!r} holds NaN or infinity; look for a root or logarithm of a "
            "negative number, a division by zero or an overflow"
        )
    return _read_only(value)


def _call(node: Node, f: Callable[..., Array], params: Params, *args: Array) -> Array:
    """Run code that the user supplied, and name the node if it fails."""
    try:
        with np.errstate(all="ignore"):
            return f(params, *args)
    except Exception as cause:
        reason = f"failed with {type(cause).__name__}: {cause}"
        if isinstance(cause, KeyError):
            reason = f"reads the unknown parameter {cause}; params has {list(params)}"
        elif "read-only" in str(cause):
            reason = "changes its input in place; write x = x + y in place of x += y"
        elif any(isbox(value) for value in params.values()):
            reason += ". autograd cannot trace it: use autograd.numpy, and assign to no array"
        raise ValueError(f"node {node.name!r} {reason}") from cause


def _read_only(value: Array) -> Array:
    if not isbox(value):
        value = value.view()
        value.flags.writeable = False
    return value

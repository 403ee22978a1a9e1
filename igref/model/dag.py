"""The graph as the user builds it, and its meeting with the parameters."""

import graphlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..common.arguments import as_names, whole
from ..common.display import axes
from .complex_values import from_columns
from .drawing import draw
from .draws import independent, on_enough_rows
from .guards import Guarded, blame
from .objective import Objective
from .params import Array, Layout, Params
from .query import check_known, prune
from .scipy_laws import as_law
from .system import Node, System

TRIAL_ROWS, MORE_ROWS = 61, 6  # trial batches of 61 and 67 rows; any odd pair would do


class DAG:
    """A system of random vectors, each a function of its parents plus independent noise.

    Nodes may be added in any order.

    Examples
    --------
    >>> import igref
    >>> dag = igref.DAG()
    >>> dag.source("X", igref.Normal(std=1.0), dim=2)
    >>> dag.node("Y", lambda p, x: p["gain"] * x, ["X"], noise=igref.Normal(std=0.5))
    >>> dag.sample({"gain": 2.0}, 100, rng=0)["Y"].shape
    (100, 2)
    """

    def __init__(self) -> None:
        self._nodes: dict[str, Node] = {}

    def __repr__(self) -> str:
        edges = (f"{n.name} <- {', '.join(n.parents) or 'source'}" for n in self._nodes.values())
        return f"DAG({'; '.join(edges)})"

    def source(self, name: str, distribution: Any, dim: int | None = None) -> None:
        """Add a root.

        Parameters
        ----------
        name : str
        distribution : Normal, ComplexNormal, Choice or a SciPy distribution
            A one-dimensional law, or a Choice of scalars, serves each coordinate independently.
        dim : int, optional
            1 by default, unless the distribution has a dimension of its own.
        """
        dim = 0 if dim is None else whole(dim, f"node {name!r}: dim")
        self._add(Node(name, no_signal, (), as_law(distribution, name), dim))

    def node(
        self,
        name: str,
        f: Callable[..., Array],
        parents: str | Iterable[str] = (),
        noise: Any = None,
    ) -> None:
        """Add the node ``f(params, *parent_values) + noise``.

        Parameters
        ----------
        name : str
        f : callable
            Written with `autograd.numpy`. It takes and returns arrays of shape (batch, dim),
            real or complex.
        parents : str or list of str
        noise : a distribution as for `source`, optional
        """
        if not callable(f):
            raise TypeError(f"node {name!r}: f must be a function f(params, *parent_values)")
        law = None if noise is None else as_law(noise, name)
        self._add(Node(name, f, as_names(parents, f"node {name!r}: parents"), law))

    def sample(self, params: Params, n: int, *, rng: Any = None) -> dict[str, np.ndarray]:
        """Draw independent samples of every node.

        Parameters
        ----------
        params : dict
        n : int
        rng : seed or Generator, optional

        Returns
        -------
        dict
            For each node, an array of shape (n, dim).
        """
        n, system = whole(n, "n"), bind(self, params)
        values = system.forward(independent(system, n, np.random.default_rng(rng)))
        return {
            name: from_columns(value) if system.nodes[name].is_complex else value
            for name, value in values.items()
        }

    def plot(self, ax: Any = None) -> Any:
        """Draw the graph from left to right, with each node's noise.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default new ones, in a figure that fits the graph.

        Returns
        -------
        Axes
        """
        nodes, target = _ordered(self._nodes), axes(ax)
        draw(nodes, target, resize=ax is None)
        return target

    def _add(self, node: Node) -> None:
        if not isinstance(node.name, str):
            raise TypeError(f"a node's name must be a string, not {node.name!r}")
        if node.name in self._nodes:
            raise ValueError(f"the graph already has a node {node.name!r}; choose another name")
        self._nodes[node.name] = node


def no_signal(params: Params) -> float:
    return 0.0


def check_is_dag(dag: Any) -> None:
    if not isinstance(dag, DAG):
        raise TypeError(f"the first argument must be an igref.DAG, not {dag!r:.40}")


def bind(dag: DAG, params: Params, fixed: Iterable[str] = ()) -> System:
    """Order the nodes, guard them, and find their dimensions by running a few samples through."""
    check_is_dag(dag)
    layout, ordered = Layout(params, fixed), _ordered(dag._nodes)
    eta = layout.flatten(params)
    nodes = on_enough_rows(partial(_tried, ordered, layout.view(eta)), TRIAL_ROWS)
    return System(nodes, layout, eta)


def _tried(ordered: list[Node], view: Params, rows: int) -> dict[str, Node]:
    """The nodes, measured on two batches: two sizes tell a batch axis from a dimension."""
    rng = np.random.default_rng(0)
    nodes: dict[str, Node] = {}
    trials: dict[int, dict[str, Array]] = {rows: {}, rows + MORE_ROWS: {}}
    for node in ordered:
        inputs = [[values[name] for name in node.parents] for values in trials.values()]
        nodes[node.name] = node = _measured(node, nodes, view, inputs)
        width = node.noise._width(node.dim) if node.noise else 0
        for batch, values in trials.items():
            values[node.name] = node.value(view, values, rng.standard_normal((batch, width)))
    return nodes


def _ordered(nodes: dict[str, Node]) -> list[Node]:
    sorter = graphlib.TopologicalSorter({name: () for name in nodes})  # ties keep the user's order
    for name, node in nodes.items():
        for parent in node.parents:
            if parent not in nodes:
                raise ValueError(f"node {name!r} has the unknown parent {parent!r}; add that node")
        sorter.add(name, *node.parents)
    try:
        return [nodes[name] for name in sorter.static_order()]
    except graphlib.CycleError as cycle:
        path = " -> ".join(map(repr, cycle.args[1]))
        raise ValueError(f"the graph has the cycle {path}; unroll it in time") from None


def _measured(node: Node, earlier: dict[str, Node], params: Params, inputs: list[list]) -> Node:
    """The node with its guard, and with the dimension and kind that its signal and law share."""
    f, dims, is_complex = node.f, {node.dim} - {0}, False
    if f is not no_signal:
        f = Guarded(node.name, f, tuple(earlier[name].is_complex for name in node.parents))
        signals = [f.signal(params, *parents) for parents in inputs]
        dims, is_complex = {signal.shape[1] for signal in signals}, np.iscomplexobj(signals[0])
    if len(dims) > 1:
        raise ValueError(
            f"node {node.name!r} returns shape (batch, batch): a (batch,) array was broadcast "
            "against a (batch, 1) one. Slice with x[:, :1], and sum with keepdims=True"
        )
    if node.noise:
        with blame(node.name, params):
            dims, complex_noise = dims | node.noise._dims(params), node.noise._is_complex(params)
        if is_complex and not complex_noise:
            raise ValueError(
                f"node {node.name!r} is complex and its noise is real; use ComplexNormal, or "
                "return a real signal, such as anp.real(z) or anp.abs(z) ** 2"
            )
        is_complex = complex_noise
    if len(dims) > 1:
        raise ValueError(
            f"node {node.name!r} and its distribution differ in dimension, {sorted(dims)}; "
            "make their shapes agree"
        )
    if isinstance(f, Guarded):
        f = replace(f, is_complex=is_complex)
    dim = dims.pop() if dims else 1
    noise, columns = node.noise and node.noise._for_node(params, dim), dim * (1 + is_complex)
    return replace(node, f=f, noise=noise, dim=columns, is_complex=is_complex)


def bind_for(dag: DAG, params: Params, objective: Objective, fixed: Iterable[str] = ()) -> System:
    """The part of the graph that an objective can see. Each `Mean` is one more node."""
    check_is_dag(dag)
    if not isinstance(objective, Objective):
        raise TypeError(f"the objective must be made of MI(a, b) terms, not {objective!r:.40}")
    extended = DAG()
    extended._nodes = dict(dag._nodes)
    for mean in objective._means:
        check_known(mean.nodes, dag._nodes)
        extended._nodes[mean.name] = Node(mean.name, mean.f, mean.nodes)
    return prune(bind(extended, params, fixed), objective)

"""Each sample's values must come from its own draws alone."""

import numpy as np

from ..common.precision import ACCUMULATED
from ..model.structure import ancestors
from ..model.symbols import shaped_sources
from ..model.system import System
from .probe import FEW, probe

REORDERED = 1e-5  # of the signal's size, between two orders of a batch: it allows for float32


def check_batches(system: System) -> None:
    params, values = system.layout.view(system.eta), system.forward(probe(system))
    sources = shaped_sources(system)
    averaging = averaging_nodes(system) if sources else set()
    for node in system.nodes.values():
        signal, again, reordered, few = (
            np.atleast_2d(node.f(params, *(values[name][rows] for name in node.parents)))
            for rows in (slice(None), slice(None), slice(None, None, -1), slice(FEW))
        )
        size = np.abs(signal).mean()
        if np.abs(signal - again).mean() > ACCUMULATED * size:
            raise ValueError(
                f"node {node.name!r} gave two results for the same inputs; draw no random numbers "
                "inside a node function, but add a source or noise="
            )
        minds_order = np.abs(reordered[::-1] - signal).mean() > REORDERED * size
        # Scaling by a batch's mean power changes little with its size, and is allowed.
        spread = np.abs(signal - np.median(signal, axis=0)).mean()
        minds_size = np.abs(few - signal[:FEW]).mean() > spread / 2 + REORDERED * size
        shaped = node.name in averaging and sources.keys() & ancestors(system, node.parents)
        if shaped:
            raise ValueError(
                f"node {node.name!r} averages over the batch, and so hides its dependence on the "
                f"probabilities of {min(shaped)!r}; compute that average from the parameters, or "
                "limit it with Cost(Mean(...))"
            )
        if minds_order or minds_size:
            raise ValueError(
                f"node {node.name!r} mixes the samples of a batch; look for a (batch,) array "
                "broadcast against a (batch, 1) one, or a sum or norm without axis=1"
            )


def averaging_nodes(system: System) -> set[str]:
    """The nodes whose signal for a sample changes with the size of the batch."""
    params, values = system.layout.view(system.eta), system.forward(probe(system))
    found = set()
    for node in system.nodes.values():
        if node.parents:
            signal = node.f(params, *(values[name] for name in node.parents))
            few = node.f(params, *(values[name][: FEW - 1] for name in node.parents))
            if np.abs(few - signal[: FEW - 1]).mean() > REORDERED * np.abs(signal).mean():
                found.add(node.name)
    return found

"""Each sample's values must come from its own draws alone."""

from dataclasses import replace

import numpy as np

from ..common.precision import ACCUMULATED
from ..common.runtime import warn
from ..model.draws import CHUNK, sobol
from ..model.guards import allowing_nan
from ..model.query import restrict
from ..model.structure import ancestors
from ..model.symbols import shaped_sources
from ..model.system import System, Values
from .probe import FEW, probe

REORDERED = 1e-5  # the relative change that reordering a batch may make, allowing for float32
# Changes between a batch and its parts, relative to the signal's spread. Both empirical.
MIXING = 0.5  # a change that no mean explains: a sum or a norm over the batch makes more
UNSTEADY = 0.005  # and one that is enough for a warning
COPIES, PAIRS = 4, 8  # copies of the probe, and pairs of batches, on which these are judged


def check_batches(system: System) -> None:
    params, values = system.layout.view(system.eta), system.forward(probe(system))
    sources, averaging = shaped_sources(system), averaging_nodes(system)
    for node in system.nodes.values():
        signal, again, reordered = (
            np.atleast_2d(node.f(params, *(values[name][rows] for name in node.parents)))
            for rows in (slice(None), slice(None), slice(None, None, -1))
        )
        size = np.abs(signal).mean()
        if np.abs(signal - again).mean() > ACCUMULATED * size:
            raise ValueError(
                f"node {node.name!r} gave two results for the same inputs; draw no random numbers "
                "inside a node function, but add a source or noise="
            )
        depends_on_order = np.abs(reordered[::-1] - signal).mean() > REORDERED * size
        shaped = node.name in averaging and sources.keys() & ancestors(system, node.parents)
        if shaped:
            raise ValueError(
                f"node {node.name!r} averages over the batch, and so hides its dependence on the "
                f"probabilities of {min(shaped)!r}; compute that average from the parameters, or "
                "limit it with Cost(Mean(...))"
            )
        if depends_on_order or (node.name in averaging and _mixes_rows(system, node.name, values)):
            raise ValueError(
                f"node {node.name!r} mixes the samples of a batch; look for a (batch,) array "
                "broadcast against a (batch, 1) one, or a sum or norm without axis=1"
            )


def averaging_nodes(system: System) -> set[str]:
    """The nodes whose signal for a sample changes with the size of the batch."""
    values, found = system.forward(probe(system)), set()
    for name, node in system.nodes.items():
        if node.parents:
            whole, part = (_signal(system, name, values, slice(end)) for end in (None, FEW - 1))
            if not np.abs(part - whole[: FEW - 1]).mean() <= REORDERED * np.abs(whole).mean():
                found.add(name)  # also if the part gave NaN
    return found


def _mixes_rows(system: System, name: str, values: Values) -> bool:
    """Whether a node depends on its batch by more than a mean does, such as the mean power."""
    if _change(system, name, values, [slice(FEW)]) <= MIXING:
        return False
    # The mean of a sparse signal is far off on a few rows. But copies of a batch leave a mean as
    # it is, and it must be steady on batches like the estimate's.
    copies = {node: np.tile(value, (COPIES, 1)) for node, value in values.items()}
    if _change(system, name, copies, [slice(len(values[name]))]) > MIXING:
        return True
    system, rng = allowing_nan(restrict(system, [name])), np.random.default_rng(0)
    changes = []
    for _ in range(PAIRS):
        first, second = (next(sobol(system.widths, CHUNK, rng)).z for _ in range(2))
        both = system.forward({node: np.vstack([first[node], second[node]]) for node in first})
        rows = len(first[name])
        changes.append(_change(system, name, both, [slice(rows), slice(rows, None)]))
    change = float(np.mean(changes))
    if UNSTEADY < change <= MIXING or np.isnan(change):
        warn(
            f"node {name!r} averages over its batch, and {rows} rows hold too few of its rare "
            "values for a steady average, so the result may be wrong beyond its error; compute "
            "that average from the probabilities and the parameters"
        )
    return change > MIXING


def _change(system: System, name: str, values: Values, parts: list[slice]) -> float:
    """How far a node's signal moves, in units of its spread, when parts of a batch run alone."""
    whole = _signal(system, name, values, slice(None))
    moves = [np.abs(_signal(system, name, values, rows) - whole[rows]).mean() for rows in parts]
    spread = np.abs(whole - np.median(whole, axis=0)).mean() + REORDERED * np.abs(whole).mean()
    return np.mean(moves) / (spread or 1.0)


def _signal(system: System, name: str, values: Values, rows: slice) -> np.ndarray:
    """A node's signal on some rows alone. It may be NaN, as when all of them are zero."""
    node = system.nodes[name]
    f = allowing_nan(replace(system, nodes={name: node})).nodes[name].f
    return f(system.layout.view(system.eta), *(values[parent][rows] for parent in node.parents))

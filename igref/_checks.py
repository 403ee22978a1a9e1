"""Test the assumptions of the pathwise gradient, which autograd takes on trust."""

from bisect import bisect
from collections.abc import Iterable

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.tracer import isbox

from ._graph import System, signal_of
from ._params import Array
from ._plan import Key
from ._runtime import warn
from ._samples import only_own_noise
from ._structure import free_noises

ROWS = np.arange(1024)  # of a probe
JUMP = (
    "a jump (sign, round, a comparison) between a parameter and the output makes the pathwise "
    "gradient wrong; use a smooth stand-in such as tanh(x / 0.05)"
)


def check_functions(system: System) -> None:
    """Each sample's values must come from its own draws alone."""
    params, values = system.layout.view(system.eta), system.forward(_probe(system))
    for node in (node for node in system.nodes.values() if node.f):
        signal, again, reordered, few = (
            signal_of(node, params, {name: values[name][rows] for name in node.parents}, len(rows))
            for rows in (ROWS, ROWS, ROWS[::-1], ROWS[:256])
        )
        rounding = 1e-5 * np.abs(signal).mean()
        if np.abs(signal - again).mean() > 1e-4 * rounding:
            raise ValueError(
                f"node {node.name!r} gave two results for the same inputs; draw no random numbers "
                "inside a node function, but add a source or noise="
            )
        # Scaling by a batch's mean power changes little with its size, and is allowed.
        spread = np.abs(signal - np.median(signal, axis=0)).mean()
        if (
            np.abs(reordered[::-1] - signal).mean() > rounding
            or np.abs(few - signal[:256]).mean() > spread / 2 + rounding
        ):
            raise ValueError(
                f"node {node.name!r} mixes the samples of a batch; look for a (batch,) array "
                "broadcast against a (batch, 1) one, or a sum or norm without axis=1"
            )


def moving_nodes(system: System) -> set[str]:
    """The nodes that depend on the parameters, after checking that they do so without jumps."""
    z, eta, tuned = _probe(system), system.eta, system.layout.tuned
    moving, slopes = _trace(system, z)
    # autograd drops the trace at a function like sign, yet the node's value still follows η.
    values, mirrored = system.forward(z), _values_at(system, z, eta - tuned * (2.5 * eta + 0.1))
    for name in mirrored:
        if name not in moving and not np.allclose(mirrored[name], values[name], rtol=1e-9, atol=0):
            raise ValueError(f"node {name!r} depends on a parameter but has no derivative: {JUMP}")
    _check_for_jumps(system, z, moving, 0.05 * tuned * np.where(eta == 0, 1.0, eta))
    # A parameter without any derivative may be a threshold, which a small move would not show.
    if (unfelt := tuned & (slopes == 0)).any():
        _check_for_jumps(system, z, moving, unfelt * natural_length(system, np.flatnonzero(unfelt)))
    return set(moving)


def _trace(system: System, z: dict[str, np.ndarray]) -> tuple[list[str], np.ndarray]:
    """The nodes that autograd sees η in, and a backward pass from all of them."""
    moving: list[str] = []

    def total(eta: Array, upto: int | None = None) -> Array:
        values = system.forward(z, eta)
        moving[:] = [name for name, value in values.items() if isbox(value)]
        return 0 * anp.sum(eta) + sum(anp.sum(values[name].T * ROWS) for name in moving[:upto])

    def backward(upto: int | None = None) -> np.ndarray | Exception:
        vjp = make_vjp(total)(system.eta, upto)[0]
        try:
            with np.errstate(all="ignore"):
                return vjp(1.0)
        except Exception as cause:
            return cause

    if isinstance(slopes := backward(), Exception):
        first = bisect(
            range(len(moving)), False, key=lambda i: isinstance(backward(i + 1), Exception)
        )
        raise ValueError(
            f"autograd cannot differentiate node {moving[first]!r} ({slopes}); write it another "
            "way, for example with all of a where's arguments in the full shape"
        ) from slopes
    return moving, slopes


def warn_of_edges(system: System, keys: Iterable[Key]) -> None:
    """Warn where a score is needed of a density whose edges no smooth noise covers."""
    for target, given in keys:
        free = free_noises(system, target, given)
        edged = [node.name for node, law in free if law.edges]
        smooth = sum(node.dim for node, law in free if not (law.edges or law.discrete))
        if edged and smooth < system.dim(target) and not only_own_noise(system, (target, given)):
            warn(
                f"the density of node {edged[0]!r} has edges, and a parameter may move them in "
                f"{target[0]!r}. A score cannot see that, so the result may be wrong beyond its "
                f"error; add a little Gaussian noise to {target[0]!r}"
            )
            return


def natural_length(system: System, group: np.ndarray) -> float:
    """How far the entries `group` of η must move for some node to change by half its spread."""
    z = _probe(system)
    values, direction = system.forward(z), np.zeros_like(system.eta)
    direction[group] = 1 / np.sqrt(len(group))
    for length in np.geomspace(1e-12, 1e12, 49):
        for name, moved in _values_at(system, z, system.eta + length * direction).items():
            spread = values[name].std(axis=0)
            if ((np.abs(moved - values[name]).mean(axis=0) > spread / 2) & (spread > 0)).any():
                return length
    return 1.0


def _check_for_jumps(
    system: System, z: dict[str, np.ndarray], names: list[str], move: np.ndarray
) -> None:
    """Move η, and keep zooming in on the quarter where some sample steps most oddly.

    The oddness of a continuous node shrinks with the interval. That of a jump stays.
    """
    floor: dict[str, np.ndarray] = {}  # changes below this are rounding, or too small to matter
    move = move * np.random.default_rng(0).uniform(0.5, 1, len(move))
    start = system.eta - 0.4 * move
    for _ in range(16):
        move = move / 4
        grid = [_values_at(system, z, start + i * move) for i in range(5)]
        oddness: dict[str, np.ndarray] = {}
        if not all(grid):  # outside the domain of some node, so close in on η itself
            start = system.eta - 0.4 * move
            continue
        for name in names:
            path = np.array([values[name] for values in grid])
            if name not in floor:
                floor[name] = (
                    1e-5 * path.std(axis=(0, 1)) + 1e-12 * np.abs(path).max(axis=0) + 1e-300
                )
            steps = np.diff(path, axis=0)
            middle = (steps.sum(axis=0) - steps.max(axis=0) - steps.min(axis=0)) / 2
            oddness[name] = (np.abs(steps - middle) / floor[name]).max(axis=(1, 2))
        worst = np.max([np.zeros(4), *oddness.values()], axis=0)
        if worst.max() < 1:
            return
        start = start + worst.argmax() * move
    for name, odd in oddness.items():
        if odd.max() > 100:
            raise ValueError(f"node {name!r} jumps as the parameters change: {JUMP}")


def _values_at(system: System, z: dict[str, np.ndarray], eta: np.ndarray) -> dict[str, np.ndarray]:
    """The forward pass at parameters that the user never chose; empty if they are not valid."""
    try:
        return system.forward(z, eta)
    except ValueError:
        return {}


def _probe(system: System) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    return {name: rng.standard_normal((len(ROWS), width)) for name, width in system.widths.items()}

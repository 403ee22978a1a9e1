"""Straighten a noiseless output, such as Y = tanh(V), before its scores are learned.

Such a density can be too steep for any network. But a rising w, fixed for all η, changes no
information: s(y|c) = w'·s(w|c) + w''/w', and the last term cancels in every difference. A good w
is the inverse of the node's own function along a line through its noisy parents.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import interpolate, special

from ._graph import System
from ._objective import Names

Warp = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # w(y) and w'(y), column by column

LINE = np.sinh(np.linspace(-12, 12, 2**13 + 1))  # in standard deviations, densest near zero
NORMAL = special.ndtri((np.arange(2**12) + 0.5) / 2**12)  # a perfect sorted Gaussian sample


def unwarped(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return y, np.ones_like(y)


def warp_of(system: System, target: Names, keys: Iterable[tuple[Names, Names]]) -> Warp:
    """One warp for all the scores of `target` among `keys`. It only acts on noiseless nodes."""
    given = {name for key in keys if key[0] == target for name in key[1]}
    between = {name for name in target if not system.nodes[name].noise}
    for node in reversed(system.nodes.values()):
        if node.name in between:
            between |= {p for p in node.parents if not system.nodes[p].noise and p not in given}
    if not between:
        return unwarped
    inputs = {*target, *(p for name in between for p in system.nodes[name].parents)} - between
    part = replace(system, nodes={k: node for k, node in system.nodes.items() if k in between})

    rng = np.random.default_rng(0)
    values = system.forward(
        {name: rng.standard_normal((len(NORMAL), width)) for name, width in system.widths.items()}
    )
    columns = []
    for j, y in enumerate(system.stack(values, target).T):
        # Each hidden input moves as it does, on average, when y rises by a standard deviation.
        rise, held = NORMAL[np.argsort(np.argsort(y))] / len(y), {}
        for name in inputs:
            centre = np.median(values[name], axis=0)
            step = rise @ (values[name] - centre) * (name not in given)
            held[name] = centre + np.outer(LINE, step)
        try:
            along = part.forward(dict.fromkeys(between, LINE), held=held)
            columns.append(_inverse(system.stack(along, target)[:, j], np.sort(y)))
        except ValueError:  # the line left a function's domain, or the curve does not rise
            columns.append(unwarped)

    def warp(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        w, slope = zip(*(f(column) for f, column in zip(columns, y.T, strict=True)), strict=True)
        return np.column_stack(w), np.column_stack(slope)

    return warp


def _inverse(curve: np.ndarray, sample: np.ndarray) -> Warp:
    """Invert the curve's rising middle, if that makes the sorted sample more Gaussian."""
    size = np.abs(sample).max()
    with np.errstate(all="ignore"):  # by more than rounding, and short of underflow and overflow
        rising = np.diff(curve) > np.maximum(1e-13 * np.abs(curve[1:]), 1e-40 * size)
        rising &= np.abs(curve[1:]) < 1e20 * size
    stretch = np.r_[0, np.cumsum(~rising)]
    middle = stretch == stretch[len(LINE) // 2]
    warp = partial(_extended, interpolate.PchipInterpolator(curve[middle], LINE[middle]))
    before, after = (np.corrcoef(y, NORMAL)[0, 1] for y in (sample, warp(sample)[0]))
    return warp if after > before + 1e-3 else unwarped


def _extended(spline: interpolate.PPoly, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spline and its slope, continued straight past both ends."""
    inside = np.clip(y, spline.x[1], spline.x[-2])
    slope = spline(inside, 1)
    return spline(inside) + slope * (y - inside), slope

"""Whether rows of node values follow a model's law.

A node's value less its mean given its parents is its noise. Whitened, that is standard normal and
independent of all earlier nodes, so each test here has an exact p-value at any number of rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, stats
from scipy.spatial import KDTree

from ..._model.files import SINGLE_ROUNDING, Array
from ..._model.forward import ByNode
from ..._model.graph import (
    ACTIVATIONS,
    Model,
    Node,
    bias_vector,
    noise_factor,
    probabilities,
    resolve,
    weight_matrix,
)
from .._cases.stages import Values
from .._scores.error import rms

FALSE_ALARM = 2e-3  # The most that the chance of blaming right values may be, by Bonferroni.
PRINTED = 0.01  # A value with no noise may be off by this much of its spread, through rounding.
SAME = 1e-5  # Whitened noises that are this near in length are one draw, or its mirror image.


@dataclass(frozen=True)
class Finding:
    """The outcome of a family of tests on one node: its least p-value, times their number."""

    node: str
    p: float
    text: str


def recovered_draws(model: Model, values: Values) -> ByNode:
    """The draws that give these values, as `Channel.forward` takes them.

    A coordinate with a std of zero shows nothing of its draw, and gets a new one.
    """
    draws: ByNode = {}
    rng = np.random.default_rng(0)
    for node in model.nodes:
        if node.points is not None:
            draws[node.name] = _nearest(resolve(model, node.points), values[node.name])
        else:
            draws[node.name] = rng.standard_normal(values[node.name].T.shape)
            draws[node.name][_noisy(model, node)] = _whitened(model, node, values).T
    return draws


def departure(model: Model, values: Values) -> str:
    """How the first node that breaks the model's law does so. Empty if none is seen to."""
    noises = {
        node.name: _whitened(model, node, values)
        for node in model.nodes
        if _noisy(model, node).any()
    }
    count = len(values[model.nodes[0].name])
    independent = min((_independent_rows(z) for z in noises.values()), default=count)
    findings: list[Finding] = []
    earlier = np.empty((count, 0))
    for node in model.nodes:
        if node.points is not None:
            findings += _symbols(model, node, values[node.name], independent)
            own = values[node.name]
        else:
            findings += _noiseless(model, node, values)
            own = noises.get(node.name, earlier[:, :0])
        if node.name in noises:
            inputs = [_mean(model, node, values), *(values[parent] for parent in node.inputs)]
            findings += _gaussian(node.name, own, np.hstack(inputs), earlier, independent)
        earlier = np.hstack([earlier, own])
    rejected = [each for each in findings if each.p * len(findings) < FALSE_ALARM]
    if not rejected:
        return ""
    first = [each for each in rejected if each.node == rejected[0].node]
    return min(first, key=lambda each: each.p).text


def _mean(model: Model, node: Node, values: Values) -> Array:
    total = np.broadcast_to(bias_vector(model, node), values[node.name].shape)
    for parent in node.inputs:
        total = total + values[parent] @ weight_matrix(model, node, parent).T
    return ACTIVATIONS[node.activation](total)


def _noisy(model: Model, node: Node) -> NDArray[np.bool_]:
    """The mask of the node's coordinates that have Gaussian noise."""
    return np.diag(noise_factor(model, node)) != 0


def _whitened(model: Model, node: Node, values: Values) -> Array:
    noisy = _noisy(model, node)
    noise = (values[node.name] - _mean(model, node, values))[:, noisy]
    if not noisy.any():
        return noise
    factor = noise_factor(model, node)[np.ix_(noisy, noisy)]
    return linalg.solve_triangular(factor, noise.T, lower=True).T


def _nearest(points: Array, rows: Array) -> NDArray[np.intp]:
    """For each row, the index of the nearest point, and the first of several equal ones."""
    distinct, first = np.unique(points, axis=0, return_index=True)
    return first[KDTree(distinct).query(rows)[1]]


def _independent_rows(z: Array) -> float:
    """The number of rows, where an antithetic pair counts as one."""
    lengths = np.sort(np.linalg.norm(z, axis=1))
    return max(1 + int(np.sum(np.diff(lengths) > SAME)), len(z) / 2)


def _beyond_rounding(found: Array, exact: Array) -> bool:
    limit = PRINTED * exact.std(axis=0) + 100 * SINGLE_ROUNDING * np.maximum(rms(exact), rms(found))
    return bool(np.any(rms(found - exact) > limit))


def _noiseless(model: Model, node: Node, values: Values) -> Iterator[Finding]:
    fixed = ~_noisy(model, node)
    if _beyond_rounding(values[node.name][:, fixed], _mean(model, node, values)[:, fixed]):
        text = (
            f"node {node.name!r} is not the model's function of its parents where it has no noise"
        )
        yield Finding(node.name, 0.0, text)


def _symbols(model: Model, node: Node, rows: Array, independent: float) -> Iterator[Finding]:
    name, points = node.name, resolve(model, node.points)
    symbols = _nearest(points, rows)
    if _beyond_rounding(rows, points[symbols]):
        yield Finding(name, 0.0, f"node {name!r} takes values that are not its points")
        return
    probs = np.bincount(_nearest(points, points), probabilities(node, len(points)), len(points))
    seen = np.bincount(symbols, minlength=len(points)) / len(rows)
    law, counts = stats.binom(round(independent), probs.clip(max=1)), seen * round(independent)
    p = 2 * np.minimum(law.cdf(np.ceil(counts - 1e-9)), law.sf(np.floor(counts + 1e-9) - 1))
    at = int(np.argmin(p))
    text = f"node {name!r} takes its point {at} in {seen[at]:.1%} of the rows, not {probs[at]:.1%}"
    yield Finding(name, p[at] * len(p), text)


def _gaussian(name: str, z: Array, inputs: Array, earlier: Array, rows: float) -> Iterator[Finding]:
    """Tests of a whitened noise, against its node's `inputs` and the `earlier` nodes' draws."""
    dim, shrink, noise = z.shape[1], np.sqrt(rows / len(z)), f"the noise of node {name!r}"

    def normal(statistics: Array, text: str) -> Iterator[Finding]:
        if statistics.size:
            p = 2 * stats.norm.sf(shrink * abs(statistics).max())
            yield Finding(name, p * statistics.size, text)

    # For any unit vector u that is independent of z, u'z is standard normal.
    off = f"node {name!r} has the wrong mean"
    yield from normal(z.sum(axis=0) / np.sqrt(len(z)), f"{off}: look at its bias")
    yield from normal(
        _unit_columns(inputs).T @ z, f"{off} given its parents: look at its weights and activation"
    )
    yield from normal(_unit_columns(earlier).T @ z, f"{noise} depends on an earlier node's draws")
    within = (z / np.where(z.any(axis=0), np.linalg.norm(z, axis=0), 1.0)).T @ z
    yield from normal(
        within[np.triu_indices(dim, 1)],
        f"{noise} has the wrong correlations: with rows z and cov = L L', it is z @ L.T",
    )

    stds = rms(z)
    for ratios, degrees in [(rms(stds)[None], rows * dim), (stds, rows)][: min(dim, 2)]:
        law = stats.chi2(degrees, scale=1 / degrees)
        p = 2 * np.minimum(law.cdf(ratios**2), law.sf(ratios**2))
        at = int(np.argmin(p))
        where = f" in coordinate {at}" if len(p) > 1 else ""
        yield Finding(name, p[at] * len(p), f"{noise} has {ratios[at]:.3g} times its std{where}")

    distance = stats.ks_1samp(z.ravel(), stats.norm.cdf, method="asymp").statistic
    yield Finding(
        name, stats.kstwobign.sf(distance * np.sqrt(rows * dim)), f"{noise} is not normal"
    )


def _unit_columns(columns: Array) -> Array:
    """The columns that vary, centred and of length one."""
    varying = columns[:, np.ptp(columns, axis=0) > 0]
    centred = varying - varying.mean(axis=0)
    return centred / (rms(centred) * np.sqrt(len(centred)))

"""A change of variables that makes a noiseless output, such as Y = tanh(V), nearly Gaussian.

Such a density can be too steep for any network. But a rising w changes no information:
s(y|c) = w'·s(w|c) + w''/w', and the last term cancels in every difference of scores. A good w is
the inverse of the node's own function along a line through its noisy parents.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from scipy import interpolate, special

from ..common.precision import ROUNDING
from ..method.learner import Transform, identity
from ..model.draws import independent
from ..model.guards import allowing_nan
from ..model.objective import Key, Names
from ..model.params import Array
from ..model.structure import ancestors
from ..model.system import NOTHING, System, Values

# All empirical.
LINE = np.sinh(np.linspace(-12, 12, 2**13 + 1))  # in standard deviations, densest near zero
NORMAL = special.ndtri((np.arange(2**12) + 0.5) / 2**12)  # a perfect sorted Gaussian sample
UNDERFLOW, OVERFLOW = 1e-40, 1e20  # relative sizes at which a curve is cut off
WORTHWHILE = 1e-3  # the gain in a sorted sample's correlation with NORMAL


@dataclass(frozen=True)
class Curve:
    """One column of the target, as the noisy inputs of `part` run along centre + t·step."""

    part: System  # the noiseless nodes between those inputs and the target
    target: Names
    column: int
    centres: Values
    steps: Values

    def __call__(self, t: np.ndarray, eta: Array = None) -> Array:
        held = {name: self.centres[name] + np.outer(t, step) for name, step in self.steps.items()}
        values = self.part.forward(dict.fromkeys(self.part.nodes, t), eta, held)
        return self.part.stack(values, self.target)[:, self.column]


@dataclass(frozen=True)
class Gaussianisation:
    """The change of variables w: for each curve, its inverse on that curve's column."""

    inverses: Sequence[tuple[Curve, interpolate.PPoly]]

    def __call__(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        w, derivative = y.copy(), np.ones_like(y)
        for curve, spline in self.inverses:
            w[:, curve.column], derivative[:, curve.column] = _extended(spline, y[:, curve.column])
        return w, derivative

    def jacobian_score(self, y: np.ndarray) -> np.ndarray:
        """The term w''/w', which a difference of scores may leave out."""
        term = np.zeros_like(y)
        for curve, spline in self.inverses:
            column = y[:, curve.column]
            inside = (spline.x[1] < column) & (column < spline.x[-2])
            term[inside, curve.column] = spline(column[inside], 2) / spline(column[inside], 1)
        return term


def transform_of(system: System, target: Names, keys: Iterable[Key]) -> Transform:
    """One w for all the scores of `target`, which are the `keys`. It acts on noiseless nodes."""
    given = {name for key in keys for name in key[1]}
    noisy = {name for name, node in system.nodes.items() if node.noise}
    between = ancestors(system, set(target) - noisy, stop=noisy | given)
    inputs = {*target, *(p for name in between for p in system.nodes[name].parents)} - between
    nodes = {name: node for name, node in system.nodes.items() if name in between}
    part = allowing_nan(replace(system, nodes=nodes))

    values = system.forward(independent(system, len(NORMAL), np.random.default_rng(0)))
    centres = {name: np.median(values[name], axis=0) for name in inputs}
    inverses = []
    for column, y in enumerate(system.stack(values, target).T):
        # Each hidden input moves as it does, on average, when y rises by a standard deviation.
        rise = NORMAL[np.argsort(np.argsort(y))] / len(y)
        steps = {k: rise @ (values[k] - centres[k]) * (k not in given) for k in inputs}
        curve = Curve(part, target, column, centres, steps)
        spline = _inverse(curve, np.sort(y))
        if spline is not None:
            inverses.append((curve, spline))
    return Gaussianisation(inverses) if inverses else identity


def _inverse(curve: Curve, sample: np.ndarray) -> interpolate.PPoly | None:
    """The inverse of the curve's rising middle, if that makes the sorted sample more Gaussian."""
    size = np.abs(sample).max()
    try:
        y = curve(LINE)
        with np.errstate(all="ignore"):
            rising = np.diff(y) > np.maximum(ROUNDING * np.abs(y[1:]), UNDERFLOW * size)
            rising &= np.abs(y[1:]) < OVERFLOW * size
        stretch = np.r_[0, np.cumsum(~rising)]
        middle = stretch == stretch[len(LINE) // 2]
        spline = interpolate.PchipInterpolator(y[middle], LINE[middle])
    except ValueError:  # the line left a function's domain, or the curve does not rise
        return None
    before, after = (np.corrcoef(x, NORMAL)[0, 1] for x in (sample, _extended(spline, sample)[0]))
    return spline if after > before + WORTHWHILE else None


def _extended(spline: interpolate.PPoly, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spline and its derivative, continued straight past both ends."""
    inside = np.clip(y, spline.x[1], spline.x[-2])
    derivative = spline(inside, 1)
    return spline(inside) + derivative * (y - inside), derivative


@dataclass(frozen=True)
class Comoving(System):
    """The system as seen through a w that follows η: the same values, and smaller derivatives.

    When η moves the curve itself, as b does in b·tanh(V), that part of Y's derivative is a
    function of Y. The cotangent has mean zero given Y, so it adds nothing but noise, and goes.
    """

    transforms: Sequence[Gaussianisation] = ()

    def forward(self, z: Values, eta: Array = None, held: Values = NOTHING) -> dict[str, Array]:
        values = super().forward(z, eta, held)
        for transform in self.transforms if eta is not None else ():
            target = transform.inverses[0][0].target
            y = self.stack(values, target)
            for curve, spline in transform.inverses:
                drift = curve(_extended(spline, getval(y)[:, curve.column])[0], eta)
                y = y - anp.outer(drift - getval(drift), np.eye(y.shape[1])[curve.column])
            values.update(self.split(y, target))
        return values


def comoving(system: System, transforms: Mapping[Names, Transform]) -> System:
    """The system for Algorithm 1. Targets that overlap keep their whole derivative."""
    names = [name for target in transforms for name in target]
    alone = [
        transforms[target]
        for target in transforms
        if all(names.count(name) == 1 for name in target)
    ]
    changed = [transform for transform in alone if isinstance(transform, Gaussianisation)]
    return Comoving(system.nodes, system.layout, system.eta, changed) if changed else system

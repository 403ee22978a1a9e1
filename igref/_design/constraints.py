"""Feasible sets, each with its Euclidean projection."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import grad
from numpy.linalg import norm
from scipy import optimize

from .._params import Array, Layout, Params, as_names, bounded_names, positive, real_array


class Constraint:
    """A set for the parameters in `names`, or for all that are tuned if `names` is None."""

    def __init__(self, names: str | Iterable[str] | None) -> None:
        self._names = None if names is None else as_names(names, "names")

    def project(self, params: Params) -> dict[str, Any]:
        """The nearest parameters in the set."""
        layout = Layout(params)
        return layout.unflatten(feasible_set(self, layout).project(layout.flatten(params)))

    def _nearest(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> np.ndarray:
        """The projection of eta[group]."""
        raise NotImplementedError


class Ball(Constraint):
    """Σ‖η‖² ≤ power."""

    def __init__(self, power: float, names: str | Iterable[str] | None = None) -> None:
        super().__init__(names)
        self._radius = np.sqrt(positive(power, "power"))

    def _nearest(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> np.ndarray:
        return eta[group] * (self._radius / max(norm(eta[group]), self._radius))


class Sphere(Constraint):
    """Σ‖η‖² = power."""

    def __init__(self, power: float, names: str | Iterable[str] | None = None) -> None:
        super().__init__(names)
        self._radius = np.sqrt(positive(power, "power"))

    def _nearest(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> np.ndarray:
        v = eta[group]
        if not v.any():  # every point is as near; take one without symmetries to get stuck on
            v = np.random.default_rng(0).uniform(0.5, 1.5, len(v))
        v = v / np.abs(v).max()
        return v * (self._radius / norm(v))


class Simplex(Constraint):
    """η ≥ 0 and Σ η = total."""

    def __init__(self, total: float = 1.0, names: str | Iterable[str] | None = None) -> None:
        super().__init__(names)
        self._total = positive(total, "total")

    def _nearest(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> np.ndarray:
        # max(v - τ, 0), where τ is the level at which the k largest entries sum to the total.
        v = eta[group]
        levels = (np.cumsum(np.sort(v)[::-1]) - self._total) / np.arange(1, len(v) + 1)
        return np.maximum(v - levels.max(), 0)


class Box(Constraint):
    """low ≤ η ≤ high, for `bounds` of the form {name: (low, high)}. A bound may be infinite."""

    def __init__(self, bounds: Mapping[str, tuple[Any, Any]]) -> None:
        super().__init__(bounded_names(bounds))
        self._bounds = dict(bounds)

    def _nearest(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> np.ndarray:
        return np.clip(eta[group], *layout.limits(self._bounds))


class Cost(Constraint):
    """cost(params) ≤ budget, for a differentiable convex `cost` written with autograd.numpy."""

    def __init__(
        self,
        cost: Callable[[Params], Any],
        budget: float,
        names: str | Iterable[str] | None = None,
    ) -> None:
        super().__init__(names)
        self._cost, self._budget = cost, float(real_array(budget, "budget"))

    def _nearest(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> np.ndarray:
        order = np.argsort(np.r_[group, np.setdiff1d(np.arange(len(eta)), group)])

        def excess(v: Array) -> Array:
            params = layout.view(anp.concatenate([v, np.delete(eta, group)])[order])
            return self._cost(params) - self._budget

        v = eta[group]
        if real_array(excess(v), "the cost").ndim:
            raise ValueError(f"the cost has shape {np.shape(excess(v))}; return one number")
        if (over := float(excess(v))) <= 0:
            return v
        # In these units the linearised problem has its answer at distance 1, whatever η's are.
        unit = over / max(float(norm(grad(excess)(v))), 1e-150)
        slack = {
            "type": "ineq",
            "fun": lambda d: -excess(v + unit * d) / over,
            "jac": lambda d: -grad(excess)(v + unit * d) * unit / over,
        }
        with np.errstate(all="ignore"):
            found = optimize.minimize(
                lambda d: (d @ d / 2, d),
                np.zeros_like(v),
                jac=True,
                method="SLSQP",
                constraints=slack,
                options={"ftol": 1e-14, "maxiter": 500},
            )
            if excess(v + unit * found.x) <= 1e-7 * max(over, abs(self._budget)):
                return v + unit * found.x
        raise ValueError(
            f"found no parameters with a cost within the budget {self._budget:g}; raise the "
            "budget, and check that the cost is convex and differentiable"
        )


@dataclass(frozen=True)
class FeasibleSet:
    """Constraints on separate groups of η. The projection of their product is each one's own."""

    layout: Layout
    parts: list[tuple[Constraint, np.ndarray]]
    groups: list[np.ndarray]  # all tuned entries, in sets that must share one step size

    def project(self, eta: np.ndarray) -> np.ndarray:
        eta = eta.copy()
        for constraint, group in self.parts:
            eta[group] = constraint._nearest(eta, group, self.layout)
        return eta

    def random_point(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Uniform in a finite box; elsewhere Gaussian, of about the size that `eta` has."""
        eta = eta.copy()
        for group in self.groups:
            eta[group] = rng.standard_normal(len(group)) * (np.mean(eta[group] ** 2) ** 0.5 or 1)
        for box, group in self.parts:
            if isinstance(box, Box):
                low, high = self.layout.limits(box._bounds)
                finite = np.isfinite(low) & np.isfinite(high)
                eta[group[finite]] = rng.uniform(low[finite], high[finite])
        return self.project(eta)


def feasible_set(
    constraint: Constraint | Sequence[Constraint] | None,
    layout: Layout,
) -> FeasibleSet:
    free = [name for name in layout.shapes if name not in layout.fixed]
    parts, groups = [], []
    alone: list[str] = []
    listed = constraint if isinstance(constraint, list | tuple) else [constraint]
    for part in filter(lambda part: part is not None, listed):
        if not isinstance(part, Constraint):
            raise TypeError(
                f"{part!r:.40} is no constraint; use Ball, Sphere, Box, Simplex or Cost"
            )
        names = tuple(free) if part._names is None else part._names
        parts.append((part, layout.indices(names)))
        for name in set(names) - set(free) if names else free[:1] or layout.shapes:
            raise ValueError(
                f"parameter {name!r} is fixed or in two constraints; give each its own names="
            )
        free = [name for name in free if name not in names]
        if isinstance(part, Box):  # clipping acts on each entry alone
            alone += names
        else:
            groups.append(layout.indices(names))
    return FeasibleSet(layout, parts, groups + [layout.indices([name]) for name in alone + free])

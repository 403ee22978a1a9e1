"""The user's constraints, each with its Euclidean projection."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.linalg import norm
from scipy import optimize

from ..checks.derivatives import check_function, parameter_sizes
from ..checks.jumps import NEARBY
from ..common.arguments import as_names, finite_array, positive, real_array
from ..common.precision import SINGLE
from ..common.runtime import warn
from ..model.autodiff import make_vjp
from ..model.dag import DAG
from ..model.objective import Objective
from ..model.params import Array, Layout, Params, bounded_names
from .budget import budget_of
from .domains import domains_of, nearest_valid

SOLVER = {"ftol": 1e-14, "maxiter": 500}  # for a cost; empirical


class Constraint:
    """A set for the parameters in `names`, or for all that are tuned if `names` is None."""

    def __init__(self, names: str | Iterable[str] | None) -> None:
        self._names = None if names is None else as_names(names, "names")

    def project(self, params: Params) -> Params:
        """The nearest parameters in the set, in the form of `params`."""
        layout = Layout(params)
        eta, group = layout.flatten(params), self._group(layout, np.arange(layout.size))
        self._check(eta, group, layout)
        eta[group] = self._nearest(eta, group, layout)
        return layout.unflatten(eta)

    def _group(self, layout: Layout, free: np.ndarray) -> np.ndarray:
        """The positions in η that it acts on: those of its names, or else the `free` ones."""
        return free if self._names is None else layout.indices(self._names)

    def _check(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> None:
        """Raise if the constraint is not sound near `eta`."""

    def _nearest(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> np.ndarray:
        """The projection of eta[group]."""
        raise NotImplementedError


class Ball(Constraint):
    """The set Σ‖η‖² ≤ power.

    Parameters
    ----------
    power : float
    names : str or list of str, optional
        The parameters in the sum: by default all that no earlier constraint names.

    Examples
    --------
    >>> from igref import Ball
    >>> Ball(power=25).project({"a": 6, "b": 8})
    {'a': 3.0, 'b': 4.0}
    """

    def __init__(self, power: float, names: str | Iterable[str] | None = None) -> None:
        super().__init__(names)
        self._radius = np.sqrt(positive(power, "power"))

    def _nearest(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> np.ndarray:
        return eta[group] * (self._radius / max(norm(eta[group]), self._radius))


class Sphere(Constraint):
    """The set Σ‖η‖² = power.

    Parameters
    ----------
    power, names
        As for `Ball`.

    Examples
    --------
    >>> from igref import Sphere
    >>> Sphere(power=4, names="a").project({"a": -0.1, "b": 8})
    {'a': -2.0, 'b': 8.0}
    """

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
    """The set η ≥ 0 with Σ η = total.

    Parameters
    ----------
    total : float, optional
    names : str or list of str, optional
        As for `Ball`.

    Examples
    --------
    >>> from igref import Simplex
    >>> Simplex(total=1).project({"p": [1.0, 0.5, -1.0]})
    {'p': array([0.75, 0.25, 0.  ])}
    """

    def __init__(self, total: float = 1.0, names: str | Iterable[str] | None = None) -> None:
        super().__init__(names)
        self._total = positive(total, "total")

    def _check(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> None:
        for slot in layout.slots.values():
            if slot.is_complex and np.isin(slot.positions, group).any():
                raise ValueError(f"a Simplex is real, and {slot.name!r} is complex; give names=")

    def _nearest(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> np.ndarray:
        # max(v - τ, 0), where τ is the level at which the k largest entries sum to the total.
        v = eta[group]
        levels = (np.cumsum(np.sort(v)[::-1]) - self._total) / np.arange(1, len(v) + 1)
        return np.maximum(v - levels.max(), 0)


class Box(Constraint):
    """The set low ≤ η ≤ high, entry by entry.

    Parameters
    ----------
    bounds : dict
        ``{name: (low, high)}``, each a number or an array. A bound may be infinite.

    Examples
    --------
    >>> from igref import Box
    >>> Box({"a": (0, 1)}).project({"a": [-2, 0.5, 2]})
    {'a': array([0. , 0.5, 1. ])}
    """

    def __init__(self, bounds: Mapping[str, tuple[Any, Any]]) -> None:
        super().__init__(bounded_names(bounds))
        self._bounds = dict(bounds)

    def _nearest(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> np.ndarray:
        return np.clip(eta[group], *layout.limits(self._bounds))


class Cost(Constraint):
    """The set cost(params) ≤ budget. The projection is exact for a convex cost, and else local.

    Parameters
    ----------
    cost : callable or Mean
        From the parameters to one number, written with `autograd.numpy`; or a mean over the
        graph's signals. A Mean's budget binds every tuned parameter, whatever `names` says, and
        may stand beside other constraints on them.
    budget : float
    names : str or list of str, optional
        The parameters that may move to meet the budget, as for `Ball`.

    Examples
    --------
    >>> from igref import Cost
    >>> nearest = Cost(lambda p: p["a"] + p["b"], budget=2).project({"a": 3, "b": 2})
    >>> round(nearest["a"], 6), round(nearest["b"], 6)
    (1.5, 0.5)
    """

    def __init__(
        self,
        cost: Callable[[Params], Any] | Objective,
        budget: float,
        names: str | Iterable[str] | None = None,
    ) -> None:
        super().__init__(names)
        self._cost: Any = cost
        self._budget = float(real_array(budget, "budget"))
        if not (callable(cost) or (isinstance(cost, Objective) and not cost._terms)):
            raise TypeError(f"a cost must be a function of params or a Mean, not {cost!r:.40}")

    def project(self, params: Params, dag: DAG | None = None) -> Params:
        """The nearest parameters within the budget. A Mean needs its `dag`."""
        if callable(self._cost):
            return super().project(params)
        if dag is None:
            raise ValueError("the cost is a Mean over a graph; call project(params, dag)")
        layout = Layout(params)
        eta = layout.flatten(params)
        valid = partial(nearest_valid, domains_of(dag, layout, eta, 0 * eta))
        budget = budget_of(dag, self._cost, self._budget, layout, valid(eta))
        nearest = budget.nearest(eta, np.ones_like(eta), valid)
        for message in budget.doubts(nearest):
            warn(message)
        return layout.unflatten(nearest)

    def _excess(self, eta: np.ndarray, group: np.ndarray, layout: Layout, v: Array) -> Array:
        """The cost over the budget, with v in the place of eta[group]."""
        others = np.setdiff1d(np.arange(len(eta)), group)
        whole = anp.concatenate([v, eta[others]])[np.argsort(np.r_[group, others])]
        return anp.real(self._cost(layout.view(whole))) - self._budget

    def _check(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> None:
        excess, v = partial(self._excess, eta, group, layout), eta[group]
        cost = finite_array(self._cost(layout.view(eta)), "the cost")
        if cost.ndim:
            raise ValueError(f"the cost has shape {cost.shape}; return one number")
        if abs(cost.imag) > SINGLE * abs(cost):  # a trace of F Fᴴ is complex by its type alone
            raise ValueError("the cost is complex; write a power as anp.abs(x) ** 2")
        sizes = parameter_sizes(v)
        # Beside v too, as v itself may be special: at 0, many a wrong slope is right.
        for point in (v, v + sizes * np.random.default_rng(0).uniform(0, NEARBY, len(v))):
            check_function(excess, [point], [sizes], layout.owners[group], "the cost")

    def _nearest(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> np.ndarray:
        excess, v = partial(self._excess, eta, group, layout), eta[group]
        over = float(real_array(excess(v), "the cost"))
        if over <= 0:
            return v

        def slope(point: np.ndarray) -> np.ndarray:
            return make_vjp(excess, point)[0](1.0)

        # In these units the linearised problem has its answer at distance 1, whatever η's are.
        unit = over / max(float(norm(slope(v))), np.sqrt(np.finfo(float).tiny))
        slack = {
            "type": "ineq",
            "fun": lambda d: -excess(v + unit * d) / over,
            "jac": lambda d: -slope(v + unit * d) * unit / over,
        }
        with np.errstate(all="ignore"):
            found = optimize.minimize(
                lambda d: (d @ d / 2, d),
                np.zeros_like(v),
                jac=True,
                method="SLSQP",
                constraints=slack,
                options=SOLVER,
            )
            if excess(v + unit * found.x) <= SINGLE * max(over, abs(self._budget)):
                return v + unit * found.x
        raise ValueError(
            f"found no parameters with a cost within the budget {self._budget:g}; raise the "
            "budget, and check that the cost is convex and differentiable"
        )

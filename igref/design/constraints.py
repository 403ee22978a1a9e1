"""The user's constraints, each with its Euclidean projection."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from numpy.linalg import norm
from scipy import optimize

from ..checks.derivatives import check_function, parameter_sizes
from ..checks.jumps import NEARBY
from ..common.arguments import as_names, finite_array, positive, real_array
from ..common.precision import ACCUMULATED, ROUNDING, SINGLE
from ..common.runtime import warn
from ..model.autodiff import make_vjp
from ..model.dag import DAG
from ..model.objective import Objective
from ..model.params import Array, Layout, Params, bounded_names
from .budget import budget_of
from .domains import levels_and_weights, nearest_valid
from .projection import Bounds, Gradients, Inequalities, Infeasible, nearest, no_point

LOG_SCALES = 100.0  # a vector is scaled by at most e to this power, up or down


class Constraint:
    """A set for the parameters in `names`, or for all that are tuned if `names` is None."""

    def __init__(self, names: str | Iterable[str] | None) -> None:
        self._names = None if names is None else as_names(names, "names")

    def project(self, params: Params) -> Params:
        """The nearest parameters in the set, in the form of `params`."""
        layout = Layout(params)
        eta, group = layout.flatten(params), self._group(layout, np.arange(layout.size))
        self._check(eta, group, layout)
        return layout.unflatten(project(eta, [(self, group)], layout))

    def _group(self, layout: Layout, free: np.ndarray) -> np.ndarray:
        """The positions in η that it acts on: those of its names, or else the `free` ones."""
        return free if self._names is None else layout.indices(self._names)

    def _check(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> None:
        """Raise if the constraint is not sound near `eta`."""

    def _entry_bounds(self, layout: Layout) -> tuple[Any, Any]:
        """The lows and the highs that it sets for the entries of its group."""
        return -np.inf, np.inf

    def _inequalities(self, group: np.ndarray, layout: Layout) -> Inequalities:
        """What it asks of η beyond those bounds."""
        raise NotImplementedError


class Total(Constraint):
    """A constraint on one sum over its group, whose projection has one Lagrange multiplier."""

    def _nearest(self, v: np.ndarray, bounds: Bounds) -> np.ndarray | None:
        """The projection of v on the set within the bounds; None if they share no point."""
        raise NotImplementedError


Part = tuple[Constraint, np.ndarray]  # a constraint, and the positions in η that it acts on


def entry_bounds(parts: Sequence[Part], layout: Layout) -> Bounds:
    """The tightest bounds that the `parts` set for each entry of η."""
    low, high = bounds = np.full((2, layout.size), [[-np.inf], [np.inf]])
    for constraint, group in parts:
        lows, highs = constraint._entry_bounds(layout)
        low[group], high[group] = np.maximum(low[group], lows), np.minimum(high[group], highs)
    if (low > high).any():
        raise Infeasible(
            f"the constraints on {layout.name_of(int(np.argmax(low > high)))!r} have no point in "
            "common; widen its bounds"
        )
    return bounds


def project(
    eta: np.ndarray,
    parts: Sequence[Part],
    layout: Layout,
    bounds: Bounds | None = None,
    others: Sequence[tuple[Inequalities, np.ndarray]] = (),
) -> np.ndarray:
    """The nearest point in all the `parts`, and in the `others`, each given with its positions.

    A total that shares its entries with nothing but bounds is met directly, in a time that is
    linear in their number. All else is left to the cutting planes.
    """
    bounds = entry_bounds(parts, layout) if bounds is None else bounds
    parts = [(constraint, group) for constraint, group in parts if not isinstance(constraint, Box)]
    users = np.zeros(len(eta), int)  # how many sets each entry is in
    for _, group in [*parts, *others]:
        users[group] += 1
    eta, sets = eta.copy(), [each for each, _ in others]
    for constraint, group in parts:
        inequalities = constraint._inequalities(group, layout)
        if isinstance(constraint, Total) and (users[group] == 1).all():
            if (found := constraint._nearest(eta[group], bounds[:, group])) is None:
                raise no_point([inequalities.description], bounds[:, group])
            eta[group] = found
        else:
            sets.append(inequalities)
    return nearest(eta, sets, bounds)


def _crossing(rising: Callable[[float], float], low: float, high: float) -> float | None:
    """The point where a rising function crosses zero between two ends; or None."""
    at_low, at_high = rising(low), rising(high)
    if at_low > ACCUMULATED or at_high < -ACCUMULATED:
        return None
    if at_low >= 0 or at_high <= 0:
        return low if at_low >= 0 else high
    return optimize.brentq(rising, low, high, xtol=np.spacing(high - low) / 100, maxiter=1000)


def _scaled(v: np.ndarray, radius: float, bounds: Bounds) -> np.ndarray | None:
    """The multiple of v that has this radius once it is clipped to the bounds, so clipped."""
    if v.any():
        v = v / np.abs(v).max()
        v = v * (radius / norm(v))
    if v.any() and (bounds[0] <= v).all() and (v <= bounds[1]).all():
        return v

    def clipped(log_scale: float) -> np.ndarray:
        return np.clip(np.exp(log_scale) * v, *bounds)

    def excess(log_scale: float) -> float:
        return np.tanh(norm(clipped(log_scale)) / radius - 1)

    log_scale = _crossing(excess, *((-LOG_SCALES, 0.0) if excess(0) > 0 else (0.0, LOG_SCALES)))
    return None if log_scale is None else clipped(log_scale)


def _of_a_total(
    group: np.ndarray, signs: list[int], excess: Callable[[np.ndarray], tuple[float, Any]]
) -> Callable[[np.ndarray], tuple[np.ndarray, Gradients]]:
    """The inequalities sign·excess ≤ 0, for an `excess` that gives its value and its gradient."""

    def linearise(eta: np.ndarray) -> tuple[np.ndarray, Gradients]:
        gradient = np.zeros_like(eta)
        value, gradient[group] = excess(eta[group])
        return value * np.array(signs), lambda i: signs[i] * gradient

    return linearise


def _beyond(radius: float, v: np.ndarray) -> tuple[float, np.ndarray]:
    """‖v‖ - radius, and its gradient: at zero, a subgradient."""
    return float(norm(v)) - radius, v / norm(v) if v.any() else 0 * v + len(v) ** -0.5


class Ball(Total):
    """The set Σ‖η‖² ≤ power.

    Parameters
    ----------
    power : float
    names : str or list of str, optional
        The parameters in the sum. By default they are all that no earlier constraint takes, or
        all that are tuned if that leaves none.

    Examples
    --------
    >>> from igref import Ball
    >>> Ball(power=25).project({"a": 6, "b": 8})
    {'a': 3.0, 'b': 4.0}
    """

    def __init__(self, power: float, names: str | Iterable[str] | None = None) -> None:
        super().__init__(names)
        self._radius = np.sqrt(positive(power, "power"))

    def _nearest(self, v: np.ndarray, bounds: Bounds) -> np.ndarray | None:
        clipped = np.clip(v, *bounds)
        return clipped if norm(clipped) <= self._radius else _scaled(v, self._radius, bounds)

    def _inequalities(self, group: np.ndarray, layout: Layout) -> Inequalities:
        linearise = _of_a_total(group, [1], partial(_beyond, self._radius))
        return Inequalities(linearise, f"a power of at most {self._radius**2:g}", convex=True)


class Sphere(Total):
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

    def _nearest(self, v: np.ndarray, bounds: Bounds) -> np.ndarray | None:
        if (found := _scaled(v, self._radius, bounds)) is not None:
            return found
        # Entries at zero must grow. All ways are as near; take one without symmetries to get
        # stuck on, toward each entry's further bound.
        way = np.random.default_rng(0).uniform(0.5, 1.5, len(v))
        way *= np.where(bounds[1] >= -bounds[0], 1, -1) * ROUNDING * (np.abs(v).max() or 1.0)
        found = _scaled(np.where(np.clip(v, *bounds) == 0, way, v), self._radius, bounds)
        return _scaled(way, self._radius, bounds) if found is None else found

    def _inequalities(self, group: np.ndarray, layout: Layout) -> Inequalities:
        linearise = _of_a_total(group, [1, -1], partial(_beyond, self._radius))
        return Inequalities(linearise, f"a power of {self._radius**2:g}", convex=False)


class Simplex(Total):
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

    def _entry_bounds(self, layout: Layout) -> tuple[Any, Any]:
        return 0.0, np.inf

    def _nearest(self, v: np.ndarray, bounds: Bounds) -> np.ndarray | None:
        def excess(shift: float) -> float:
            return np.clip(v + shift, *bounds).sum() / self._total - 1

        shift = _crossing(excess, -v.max(), 2 * self._total - v.min())
        return None if shift is None else np.clip(v + shift, *bounds)

    def _inequalities(self, group: np.ndarray, layout: Layout) -> Inequalities:
        linearise = _of_a_total(group, [1, -1], lambda v: (v.sum() - self._total, 1.0))
        return Inequalities(linearise, f"a sum of {self._total:g}", convex=True)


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

    def _entry_bounds(self, layout: Layout) -> tuple[Any, Any]:
        return layout.limits(self._bounds)


class Cost(Constraint):
    """The set cost(params) ≤ budget, entry by entry.

    The projection is the nearest point for a convex cost, smooth or not, and else a local one.

    Parameters
    ----------
    cost : callable or Mean
        From the parameters to a number or an array, written with `autograd.numpy`; or a mean over
        the graph's signals. A Mean's budget binds every tuned parameter, whatever `names` says.
    budget : float or array
        One for all the cost's entries, or one for each.
    names : str or list of str, optional
        The parameters that may move to meet the budget, as for `Ball`.

    Examples
    --------
    >>> from igref import Cost
    >>> nearest = Cost(lambda p: p["a"] + p["b"], budget=2).project({"a": 3, "b": 2})
    >>> round(nearest["a"], 6), round(nearest["b"], 6)
    (1.5, 0.5)
    >>> Cost(lambda p: p["a"] ** 2, budget=[1, 4]).project({"a": [3, -3]})["a"].round(6)
    array([ 1., -2.])
    """

    def __init__(
        self,
        cost: Callable[[Params], Any] | Objective,
        budget: Any,
        names: str | Iterable[str] | None = None,
    ) -> None:
        super().__init__(names)
        self._cost: Any = cost
        self._budget = real_array(budget, "budget")
        if not (callable(cost) or (isinstance(cost, Objective) and not cost._terms)):
            raise TypeError(f"a cost must be a function of params or a Mean, not {cost!r:.40}")
        if not callable(cost) and self._budget.size != 1:
            raise ValueError("a Mean is one number, so give it one budget, and each Mean its Cost")

    def project(self, params: Params, dag: DAG | None = None) -> Params:
        """The nearest parameters within the budget. A Mean needs its `dag`."""
        if callable(self._cost):
            return super().project(params)
        if dag is None:
            raise ValueError("the cost is a Mean over a graph; call project(params, dag)")
        layout = Layout(params)
        eta = layout.flatten(params)
        valid = partial(nearest_valid, levels_and_weights(dag, layout, eta, 0 * eta))
        budget = budget_of(dag, self._cost, self._budget.item(), layout, valid(eta))
        found = budget.nearest(eta, np.ones_like(eta), valid)
        for message in budget.warnings(found):
            warn(message)
        return layout.unflatten(found)

    def _excess(self, layout: Layout, eta: Array) -> Array:
        """The cost less the budget, as a vector."""
        cost = self._cost(layout.view(eta))
        cost = anp.array(cost) if isinstance(cost, list | tuple) else cost
        return anp.ravel(anp.real(cost) - self._budget)

    def _check(self, eta: np.ndarray, group: np.ndarray, layout: Layout) -> None:
        cost = finite_array(self._cost(layout.view(eta)), "the cost")
        if self._budget.size != 1 and self._budget.shape != cost.shape:
            raise ValueError(
                f"the cost has shape {cost.shape} and its budget {self._budget.shape}; give one "
                "budget, or one for each entry"
            )
        if (abs(cost.imag) > SINGLE * abs(cost)).any():  # a trace of F Fᴴ is complex by type alone
            raise ValueError("the cost is complex; write a power as anp.abs(x) ** 2")
        excess, sizes = partial(self._excess, layout), np.zeros_like(eta)
        sizes[group] = parameter_sizes(eta[group])
        # Beside η too, as η itself may be special: at 0, many a wrong derivative is right.
        for point in (eta, eta + sizes * np.random.default_rng(0).uniform(0, NEARBY, len(eta))):
            check_function(excess, [point], [sizes], layout.owners, "the cost")

    def _inequalities(self, group: np.ndarray, layout: Layout) -> Inequalities:
        def linearise(eta: np.ndarray) -> tuple[np.ndarray, Gradients]:
            backward, values = make_vjp(partial(self._excess, layout), eta)

            def gradient(entry: int) -> np.ndarray:
                found = np.zeros_like(eta)
                found[group] = backward(1.0 * (np.arange(len(values)) == entry))[group]
                return found

            return values, gradient

        budget = f"the budget {self._budget.item():g}" if self._budget.size == 1 else "its budgets"
        return Inequalities(linearise, f"a cost within {budget}", convex=False)

"""Rate regions: the paper's Algorithm 2, and its completion with the sum rate."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import combinations, permutations, product
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from ..common.arguments import positive, real_array
from ..common.display import axes, table
from ..common.runtime import one_thread, warn
from ..estimate.problem import prepare
from ..estimate.value.estimator import value_tolerance, values
from ..method.learner import Learner
from ..model.dag import DAG, bind_for
from ..model.objective import MI, Objective
from ..model.params import Layout, Params
from ..model.system import System
from ..scores.default import as_learner
from .ascent import Ascent
from .diagnosis import Diagnosis
from .feasible import Constraints, FeasibleSet, feasible_set
from .hull import hull, open_faces
from .jobs import check_sendable, run_jobs, streams
from .monitor import Monitor
from .run import Schedule, run

# All empirical.
ROUNDS = 5  # rounds that refine the hull
ASCENT_FRACTION = 1 / 20  # each ascent's tolerance, over the region's
RATE_ATOL = 0.002  # nats

Bounds = dict[frozenset[int], Objective]  # for a set of users, the bound on their rates' sum


@dataclass(frozen=True, repr=False)
class Region:
    """A rate region.

    Attributes
    ----------
    boundary : ndarray
        The hull's vertices but the origin, in nats: for two users, from the R₂ axis to the R₁ axis.
    params : list of dict
        For each vertex, the parameters that achieve it.
    error : float
        The largest error of any rate.

    Examples
    --------
    >>> import igref, numpy as np
    >>> igref.Region(np.array([[0.0, 0.5], [0.4, 0.0]]), [{}, {}], 0.001)
    R1   R2
    0    0.5
    0.4  0
    nats, each ± 0.001
    """

    boundary: np.ndarray
    params: list[dict[str, Any]]
    error: float

    def __repr__(self) -> str:
        header = [f"R{i + 1}" for i in range(self.boundary.shape[1])]
        return f"{table(header, self.boundary.tolist())}\nnats, each ± {self.error:.2g}"

    def plot(self, ax: Any = None) -> Any:
        """The region of the first two users, on `ax` or new axes, which it returns."""
        ax = axes(ax)
        pairs = self.boundary[:, :2]
        x, y = pairs[hull(pairs)[0]].T
        line = ax.errorbar(x, y, self.error, self.error, marker=".", label="estimated region")[0]
        ax.fill(np.r_[0, x], np.r_[0, y], color=line.get_color(), alpha=0.15)
        ax.set(xlabel="R₁ (nats)", ylabel="R₂ (nats)")
        return ax


class Point(NamedTuple):
    """An operating point, and the rates that it achieves."""

    eta: np.ndarray
    corners: np.ndarray
    error: float
    diagnosis: Diagnosis


class Sweep(NamedTuple):
    """What all operating points share."""

    dag: DAG
    system: System  # at the start of each ascent
    bounds: Bounds
    feasible: FeasibleSet
    learner: Learner
    schedule: Schedule
    monitor: Monitor


@one_thread()
def rate_region(
    dag: DAG,
    params: Params,
    rates: Sequence[Objective],
    *,
    sum_rate: Objective | None = None,
    constraint: Constraints = None,
    fixed: str | Iterable[str] = (),
    weights: Any = None,
    tolerance: float = 0.007,
    scores: Learner | None = None,
    rng: Any = None,
    executor: Executor | None = None,
) -> Region:
    """The convex hull of the rates that maximise Σ λᵢ·Rᵢ, for a sweep of weights λ.

    Parameters
    ----------
    dag, params, constraint, fixed, scores, rng, executor
        As for `maximize`.
    rates : list of MI
        One for each user.
    sum_rate : MI, optional
        Without it, this is the paper's curve. With the rates I(Xᵢ;Y|the others) that is not the
        capacity region of a MAC, for it ignores R₁ + R₂ ≤ I(X₁,X₂;Y). With that term here, it is
        the achievable region.
    weights : matrix, optional
        A row for each λ. By default they are the normals of the hull's faces.
    tolerance : float, optional
        The nats by which a face may fall short.

    Returns
    -------
    Region

    Examples
    --------
    >>> import igref
    >>> from igref import MI, Normal
    >>> mac = igref.DAG()
    >>> mac.source("X1", Normal(std=1.0))
    >>> mac.source("X2", Normal(std=1.0))
    >>> mac.node("Y", lambda p, x1, x2: x1 + x2, ["X1", "X2"], Normal(std=1.0))
    >>> rates, both = [MI("X1", "Y", "X2"), MI("X2", "Y", "X1")], MI(["X1", "X2"], "Y")
    >>> igref.rate_region(mac, {}, rates, sum_rate=both, weights=[[1, 1]]).boundary.round(3)
    array([[0.   , 0.347],
           [0.203, 0.347],
           [0.347, 0.203],
           [0.347, 0.   ]])
    """
    layout, learner, rng = Layout(params, fixed), as_learner(scores), np.random.default_rng(rng)
    feasible = feasible_set(dag, constraint, layout, layout.flatten(params))
    bounds, tolerance = _bounds(rates, sum_rate), positive(tolerance, "tolerance")
    start = layout.unflatten(feasible.first_point(layout.flatten(params)))
    system = bind_for(dag, start, sum(bounds.values(), Objective([])), layout.fixed)
    check_sendable(
        executor, dag, {"a rate": bounds, "the constraint": constraint, "scores": learner}
    )
    schedule, users = Schedule(tolerance=ASCENT_FRACTION * tolerance), len(rates)
    sweep = Sweep(dag, system, bounds, feasible, learner, schedule, Monitor())

    todo = np.vstack([np.eye(users), np.ones(users)]) if weights is None else _rows(weights, users)
    tried = np.empty((0, users))
    points: list[Point] = []
    for _ in range(ROUNDS):
        todo = todo / todo.sum(axis=1, keepdims=True)
        jobs = [
            partial(_operating_point, sweep, row, stream)
            for row, stream in zip(todo, streams(rng, len(todo)), strict=True)
        ]
        found, cut = run_jobs(jobs, executor, "weights", lambda point: point is None)
        tried, points = np.vstack([tried, todo]), points + [point for point in found if point]
        if not points:
            raise KeyboardInterrupt
        corners = np.vstack([point.corners for point in points])
        vertices, faces = hull(corners)
        if cut or weights is not None:
            break
        todo = open_faces(corners, faces, tried, tolerance)
        if not len(todo):
            break
    else:
        warn("the hull may lie inside the region by more than the tolerance; pass more weights=")
    if cut:
        warn("interrupted: the region holds only the points found so far")
    for message in dict.fromkeys(text for point in points for text in point.diagnosis.warnings()):
        sweep.monitor.warn(message)
    owners = [point.eta for point in points for _ in point.corners]
    achieving = [system.layout.unflatten(owners[i]) for i in vertices]
    return Region(corners[vertices], achieving, max(point.error for point in points))


@one_thread()
def _operating_point(sweep: Sweep, weights: np.ndarray, rng: np.random.Generator) -> Point | None:
    """Maximise Σ λᵢ·Rᵢ, then estimate the rates there. None if interrupted."""
    system, bounds, diagnosis = sweep.system, sweep.bounds, Diagnosis()
    if system.layout.tuned.any():
        rates = _corner_rates(bounds, np.argsort(-weights).tolist())
        objective = sum(map(mul, weights, rates), Objective([]))
        problem = prepare(sweep.dag, system.params, objective, system.layout.fixed, sweep.learner)
        ascent = Ascent(problem, sweep.feasible, sweep.learner)
        found = run(ascent, sweep.schedule, system.eta, rng, monitor=sweep.monitor)
        if found.stopped == "interrupted":
            return None
        system, diagnosis = system.at(found.eta), found.diagnosis
    tolerance = value_tolerance(RATE_ATOL)
    outcomes = values(system, list(bounds.values()), rng, tolerance)
    diagnosis = diagnosis.with_caveats(each for outcome in outcomes for each in outcome.caveats)
    if any(map(tolerance.is_poor, outcomes)):
        diagnosis = diagnosis._replace(poor_fit=True)
    numbers = {group: outcome.value for group, outcome in zip(bounds, outcomes, strict=True)}
    corners = np.array([_corner(numbers, order) for order in permutations(range(len(weights)))])
    # A user may always send less, so each corner's shadows on the axes are achievable too.
    shadows = [corners * mask for mask in product((0, 1), repeat=len(weights))]
    error = max(float(outcome.error.total) for outcome in outcomes)
    return Point(system.eta, np.unique(np.vstack(shadows), axis=0), error, diagnosis)


def _corner(bounds: dict[frozenset[int], float], order: Sequence[int]) -> np.ndarray:
    """The rates when each user in `order` takes all that the bounds still allow."""
    rates = np.zeros(len(order))
    for user in order:
        room = [
            bound - rates[list(group)].sum() for group, bound in bounds.items() if user in group
        ]
        rates[user] = max(min(room), 0)
    return rates


def _corner_rates(bounds: Bounds, order: Sequence[int]) -> list[Objective]:
    """The rates of the corner for this `order` as objectives, if the inputs are independent.

    For two users with a sum rate that is R₁ = I(X₁;Y|X₂) and R₂ = I(X₁,X₂;Y) - R₁.
    """
    rates = {user: bounds[frozenset([user])] for user in order}
    for k in range(1, len(order) if frozenset(order) in bounds else 0):
        rates[order[k]] = bounds[frozenset(order[: k + 1])] - bounds[frozenset(order[:k])]
    return [rates[user] for user in sorted(order)]


def _bounds(rates: Sequence[Objective], sum_rate: Objective | None) -> Bounds:
    if not isinstance(rates, Sequence) or len(rates) < 2:
        raise ValueError("rates must be a list of two or more MI terms, one for each user")
    bounds = {frozenset([user]): rate for user, rate in enumerate(rates)}
    if sum_rate is not None:
        bounds[frozenset(range(len(rates)))] = sum_rate
    for bound in bounds.values():
        if not isinstance(bound, Objective):
            raise TypeError(f"each rate must be made of MI(a, b) terms, not {bound!r:.40}")
    if sum_rate is None or len(rates) == 2:
        return bounds
    # With more users every subset S has a bound, I(X_S;Y|the others).
    terms = [term for rate in rates for term in rate._terms if term.weight == 1]
    if len(terms) != len(rates) or len({frozenset(term.b) for term in terms}) > 1:
        raise ValueError("with sum_rate and over two users, write each rate as MI(Xi, Y, others)")
    for size in range(2, len(rates)):
        for group in combinations(range(len(rates)), size):
            inputs = [name for user in group for name in terms[user].a]
            others = [name for name in terms[group[0]].given if name not in inputs]
            bounds[frozenset(group)] = MI(inputs, terms[0].b, others)
    return bounds


def _rows(weights: Any, users: int) -> np.ndarray:
    rows = real_array(weights, "weights")
    if rows.ndim != 2 or rows.shape[1] != users or (rows < 0).any() or not rows.any(axis=1).all():
        raise ValueError(f"weights needs rows of {users} numbers, none negative and not all zero")
    return rows

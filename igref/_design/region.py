"""Rate regions: the paper's Algorithm 2, and its completion with the sum rate."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import combinations, permutations, product
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from .._graph import DAG, System, bind
from .._objective import MI, Objective
from .._params import Params, positive, real_array
from .._plan import prune
from .._problem import prepare
from .._results import axes, table
from .._runtime import one_thread, warn
from .._samples import Learner, as_learner
from .._scores.dsm import DSM
from .._values.fisher import values
from .climb import Climber
from .constraints import Constraint, feasible_set
from .jobs import run_jobs, streams

ROUNDS = 5  # of refining the hull
Bounds = dict[frozenset[int], Objective]  # for a set of users, the bound on their rates' sum


@dataclass(frozen=True, repr=False)
class Region:
    """`boundary` has the hull's vertices but the origin, in nats: for two users, from the R₂ axis
    to the R₁ axis. `params[i]` achieves row i, and `error` is the largest of any rate."""

    boundary: np.ndarray
    params: list[dict[str, Any]]
    error: float

    def __repr__(self) -> str:
        header = [f"R{i + 1}" for i in range(self.boundary.shape[1])]
        return f"{table(header, self.boundary.tolist())}\nnats, each ± {self.error:.2g}"

    def plot(self, ax: Any = None) -> Any:
        """The region of the first two users."""
        ax = axes(ax)
        pairs = self.boundary[:, :2]
        x, y = pairs[_hull(pairs)[0]].T
        line = ax.errorbar(x, y, self.error, self.error, marker=".", label="estimated region")[0]
        ax.fill(np.r_[0, x], np.r_[0, y], color=line.get_color(), alpha=0.15)
        ax.set(xlabel="R₁ (nats)", ylabel="R₂ (nats)")
        return ax


class Point(NamedTuple):
    """An operating point, and the rates that it achieves."""

    eta: np.ndarray
    corners: np.ndarray
    error: float
    warnings: list[str]


@one_thread()
def rate_region(
    dag: DAG,
    params: Params,
    rates: Sequence[Objective],
    *,
    sum_rate: Objective | None = None,
    constraint: Constraint | Sequence[Constraint] | None = None,
    fixed: str | Iterable[str] = (),
    weights: Any = None,
    tolerance: float = 0.007,
    scores: Learner | None = None,
    rng: Any = None,
    executor: Executor | None = None,
) -> Region:
    """The convex hull of the rates that maximise Σ λᵢ·Rᵢ, for a sweep of weights λ.

    Without `sum_rate` this is the paper's curve. With rates I(Xᵢ;Y|the others), that is not the
    capacity region of a MAC, for it ignores R₁ + R₂ ≤ I(X₁,X₂;Y). With that term as `sum_rate`,
    it is the achievable region. `weights` has a row for each λ. By default they are the normals
    of the hull's faces, until no face can be over `tolerance` nats short.
    """
    system, rng = bind(dag, params, fixed), np.random.default_rng(rng)
    bounds = _bounds(system, rates, sum_rate)
    users, tolerance = len(rates), positive(tolerance, "tolerance")
    feasible = feasible_set(constraint, system.layout)
    climber = Climber(feasible, as_learner(scores, DSM()), tolerance=tolerance / 20)
    start = feasible.project(system.eta)

    todo = np.vstack([np.eye(users), np.ones(users)]) if weights is None else _rows(weights, users)
    tried = np.empty((0, users))
    points: list[Point] = []
    for _ in range(ROUNDS):
        todo = todo / todo.sum(axis=1, keepdims=True)
        jobs = [
            partial(_operating_point, dag, system.at(start), bounds, climber, row, stream)
            for row, stream in zip(todo, streams(rng, len(todo)), strict=True)
        ]
        found, cut = run_jobs(jobs, executor, "weights", lambda point: point is None)
        tried, points = np.vstack([tried, todo]), points + [point for point in found if point]
        if not points:
            raise KeyboardInterrupt
        corners = np.vstack([point.corners for point in points])
        vertices, faces = _hull(corners)
        if (
            cut
            or weights is not None
            or not len(todo := _open_faces(corners, faces, tried, tolerance))
        ):
            break
    else:
        warn("the hull may lie inside the region by more than the tolerance; pass more weights=")
    if cut:
        warn("interrupted: the region holds only the points found so far")
    for message in dict.fromkeys(message for point in points for message in point.warnings):
        warn(message)
    owners = [point.eta for point in points for _ in point.corners]
    achieving = [system.layout.unflatten(owners[i]) for i in vertices]
    return Region(corners[vertices], achieving, max(point.error for point in points))


@one_thread()
def _operating_point(
    dag: DAG,
    system: System,
    bounds: Bounds,
    climber: Climber,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> Point | None:
    """Maximise Σ λᵢ·Rᵢ, then estimate the rates there. None if interrupted."""
    warnings: list[str] = []
    if system.layout.tuned.any():
        rates = _corner_rates(bounds, np.argsort(-weights).tolist())
        objective = sum(map(mul, weights, rates), Objective([]))
        problem = prepare(dag, system.params, objective, system.layout.fixed)
        eta, _, stopped, warnings = climber.climb([problem], system.eta, rng)
        if stopped == "interrupted":
            return None
        system = system.at(eta)
    system = prune(system, sum(bounds.values(), Objective([])))
    estimates = values(system, list(bounds.values()), DSM(), rng, atol=0.002)
    numbers = {group: estimate.value for group, estimate in zip(bounds, estimates, strict=True)}
    corners = np.array([_corner(numbers, order) for order in permutations(range(len(weights)))])
    # A user may always send less, so each corner's shadows on the axes are achievable too.
    shadows = [corners * mask for mask in product((0, 1), repeat=len(weights))]
    error = max(estimate.error for estimate in estimates)
    return Point(system.eta, np.unique(np.vstack(shadows), axis=0), error, warnings)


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
    """That corner as objectives, if the inputs are independent.

    For two users with a sum rate that is R₁ = I(X₁;Y|X₂) and R₂ = I(X₁,X₂;Y) - R₁.
    """
    rates = {user: bounds[frozenset([user])] for user in order}
    for k in range(1, len(order) if frozenset(order) in bounds else 0):
        rates[order[k]] = bounds[frozenset(order[: k + 1])] - bounds[frozenset(order[:k])]
    return [rates[user] for user in sorted(order)]


def _bounds(system: System, rates: Sequence[Objective], sum_rate: Objective | None) -> Bounds:
    if not isinstance(rates, Sequence) or len(rates) < 2:
        raise ValueError("rates must be a list of two or more MI terms, one for each user")
    bounds = {frozenset([user]): rate for user, rate in enumerate(rates)}
    if sum_rate is not None:
        bounds[frozenset(range(len(rates)))] = sum_rate
    for bound in bounds.values():
        prune(system, bound)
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


def _hull(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are vertices, without the origin, and the faces' normals that sum to 1."""
    # A speck at the origin keeps the hull solid where some rate is always zero.
    hull = ConvexHull(
        np.vstack([corners, -1e-9 * np.eye(corners.shape[1])]), qhull_options="Qt Q12 Pp"
    )
    vertices = np.array([i for i in hull.vertices if i < len(corners) and corners[i].any()] or [0])
    normals = hull.equations[:, :-1]
    normals = normals[(normals > -1e-6).all(axis=1)].clip(0)
    order = np.lexsort((-corners[vertices, 1], corners[vertices, 0]))
    return vertices[order], normals / normals.sum(axis=1, keepdims=True)


def _open_faces(
    corners: np.ndarray, faces: np.ndarray, tried: np.ndarray, tolerance: float
) -> np.ndarray:
    """The faces beyond which the region may reach, given that it ends at each weight tried."""
    support = (tried @ corners.T).max(axis=1)
    todo: list[np.ndarray] = []
    for face in faces:
        reach = -linprog(-face, A_ub=tried, b_ub=support).fun
        is_new = all(np.abs(face - other).max() > 0.01 for other in todo)
        if is_new and reach - (corners @ face).max() > tolerance * np.linalg.norm(face):
            todo.append(face)
    return np.array(todo)


def _rows(weights: Any, users: int) -> np.ndarray:
    rows = real_array(weights, "weights")
    if rows.ndim != 2 or rows.shape[1] != users or (rows < 0).any() or not rows.any(axis=1).all():
        raise ValueError(f"weights needs rows of {users} numbers, none negative and not all zero")
    return rows

"""The nearest point of an intersection of sets, by cutting planes (Kelley, 1960).

A convex function lies above each of its tangents, also at a kink. So where the point breaks an
inequality c(η) ≤ 0, the tangent there is a *cut*: a half-space that holds the whole set, and not
the point. Each round adds such cuts, and projects on the polyhedron that they leave. If that is
empty, so is the intersection.

A tangent of a function that is not convex may cut off too much. It is replaced as soon as that
shows, and the result is then a nearest point only locally.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import optimize

from ..common.precision import ACCUMULATED, ROUNDING, SINGLE

ROUNDS = 200  # at most: toward the nearest point, and then toward any point of the set; empirical

Bounds = np.ndarray  # two rows: the lowest and the highest value of each entry of η
Gradients = Callable[[int], np.ndarray]


class Infeasible(ValueError):
    """No point was found that meets all the constraints."""


class Inequalities(NamedTuple):
    """The set c(η) ≤ 0, for a vector c."""

    linearise: Callable[[np.ndarray], tuple[np.ndarray, Gradients]]  # c(η), and i ↦ ∇cᵢ(η)
    description: str  # what a point of the set has, for an error message
    convex: bool  # known to be, so that its cuts need no check


class Cut(NamedTuple):
    """The half-space normal·η ≤ offset, from one entry of one of the `Inequalities`."""

    normal: np.ndarray
    offset: float
    owner: int
    entry: int

    def excess(self, eta: np.ndarray) -> float:
        return self.normal @ eta - self.offset


@np.errstate(all="ignore")
def nearest(target: np.ndarray, sets: Sequence[Inequalities], bounds: Bounds) -> np.ndarray:
    """The point nearest to `target` that is within the `bounds` and in all the `sets`."""
    point = previous = np.clip(target, *bounds)
    cuts: list[Cut] = []
    rounds_to_aim = ROUNDS
    for round_ in range(2 * ROUNDS):
        sizes, aiming = np.abs(point) + SINGLE * np.abs(target), round_ < rounds_to_aim
        try:
            kept, new = _revised(cuts if aiming else [], sets, point, sizes)
        except FloatingPointError:  # the point has left the domain of a cost
            if point is previous:
                raise Infeasible(
                    "a cost or its gradient is NaN or infinite; add a Box that keeps the "
                    "parameters where it is defined"
                ) from None
            point = (point + previous) / 2
            continue
        if not new:
            return point
        if aiming:
            new += _cuts_nearby(new, sets, point, sizes)
        solved = _on_polyhedron(target if aiming else point, kept + new, bounds, point)
        if solved:
            previous, (point, cuts) = point, solved
        elif aiming:  # the cuts of a set that is not convex prove nothing, so try from here
            rounds_to_aim = 0
        else:
            break
    raise no_point([each.description for each in sets], bounds)


def no_point(descriptions: Iterable[str], bounds: Bounds) -> Infeasible:
    wanted = [*descriptions, *["each entry within its bounds"] * bool(np.isfinite(bounds).any())]
    return Infeasible(
        f"found no parameters with {' and '.join(wanted)}: the constraints have no point in "
        "common, or one is not convex and the start is far from it. Widen the bounds or raise the "
        "budget, or start from parameters that meet them"
    )


def _revised(
    cuts: list[Cut], sets: Sequence[Inequalities], point: np.ndarray, sizes: np.ndarray
) -> tuple[list[Cut], list[Cut]]:
    """The cuts that still hold, and new ones: for each that does not, and for each violation."""
    kept, new = [], []
    for owner, each in enumerate(sets):
        values, gradients = each.linearise(point)
        replaced = set()
        for cut in (cut for cut in cuts if cut.owner == owner):
            if each.convex or cut.excess(point) <= values[cut.entry] + _tolerance(cut, sizes):
                kept.append(cut)
            else:
                replaced.add(cut.entry)
        for entry in sorted({*replaced, *np.flatnonzero(~(values <= 0))}):
            cut = _tangent(point, values[entry], gradients(entry), owner, entry)
            if entry in replaced or values[entry] > _tolerance(cut, sizes):
                new.append(cut)
    return kept, new


def _tangent(point: np.ndarray, value: float, gradient: np.ndarray, owner: int, entry: int) -> Cut:
    offset = gradient @ point - value
    if not np.isfinite(offset):
        raise FloatingPointError
    return Cut(gradient, offset, owner, entry)


def _tolerance(cut: Cut, sizes: np.ndarray) -> float:
    return ACCUMULATED * (np.abs(cut.normal) @ sizes)


def _cuts_nearby(
    cuts: list[Cut], sets: Sequence[Inequalities], point: np.ndarray, sizes: np.ndarray
) -> list[Cut]:
    """Further cuts from each cost, which save rounds.

    A maximum shows only its largest term. Reflecting the point in that cut uncovers the next, as
    in the relaxation method of Motzkin and Schoenberg (1954).
    """
    found = []
    for cut in (cut for cut in cuts if not sets[cut.owner].convex and len(cuts) <= len(sets)):
        image, owner, entry = point, cut.owner, cut.entry
        for _ in range(len(point)):
            image = image - 2 * cut.excess(image) / (cut.normal @ cut.normal) * cut.normal
            if not np.isfinite(image).all():
                break
            values, gradients = sets[owner].linearise(image)
            if not values[entry] > _tolerance(cut, sizes):
                break
            try:
                last, cut = cut, _tangent(image, values[entry], gradients(entry), owner, entry)
            except FloatingPointError:
                break
            if cut.excess(point) <= 0 or last.excess(image) > values[entry]:
                break
            found.append(cut)
    return found


def _on_polyhedron(
    target: np.ndarray, cuts: list[Cut], bounds: Bounds, guess: np.ndarray
) -> tuple[np.ndarray, list[Cut]] | None:
    """The nearest point within the cuts and the bounds, and the cuts that bind; None if empty.

    A bound counts only once it is found to matter, starting with those that `guess` lies on.
    """
    normals = np.array([cut.normal for cut in cuts])
    excess = normals @ target - [cut.offset for cut in cuts]
    excess -= ROUNDING * np.abs(normals) @ np.abs(guess)  # so that two cuts can make an equality
    used, point = normals.any(axis=0), np.clip(target, *bounds)
    (low, high), start = bounds[:, used], target[used]
    below, above = guess[used] <= low, guess[used] >= high
    while True:
        rows = np.vstack([normals[:, used], -_unit_rows(below), _unit_rows(above)])
        solved = _least_distance(rows, np.r_[excess, (low - start)[below], (start - high)[above]])
        if solved is None:
            return None
        move, multipliers = solved
        under, over = (start + move < low) & ~below, (start + move > high) & ~above
        if not (under | over).any():
            point[used] = np.clip(start + move, low, high)
            return point, [cut for cut, binds in zip(cuts, multipliers, strict=False) if binds]
        below, above = below | under, above | over


def _unit_rows(chosen: np.ndarray) -> np.ndarray:
    """The `chosen` rows of the identity matrix."""
    return 1.0 * (np.flatnonzero(chosen)[:, None] == np.arange(len(chosen)))


def _least_distance(rows: np.ndarray, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The shortest d with rows·d + excess ≤ 0, and a multiple of its Lagrange multipliers.

    The dual is a non-negative least-squares problem (Lawson and Hanson, 1974). None if there is no
    such d.
    """
    lengths = norm(rows, axis=1)
    if (excess[lengths == 0] > 0).any():
        return None
    lengths[lengths == 0] = 1
    unit = (excess / lengths).max()
    if unit <= 0:
        return np.zeros(rows.shape[1]), np.zeros(len(rows))
    matrix = np.vstack([rows.T, excess / unit]) / lengths
    wanted = np.r_[np.zeros(rows.shape[1]), 1.0]
    multipliers, misfit = optimize.nnls(matrix, wanted, maxiter=ROUNDS * len(rows))
    if misfit < SINGLE:  # which is 1/√(1 + ‖d/unit‖²)
        return None
    residual = matrix @ multipliers - wanted
    return unit * residual[:-1] / residual[-1], multipliers

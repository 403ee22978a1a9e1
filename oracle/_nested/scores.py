"""The score of a plain Python function's output: the posterior mean of the noise's own score."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import islice
from operator import add
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp

from .._answer import Score, checked_score
from .._model.errors import Unsupported
from .._model.files import Array
from .._quadrature.grid import OFFSET
from .._quadrature.refinement import COVERING_DRAWS, PILOT_ROWS, check_within_reach, settled
from .._tally import check_rtol
from .bounds import sobol_blocks
from .covering import covering_lattice
from .density import MOST_ENTRIES, Mixture, Rows, Sum, groups_alike
from .lattice import Axis, Lattice, TooManyPoints, coarsest_lattice
from .sampled import CHUNK, pass_work, sum_by_group
from .system import Draws, System, as_system, check_rows, select

TAIL = 1e-14  # The probability outside the lattice's ball.

# For sampled components. All of these are empirical.
RTOL = 0.03
REPLICATES = 8  # Independent sums, whose scatter gives the error.
DONE = 0.5  # A row whose squared error is below this fraction of the aim gets no more components.
FASTER = 4  # The error may fall this many times sooner than that of plain Monte Carlo would.
FEWEST_COMPONENTS = 2**15  # With so many in all, a state of probability 1e-4 is likely to be seen.
MOST_COMPONENTS = 2**23  # The most in all, at the default rtol or above,
MOST_WORK = 8e9  # and the terms that one call of the score may sum: under a minute.


def score_function(
    f: Callable[..., Any],
    params: Mapping[str, Any],
    sources: Mapping[str, Any],
    given: str | Sequence[str] = (),
    *,
    std: Any,
    rng: Any = None,
    rtol: float = RTOL,
) -> Score:
    """The true score s(Y | given), for Y = f(params, **sources) + std * N(0, I).

    Parameters
    ----------
    f, params, sources, given, std
        As for `solve_function`, with the same reach.
    rng : optional
        Draws the rows on which `f` is checked and the first grid is chosen, and any components.
    rtol : float, optional
        The relative error to reach where the components are sampled, in root mean square over the
        rows of a call. Halving it takes up to four times as long.

    Returns
    -------
    callable
        s(y, c), within 0.1% in root mean square on a grid, and otherwise about `rtol`. y is
        (n, d), and c holds the given sources side by side, in the order named: a symbol as its
        row, and a complex one as [Re, Im].

    Raises
    ------
    ModelError
        For a wrong argument.
    Unsupported
        Past the reach of the sums. The score raises it too, for rows far outside the law of Y,
        and for more rows than it can sum in about a minute.

    Examples
    --------
    >>> import oracle
    >>> def faded(p, x, h):
    ...     return p["eta"] * h * x
    >>> s = oracle.score_function(faded, {"eta": 2}, {"x": 1, "h": 1}, "h", std=1, rng=0)
    >>> s([[5.0]], [[1.0]]).round(3)  # Given h = 1, Y is N(0, 5).
    array([[-1.]])
    """
    check_rtol(rtol)
    system, rng = as_system(f, params, sources, None, given, std), np.random.default_rng(rng)
    draws = system.draw(min(COVERING_DRAWS, max(MOST_ENTRIES // system.width, CHUNK)), rng)
    check_rows(system, draws, rng)
    law = system.output(draws)
    spread = np.sqrt(law.mean.var(axis=0) + np.mean(law.std**2, axis=0))

    pilot = slice(PILOT_ROWS)
    y = law.mean[pilot] + law.std[pilot] * rng.standard_normal(law.mean[pilot].shape)
    c = np.hstack([y[:, :0], *(_as_columns(draws[name][pilot]) for name in system.given)])
    try:
        score = _lattice_score(system, draws, y, c, spread)
    except TooManyPoints:
        score = SampledScore(system, spread, rtol, seed=int(rng.integers(2**63)))
    return checked_score(score, y.shape[1], c.shape[1])


@dataclass(frozen=True)
class SampledScore:
    """The score from Sobol components, whose number doubles until independent sums agree."""

    system: System
    spread: Array  # The standard deviation of y.
    rtol: float
    seed: int  # The same rows always get the same answer.

    def __call__(self, y: Array, c: Array) -> Array:
        if not (np.isfinite(y).all() and np.isfinite(c).all()):
            raise Unsupported("a row of y or c is not finite, so it is outside the law of y and c")
        rng, known = np.random.default_rng(self.seed), _as_draws(self.system, c)
        sums = [Sum.empty(y.shape)] * REPLICATES
        score, variance = np.zeros((2, *y.shape))
        rows, count, added = np.arange(len(y)), 0, FEWEST_COMPONENTS // REPLICATES
        effort = max(RTOL / self.rtol, 1.0) ** 2
        work = self._work(known, rows, FEWEST_COMPONENTS)
        if work > MOST_WORK * effort:
            raise Unsupported(
                f"sums for {len(y):,} rows would take too long; ask for fewer at once"
            )
        while True:
            sums = [each + self._sum(y[rows], select(known, rows), added, rng) for each in sums]
            added = count = count + added
            total = REPLICATES * count
            score[rows], variance[rows] = _jackknife(sums)
            # By Cramér and Rao, a score is at least 1 / spread.
            size = np.maximum(np.mean(score**2, axis=0), self.spread**-2.0)
            excess = np.mean(variance / size, axis=1) / self.rtol**2
            if excess.mean() <= 1:
                return score
            # Rows in the tails need far more components than the others, which stop here.
            going = excess[rows] > DONE
            rows, sums = rows[going], [Sum(x.log_total[going], x.score[going]) for x in sums]
            work += self._work(known, rows, total)
            needed = total * max(excess.mean() / FASTER, 2)
            if work > MOST_WORK * effort or needed > MOST_COMPONENTS * effort:
                raise Unsupported(
                    f"the score's relative error is still {self.rtol * excess.mean() ** 0.5:.2g} "
                    f"with {total:,} random components: Y tells too much about the sources, or a "
                    "row is outside the law of y and c; raise rtol or std, or ask for fewer rows"
                )

    def _work(self, known: Draws, rows: Rows, components: int) -> float:
        """The cost of this many components for these rows. The unit is one term of a sum."""
        groups = len(groups_alike(select(known, rows), len(rows)))
        return groups * pass_work(self.system, components) + len(rows) * components

    def _sum(self, y: Array, known: Draws, count: int, rng: np.random.Generator) -> Sum:
        """The sum over `count` fresh components."""
        system, size = self.system, min(count, CHUNK)
        width = sum(system.sources[name].uniforms for name in system.a)
        cubes = sobol_blocks(size, width, rng)
        groups, total = groups_alike(known, len(y)), Sum.empty(y.shape)
        for cube in islice(cubes, count // size):
            drawn = system.quantiles(system.a, cube)
            total += sum_by_group(system, y, known, groups, drawn, size, rng)[0]
        return total


def _jackknife(sums: list[Sum]) -> tuple[Array, Array]:
    """The score of all sums together, and its variance, from leaving out each sum in turn."""
    partial_scores = [reduce(add, sums[:i] + sums[i + 1 :]).score for i in range(len(sums))]
    whole, variance = reduce(add, sums), (len(sums) - 1) * np.var(partial_scores, axis=0)
    # Far from all components, each sum has one term that matters, and they agree in being wrong.
    # Their totals then differ widely, and that counts as a relative error.
    weights = np.exp([each.log_total - whole.log_total for each in sums])
    imbalance = np.sum(weights**2, axis=0) - 1 / len(sums)
    return whole.score, np.maximum(variance, (imbalance[:, None] * whole.score) ** 2)


def _lattice_score(system: System, draws: Draws, y: Array, c: Array, spread: Array) -> Score:
    """The score on a lattice that is settled on the pilot rows y and c, and again at each call."""
    lattice = coarsest_lattice(system, TAIL)
    lattice = replace(lattice, shifts=dict.fromkeys(lattice.shifts, OFFSET))
    covering = dict(covering_lattice(system, lattice, draws)[0].spacings)
    _, spacings = settled(partial(_on_lattice, system, lattice, y, c), covering, spread)

    def score(y: Array, c: Array) -> Array:
        return settled(partial(_on_lattice, system, lattice, y, c), spacings, spread)[0]

    return score


def _on_lattice(
    system: System, lattice: Lattice, y: Array, c: Array, spacings: dict[Axis, float]
) -> Array:
    lattice, dim = replace(lattice, spacings=spacings), y.shape[1]
    if lattice.size(system.a) * (dim + len(spacings)) > MOST_ENTRIES:
        raise TooManyPoints(
            f"the sum over {', '.join(map(repr, system.a))} would need too many points: the noise "
            "is too small for a grid; raise std, or put some sources in given"
        )
    points, scores = lattice.points(system.a), np.empty(y.shape)
    # Rows with the same c share their pass of f, and groups of equal size are taken together.
    _, group, sizes = np.unique(c, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(group.ravel(), kind="stable")
    for size in np.unique(sizes):
        rows = order[sizes[group.ravel()[order]] == size]
        found = []
        blocks = Mixture(system, points, size).blocks(y[rows], _as_draws(system, c[rows]))
        for powers, coefficients in blocks:
            log_terms = powers @ coefficients
            log_sum = logsumexp(log_terms, axis=2, keepdims=True)
            best_fit = np.max(log_terms - points.log_weights, axis=2, keepdims=True)
            check_within_reach(np.exp(log_sum - best_fit))
            # The derivative of each log term in y is (mean - y) / std^2.
            expected = np.exp(log_terms - log_sum) @ coefficients.swapaxes(1, 2)
            precision, linear = expected[..., :dim], expected[..., dim : 2 * dim]
            found.append((linear - precision * powers[..., dim : 2 * dim]).reshape(-1, dim))
        scores[rows] = np.vstack(found)
    return scores


def _as_columns(values: Array) -> Array:
    rows = values.reshape(len(values), -1)
    return np.hstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows.astype(float)


def _as_draws(system: System, c: Array) -> Draws:
    """The given sources as f takes them. A symbol is the listed one that is nearest."""
    draws, start = {}, 0
    for name in system.given:
        source = system.sources[name]
        if source.symbols is None:
            draws[name] = c[:, start : (start := start + source.dim)]
        else:
            listed = _as_columns(source.symbols)
            block = c[:, start : (start := start + listed.shape[1] * source.copies)]
            # The real parts of all copies come before the imaginary ones.
            parts = 2 if np.iscomplexobj(source.symbols) else 1
            each = block.reshape(len(c), parts, source.copies, -1).swapaxes(1, 2)
            _, nearest = KDTree(listed).query(each.reshape(len(c), source.copies, -1))
            draws[name] = source.at(nearest)
    return draws

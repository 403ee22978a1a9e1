"""The score of a plain Python function's output: the posterior mean of the noise's own score."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp

from .._answer import Score, checked_score
from .._model.errors import Unsupported
from .._model.files import Array
from .._quadrature.grid import OFFSET
from .._quadrature.refinement import (
    COVERING_DRAWS,
    PILOT_ROWS,
    check_within_reach,
    covering_step,
    settled,
)
from .density import Mixture
from .estimate import MOST_ENTRIES
from .lattice import Axis, Lattice, coarsest_lattice
from .slopes import change
from .system import Draws, System, as_system, check_rows

TAIL = 1e-14  # The probability outside the lattice's ball.


def score_function(
    f: Callable[..., Any],
    params: Mapping[str, Any],
    sources: Mapping[str, Any],
    given: str | Sequence[str] = (),
    *,
    std: Any,
    rng: Any = None,
) -> Score:
    """The true score s(Y | given), for Y = f(params, **sources) + std * N(0, I).

    Parameters
    ----------
    f, params, sources, given, std
        As for `solve_function`, with the same reach.
    rng : optional
        Draws the rows on which `f` is checked and the first grid is chosen.

    Returns
    -------
    callable
        s(y, c), within 0.1% in root mean square. y is (n, d), and c holds the given sources side
        by side, in the order named: a symbol as its row, and a complex one as [Re, Im].

    Raises
    ------
    ModelError
        For a wrong argument.
    Unsupported
        Past the reach of the sums. The score raises it too, for rows far outside the law of Y.

    Examples
    --------
    >>> import oracle
    >>> def faded(p, x, h):
    ...     return p["eta"] * h * x
    >>> s = oracle.score_function(faded, {"eta": 2}, {"x": 1, "h": 1}, "h", std=1, rng=0)
    >>> s([[5.0]], [[1.0]]).round(3)  # Given h = 1, Y is N(0, 5).
    array([[-1.]])
    """
    system, rng = as_system(f, params, sources, None, given, std), np.random.default_rng(rng)
    lattice = coarsest_lattice(system, TAIL)
    lattice = replace(lattice, shifts=dict.fromkeys(lattice.shifts, OFFSET))
    draws = system.draw(COVERING_DRAWS, rng)
    check_rows(system, draws, rng)
    law = system.output(draws)
    spread = np.sqrt(law.mean.var(axis=0) + np.mean(law.std**2, axis=0))

    pilot = slice(PILOT_ROWS)
    y = law.mean[pilot] + law.std[pilot] * rng.standard_normal(law.mean[pilot].shape)
    c = np.hstack([y[:, :0], *(_as_columns(draws[name][pilot]) for name in system.given)])
    covering = {axis: covering_spacing(system, axis, draws) for axis in lattice.spacings}
    _, spacings = settled(partial(_on_lattice, system, lattice, y, c), covering, spread)

    def score(y: Array, c: Array) -> Array:
        return settled(partial(_on_lattice, system, lattice, y, c), spacings, spread)[0]

    return checked_score(score, y.shape[1], c.shape[1])


def covering_spacing(system: System, axis: Axis, draws: Draws) -> float:
    (name, index), centre = axis, system.output(draws)

    def moved(column: Array) -> Array:
        source = draws[name].copy()
        source[:, index] = column
        return change(system.output(draws | {name: source}), centre)

    return covering_step(draws[name][:, index], 1.0, moved)


def _on_lattice(
    system: System, lattice: Lattice, y: Array, c: Array, spacings: dict[Axis, float]
) -> Array:
    lattice, dim = replace(lattice, spacings=spacings), y.shape[1]
    if lattice.size(system.a) * (dim + len(spacings)) > MOST_ENTRIES:
        raise Unsupported(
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
            _, nearest = KDTree(listed).query(c[:, start : (start := start + listed.shape[1])])
            draws[name] = source.symbols[nearest]
    return draws

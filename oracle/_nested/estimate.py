"""Refining the lattice and averaging batches on it, until the error is small enough."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from .._answer import Answer, Estimate, by_parameter
from .._model.errors import Unsupported
from .._model.files import Array
from .._quadrature.differences import Step
from .._tally import ROUNDING, SIGNIFICANT, Tally, check_rtol
from .bounds import Batch
from .density import PICKS
from .lattice import Axis, coarsest_lattice
from .slopes import choose_steps
from .system import as_system, check_rows
from .unseen import Unseen, survey

RTOL = 0.01

# All of these are empirical.
TRIAL_DRAWS = 4096  # On which f is checked, and the steps of its differences are chosen.
TAIL = 1e-3  # Times rtol, the probability outside the lattice's ball.
GAP = 0.05  # Times rtol, the nats that each axis may add to the gap between the bounds.
FINER = 0.75  # What the spacing of an axis with a wider gap is multiplied by.
BATCH_SCALE = 20.0  # Over rtol, the outputs in a batch,
BATCH_ROWS = (64, 2**14)  # and the fewest and the most.
PILOT_SHARE = 4  # A batch has this many times the outputs of one that tries a spacing.
FEWEST_BATCHES = 16  # Their scatter then gives the standard error to 18%.
MOST_ENTRIES = 2**23  # Points, times the numbers kept for each. It holds memory under 1 GiB.
MOST_WORK = 2e10  # In terms of a sum, at the default rtol or above: under a minute.
ROW_WORK, CALL_WORK = 25, 5e4  # One row of f and one call of it, in terms of a sum.
OTHER_CALLS = 6  # What the rest of a sum costs, in calls of f.


def solve_function(
    f: Callable[..., Any],
    params: Mapping[str, Any],
    sources: Mapping[str, Any],
    a: str | Sequence[str],
    given: str | Sequence[str] = (),
    *,
    std: Any,
    rng: Any = None,
    rtol: float = RTOL,
) -> Answer:
    """I(a; Y | given) and its gradient, for Y = f(params, **sources) + std * N(0, I).

    The sources that are not given are summed over. They may have up to three Gaussian coordinates
    and 4,096 combinations of symbols. The given ones may have any number.

    Parameters
    ----------
    f : callable
        Takes a dict like `params`, and for each source a NumPy array with one row for each of n
        draws. Returns a real array of shape (n, d), each row from its own draw alone. It is only
        called, so it may wrap any framework.
    params : dict
        Numbers, vectors or matrices.
    sources : dict
        For each independent source, a number of standard normal coordinates, or an array of
        equally likely rows, which keep their type. A vector counts as one column.
    a, given : str or list of str
        Names of sources.
    std : float, vector or callable
        Of the noise on each of Y's coordinates. A function is called like `f`.
    rng : optional
        Anything that `numpy.random.default_rng` takes.
    rtol : float, optional
        The error to reach, relative to the value and to the norm of the gradient.

    Returns
    -------
    Answer
        With `mi`, `gradient` and the `error` of both: a standard error, plus the grid's bias,
        plus what draws too rare to have been made may add.

    Raises
    ------
    ModelError
        For a wrong argument, and for an `f` that is random or mixes its rows.
    Unsupported
        Past the reach above, if the noise is too small for a grid, or if `f` jumps.

    Warns
    -----
    RuntimeWarning
        If `rtol` would take too long. The error says what was reached.

    Examples
    --------
    A channel whose fading h the receiver knows:

    >>> import oracle
    >>> def faded(p, x, h):
    ...     return p["eta"] * h * x
    >>> answer = oracle.solve_function(faded, {"eta": 2}, {"x": 1, "h": 1}, "x", "h", std=1, rng=0)
    >>> round(answer.mi, 2), round(answer.gradient["eta"], 2)
    (0.58, 0.28)
    """
    check_rtol(rtol)
    a = () if a is None else a
    system, rng = as_system(f, params, sources, a, given, std), np.random.default_rng(rng)
    lattice = coarsest_lattice(system, TAIL * rtol)
    trial = system.draw(TRIAL_DRAWS, rng)
    check_rows(system, trial, rng)
    steps = choose_steps(system, trial, rng)
    unseen = survey(system, lattice, steps, trial, rng)
    rows = 2 ** round(math.log2(np.clip(BATCH_SCALE / rtol, *BATCH_ROWS)))
    batch = Batch(system, lattice, rows, dim=system.output(trial).mean.shape[1])
    with tqdm(desc="summing", unit="batch", total=FEWEST_BATCHES, leave=False, disable=None) as bar:
        batch = _resolved(_within_limits(batch, rtol), rtol, rng)
        found = _average(batch, steps, unseen, rtol, rng, bar)
    gradient, errors = (by_parameter(x[1:], system.params) for x in (found.value, found.error))
    error = {"mi": float(found.error[0]), "gradient": errors}
    return Answer(max(float(found.value[0]), 0.0), gradient, error, method="nested")


def _resolved(batch: Batch, rtol: float, rng: np.random.Generator) -> Batch:
    """Refine each axis until a shift along it no longer matters."""
    while batch.lattice.spacings:
        pilot = replace(batch, rows=max(batch.rows // PILOT_SHARE, BATCH_ROWS[0]))
        gaps = pilot.gaps(rng)
        # An axis that is far too coarse shows in the others' gaps too, so it goes first.
        wide = max(GAP * rtol, max(gaps.values()) / 4)
        coarse = [axis for axis, gap in gaps.items() if gap > wide]
        if not coarse:
            break
        batch = _finer(batch, coarse, rtol)
    return batch


def _finer(batch: Batch, axes: Iterable[Axis], rtol: float) -> Batch:
    finer = {axis: FINER * batch.lattice.spacings[axis] for axis in axes}
    lattice = replace(batch.lattice, spacings={**batch.lattice.spacings, **finer})
    return _within_limits(replace(batch, lattice=lattice), rtol)


def _within_limits(batch: Batch, rtol: float) -> Batch:
    """With few enough outputs for the limits on memory and work, if any number is."""
    while batch.rows > BATCH_ROWS[0] and (
        batch.rows * PICKS * batch.dim > MOST_ENTRIES
        or _affordable(batch, 0, rtol) < 2 * FEWEST_BATCHES
    ):
        batch = replace(batch, rows=batch.rows // 2)
    width = batch.dim + sum(source.width for source in batch.system.sources.values())
    size = batch.lattice.size(batch.unknown)
    if size * width > MOST_ENTRIES or _affordable(batch, 0, rtol) < FEWEST_BATCHES:
        raise Unsupported(
            f"the sum over {', '.join(map(repr, batch.unknown))} would need {size:.1e} points or "
            f"more, of {width} numbers each: the noise is too small for a grid, or too much is "
            "unknown; raise std, or put some sources in given"
        )
    return batch


def _affordable(batch: Batch, entries: int, rtol: float) -> float:
    """How many batches the limit on work allows, with this many entries in the gradient."""
    work, whole = 0.0, batch.entropies[0]
    calls = OTHER_CALLS + 2 * entries
    distinct = batch.lattice.size(whole.unknown) / whole.group  # Picks, at most, for one output.
    for entropy in batch.entropies:
        size = batch.lattice.size(entropy.unknown)
        sides = 2 if batch.lattice.axes(entropy.unknown) else 1
        picks = min(PICKS, size)
        rows_of_f = size / entropy.group + calls * (1 + min(picks, distinct))
        work += sides * (batch.rows * (size + ROW_WORK * (rows_of_f + picks)) + CALL_WORK * calls)
    return MOST_WORK * max(RTOL / rtol, 1.0) ** 2 / work


def _average(
    batch: Batch,
    steps: list[Step],
    unseen: Unseen,
    rtol: float,
    rng: np.random.Generator,
    bar: tqdm,
) -> Estimate[Array]:
    """The value and then the gradient. A bias that shows starts them anew on a finer lattice."""
    middle, half_gap = Tally(), Tally()
    while True:
        bracket = batch.bracket(steps, rng)
        middle, half_gap = middle.add(bracket.middle), half_gap.add(bracket.half_gap)
        bar.update(middle.count - bar.n)
        if middle.count < FEWEST_BATCHES:
            continue
        error = middle.error + abs(half_gap.mean) + unseen.error(middle.count * batch.rows)
        aim = np.maximum(rtol * _norms(middle.mean), ROUNDING)
        shortfall = np.max(_norms(error) / aim)
        if shortfall <= 1:
            return Estimate(middle.mean, error)
        if np.any(_norms(half_gap.mean) - SIGNIFICANT * _norms(half_gap.error) > aim / 2):
            batch = _finer(batch, batch.lattice.spacings, rtol)
            middle, half_gap = Tally(), Tally()
            continue
        affordable = _affordable(batch, len(steps), rtol)
        if middle.count >= affordable:
            _warn_short(middle.mean, error, rtol)
            return Estimate(middle.mean, error)
        bar.total = math.ceil(min(middle.count * shortfall**2, affordable))


def _norms(entries: Array) -> Array:
    """Of the value, and of the gradient."""
    return np.array([abs(entries[0]), np.linalg.norm(entries[1:])])


def _warn_short(mean: Array, error: Array, rtol: float) -> None:
    (value, gradient), (value_error, gradient_error) = _norms(mean), _norms(error)
    warnings.warn(
        f"the sums stopped short of a relative error of {rtol:g}: the value is {value:.3g} with an "
        f"error of {value_error:.2g}, and the gradient's norm {gradient:.2g} with an error of "
        f"{gradient_error:.2g}; an rtol below {RTOL:g} runs longer",
        RuntimeWarning,
        stacklevel=4,
    )

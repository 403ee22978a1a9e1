"""The mutual information of a system known only by its samples."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..common.arguments import pandas_indexes, positive, warn_if_reordered
from ..common.runtime import one_thread, warn
from ..estimate.efforts import levels_of, levels_up_to
from ..estimate.fitting import Comparison
from ..estimate.measurement import Efforts, Error, Measurement, Tolerance, report, standard_error
from ..estimate.refinement import refine
from ..estimate.result import Estimate
from ..estimate.value.fisher_integral import RESOLVED
from ..method.learner import Learner
from ..scores.default import Default, as_learner
from .classifier import classified
from .columns import FEW, Side, indicators, read, take
from .compositions import with_log_ratios
from .counting import can_count, counted
from .integral import can_integrate, integrated
from .neighbours import METHOD, by_neighbours, shortfall
from .noiseless import noiseless_columns
from .redundancy import distinct_rows, without_copied_columns
from .terms import Terms

# All empirical.
TOLERANCE = Tolerance(atol=0.025, poor_rtol=0.03, poor_atol=0.05, poor_ratio=0)
MAX_EFFORT = 4.0
SHORTFALL = 0.025  # the fraction of its value that a classifier misses at every effort alike
EXACT = 0.005  # nats; a count with a smaller bias needs no fit beside it
MARGIN = 4  # times its bias, by which a count of ordered values must beat the fits


class Part(NamedTuple):
    """An unconditional information, as a term of the chain rule."""

    sign: int
    fits: Comparison[Terms]
    efforts: list[float]  # those that may be tried, in rising order
    neighbours: Terms | None = None  # the second opinion on a fit
    is_pair: bool = False  # whether each side is one column, so that it can see everything


@one_thread()
def mutual_information_from_samples(
    x: Any,
    y: Any,
    *,
    given: Any = None,
    scores: Learner | None = None,
    rng: Any = None,
    max_effort: float | None = None,
) -> Estimate:
    """I(X;Y), or I(X;Y | given), from independent rows of a table.

    Numbers go through the Fisher integral, unless a classifier proves that they share more than
    it found. Nearest neighbours give a second opinion. Discrete tables are counted.

    Parameters
    ----------
    x, y, given : list, array, or data frame or series of pandas
        One row for each of 200 or more observations, paired by position. Text, categoricals, other
        hashable values, and columns of up to 16 numbers are labels.
    scores : learner, optional
        The learner of the Fisher integral's scores.
    rng : seed or Generator, optional
    max_effort : float, optional
        The effort rises from 1 up to this, by default 4, while the fit dominates an error
        above 0.025 nats. A value below 1 is faster and rougher.

    Returns
    -------
    Estimate
        In nats. Its `methods` say what gave the value.

    Examples
    --------
    >>> import igref
    >>> sky, ground = ["rain", "sun"] * 500, ["wet", "dry"] * 500
    >>> mi = igref.mutual_information_from_samples(sky, ground)
    >>> round(mi.value, 2), mi.methods
    (0.69, {'I(x; y)': 'counting'})
    """
    learner, rng = as_learner(scores), np.random.default_rng(rng)
    top = MAX_EFFORT if max_effort is None else positive(max_effort, "max_effort")
    x, y, given = _prepared(x, y, given, rng)
    if not x or not y:
        return Estimate(0.0, 0.0, methods={"I(x; y)": "a side is constant or given"})

    if given:  # the chain rule, with the side of fewer columns as the one to predict
        (a, x), (b, y) = sorted([("x", x), ("y", y)], key=lambda named: -len(named[1]))
        parts = {
            f"I({a}, given; {b})": _part(1, x + given, y, learner, rng, top),
            f"I(given; {b})": _part(-1, given, y, learner, rng, top),
        }
    else:
        parts = {"I(x; y)": _part(1, x, y, learner, rng, top)}
    levels = {name: part.efforts for name, part in parts.items()} | {"rows": [1.0]}

    table, rows = x + y + given, len(y[0].values)
    hidden = 0.0 if can_count(x + given, y) else _hidden_in_rare_labels(table)
    faintest = len(table) / rows  # what a fit of one weight a column cannot tell from chance
    found = refine(partial(_measure, parts, np.hypot(hidden, faintest)), levels, TOLERANCE)
    noiseless = noiseless_columns(y, x, given) + noiseless_columns(x, y, given)
    if noiseless:
        warn(
            f"{noiseless[0]} is a function of the other side, with no noise that these rows can "
            "show. So the information may be infinite, and this value is only a lower bound. Drop "
            "that column, or add the noise with which it would be measured"
        )
        found = replace(found, converged=False)
    is_explained = bool(hidden or noiseless)  # a poor fit, by a warning of its own
    advice = (
        f"Raise max_effort. If that does not help, {rows} rows are too few for {len(table)} "
        "columns, or a column is almost a function of others"
    )
    if METHOD in found.methods.values():
        advice = (
            "Nearest neighbours found fine structure that the fits missed, and there may be more. "
            "Give more rows or fewer columns, or replace a periodic column by its phase"
        )
    return report(
        found, replace(TOLERANCE, poor_atol=np.inf) if is_explained else TOLERANCE, advice
    )


def _prepared(x: Any, y: Any, given: Any, rng: np.random.Generator) -> list[Side]:
    """The three sides, without what repeats, and with their rows in random order."""
    indexes = pandas_indexes({"x": x, "y": y, "given": given})
    x, y, given = read(x, "x"), read(y, "y"), [] if given is None else read(given, "given")
    n = len(x[0].values)
    for what, side in {"y": y, "given": given}.items():
        if side and len(side[0].values) != n:
            raise ValueError(
                f"x has {n} rows and {what} has {len(side[0].values)}; give rows in pairs"
            )
    warn_if_reordered(indexes, "take them from one frame, or use .reindex()")
    x, y, given = without_copied_columns(
        with_log_ratios(x, y), with_log_ratios(y, x), with_log_ratios(given, x + y)
    )
    if not x or not y:
        return [x, y, given]
    rows = rng.permutation(distinct_rows(x + y + given))
    return [take(side, rows) for side in (x, y, given)]


def _part(
    sign: int, x: Side, y: Side, learner: Learner, rng: np.random.Generator, top: float
) -> Part:
    """The term I(x; y), by the method that suits it. Only the integral takes `learner`."""
    counting = Part(sign, Comparison(Default(), lambda _, effort: counted(x, y)), [1.0])
    count = counting.fits.fit(1.0) if can_count(x, y) else None
    if count and (count.bias < EXACT or all(column.is_label for column in x + y)):
        return counting

    classifier = Comparison(Default(), lambda _, effort: classified(x, y, rng, effort))
    candidates = [Part(sign, classifier, levels_up_to(top))]
    if can_integrate(x, y):
        integral = Comparison(learner, partial(integrated, x, y, rng))
        candidates.append(Part(sign, integral, levels_of(learner, top)))
    # Both err by finding too little, so the one that finds more is nearer the truth.
    values = [part.fits.fit(part.efforts[0]).rows.mean() for part in candidates]
    if min(len(x), len(y)) > RESOLVED:  # a tie goes to the classifier, which can still gain
        values[0] *= 1 + SHORTFALL
    # A sparse count errs by finding too much, but is right if the numbers are codes in no order.
    if count and count.rows.mean() - MARGIN * count.bias > max(values):
        return counting
    best = candidates[np.argmax(values)]
    return best._replace(neighbours=by_neighbours(x, y), is_pair=len(x + y) == 2)


def _measure(parts: dict[str, Part], unseen: float, efforts: Efforts) -> Measurement:
    """The parts' sum. Its sampling error, and the `unseen` nats, fall only with more rows."""
    terms, errors, methods = np.zeros(()), {}, {}
    for name, (sign, fits, levels, neighbours, is_pair) in parts.items():
        effort = efforts[name]
        gaps = [np.mean(fits.fit(effort).rows - check.rows) for check in fits.checks(effort)]
        # On fixed rows more effort can overfit, and then an earlier fit stands.
        reached = [fits.fit(level) for level in levels if level <= effort]
        found = max(reached, key=lambda fit: fit.rows.mean())
        error = np.hypot(fits.fraction * np.linalg.norm(gaps), found.bias)
        if neighbours and (missed := shortfall(found, neighbours)):
            # Among more columns, the neighbours may miss as much again as the fit: two errors.
            found, error = neighbours, np.hypot(neighbours.bias, 0.0 if is_pair else missed / 2)
        terms = terms + sign * found.rows
        errors[name] = Error(0.0, error)
        methods[name] = found.method
    value = max(0.0, terms.mean())
    unlearned = SHORTFALL * value if "classifier" in methods.values() else 0.0
    errors["rows"] = Error(standard_error(terms), np.hypot(unseen, unlearned))
    return Measurement(value, errors, methods)


def _hidden_in_rare_labels(table: Side) -> float:
    """The nats that labels too rare to learn may hold: log(rows), times their frequency."""
    rare = {c.name: 1 - indicators(c).any(axis=1).mean() for c in table if c.is_label}
    name = max(rare, key=rare.__getitem__, default="")
    if not name or rare[name] <= FEW:
        return 0.0
    warn(
        f"{rare[name]:.0%} of the rows of {name} have a label too rare to learn from. Merge rare "
        "labels, drop an identifier, or convert numbers that were read as text"
    )
    return rare[name] * np.log(len(table[0].values))

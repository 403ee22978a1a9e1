"""Compositional data: parts of a whole, such as class probabilities and percentages.

They crowd into the corners of a simplex, a shape that ranks cannot undo and that a fit learns
badly. Their isometric log-ratios hold the same information, and fill a plain space.
"""

import numpy as np
from scipy import linalg, optimize

from ..common.precision import SINGLE
from .columns import Column, Side, is_discrete, normal_scores, stack
from .integral import gaussian_information

WHOLES = (1.0, 100.0)  # the sums of probabilities and of percentages
NEARLY = 0.99  # the largest sum, relative to the whole, if one part was left out; empirical


def with_log_ratios(side: Side, others: Side) -> Side:
    """The side with its compositions as log-ratios, if those are nearer linear in the `others`."""
    parts = _composition_among([c for c in side if not is_discrete(c) and c.values.min() >= 0])
    if len(parts) < 2:
        return side
    # A part that was rounded to zero counts as half the least one, as is usual.
    logs = np.log([np.maximum(c.values, c.values[c.values > 0].min() / 2) for c in parts])
    names = ", ".join(column.name for column in parts)
    ratios = [
        Column(f"log-ratio {i} of {names}", values, is_label=False)
        for i, values in enumerate(linalg.helmert(len(parts)) @ logs)
    ]
    as_given, as_ratios = (
        gaussian_information(normal_scores(stack(others)), normal_scores(stack(columns)))
        for columns in (parts[:-1], ratios)
    )
    used = {column.name for column in parts}
    rest = with_log_ratios([column for column in side if column.name not in used], others)
    return (ratios if as_ratios > as_given else parts) + rest


def _composition_among(columns: Side) -> Side:
    """The columns with a constant sum; or all and their remainder, if one is plainly missing."""
    if len(columns) < 2:
        return []
    values = stack(columns)
    weights, residual = optimize.nnls(values / values.max(axis=0), np.ones(len(values)))
    parts = [
        c for c, weight in zip(columns, weights, strict=True) if weight > max(residual, SINGLE)
    ]
    if parts:
        total = stack(parts).sum(axis=1)
        last_digits = sum(np.diff(np.unique(column.values)).min() for column in parts)
        if np.ptp(total) <= last_digits + SINGLE * total.max():
            return parts
    total = values.sum(axis=1)
    for whole in WHOLES:
        if NEARLY < total.max() / whole < 1 + SINGLE and np.ptp(total) > SINGLE * whole:
            return [*columns, Column("the remainder", whole - total, is_label=False)]
    return []

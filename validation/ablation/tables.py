"""The fixed suite for tables, on default settings. A trial's figures are in nats.

It holds every everyday table of black_box.py's benchmark, and one from each family of its
continuous tables, with as many rows as they have there.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import igref
from igref.tables.columns import Column, Side, indicators, normal_scores, standardised
from igref.tables.terms import Terms

from ablation.trial import Trial
from problems.tables import CONTINUOUS, EVERYDAY, MORE_EVERYDAY

CHEAPEST_FIRST = [
    "4 codes, relabelled",
    "the same 4 codes",
    "given the parity",
    "independent words",
    "each row five times",
    "independent counts",
    "40 codes, relabelled",
    "Gaussian pair",
    "2 far classes, as text",
    "zero-inflated",
    "zero-inflated, correlated",
    "noise of 0.001",
    "half-cube 1+1",
    "a parabola",
    "a label and a number a side",
    "5 near classes, 9 idle columns",
    "dense 25+25",
    "Student 5+5, 3 dof",
    "class probabilities",
    "uniform spiral 25+25",
    "independent 3+3",
    "given the group",
    "a sine",
    "given a common cause",
    "given a common cause, 2+2",
]


def problem(name: str) -> Callable[[int], Trial]:
    task = (CONTINUOUS | EVERYDAY | MORE_EVERYDAY)[name]

    def trial(seed: int) -> Trial:
        rng = np.random.default_rng(seed)
        table = task(rng, 10_000 if name in CONTINUOUS else 3000)
        mi = igref.mutual_information_from_samples(table.x, table.y, given=table.given, rng=rng)
        return Trial(abs(mi.value - table.truth), mi.error)

    return trial


PROBLEMS = {name: problem(name) for name in CHEAPEST_FIRST}


def never(*_: Any) -> bool:
    return False


def no_information(x: Side, *_: Any) -> Terms:
    return Terms(np.zeros(len(x[0].values)), 0.0, "none")


def plain_surprise(equals: np.ndarray, _: Any) -> tuple[np.ndarray, float]:
    return np.log(len(equals) / equals), 0.0


def all_raw(numbers: Side) -> set[str]:
    return {column.name for column in numbers}


def tied_target(column: Column, raw: set[str], _: Any) -> np.ndarray:
    return (standardised if column.name in raw else normal_scores)(column.values)


def of_labels(column: Column) -> np.ndarray:
    found = indicators(column)
    return found if column.is_label else found[:, :0]


def every_row(table: Side) -> np.ndarray:
    return np.arange(len(table[0].values))


REFINEMENTS: dict[str, dict[str, Any]] = {
    "Repeated rows count once": {"tables.from_samples.distinct_rows": every_row},
    "Counting": {"tables.from_samples.can_count": never},
    "Unseen cells": {"tables.counting._surprise": plain_surprise},
    "Bands of like cells": {"tables.counting.BAND": np.inf},
    "A margin for sparse counts": {"tables.from_samples.MARGIN": 0},
    "The integral": {"tables.from_samples.can_integrate": never},
    "The classifier": {"tables.from_samples.classified": no_information},
    "Spread ties": {"tables.integral._as_target": tied_target},
    "Raw tight columns": {"tables.integral.TIGHT": 0},
    "Normal scores": {
        "tables.integral._better_raw": all_raw,
        "tables.classifier.normal_scores": standardised,
    },
    "Compositions as log-ratios": {"tables.compositions.gaussian_information": lambda *_: 0.0},
    "The Gaussian fit's loss": {"tables.integral._gaussian_excess": lambda *_: 0.0},
    "Each side's norms": {"tables.classifier._norms": lambda scores: scores[:, :0]},
    "Indicators of frequent values": {"tables.classifier.indicators": of_labels},
    "The lasso": {"tables.classifier._shrink": lambda *_: None},
    "A near tie goes to the classifier": {"tables.from_samples.RESOLVED": np.inf},
}

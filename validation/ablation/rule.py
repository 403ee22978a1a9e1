"""Each refinement turned off in turn, on the fixed suite of its kind.

A suite is a module with `PROBLEMS`, from names to functions of a seed, cheapest first; and
`REFINEMENTS`, from names to the plain stand-ins that replace them, as the engine has no switches.
A refinement is needed if some problem then becomes wrong beyond its error, twice as far off at
equal time, or twice as slow. Among so many comparisons one may pass by luck, so a finding must
repeat on fresh seeds. The problem that README.md names is tried first, which saves hours.
"""

import importlib
import inspect
import pkgutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from ablation.trial import Trial

RESULTS = Path(__file__).with_name("README.md")
SEEDS = 2  # for a finding, and as many again to confirm it
FACTOR, ERRORS = 2, 4  # "twice", and "beyond its error"
MISSED = 0.05  # the fraction of a gradient's entries that may be beyond their errors
SHORTEST = 0.25  # seconds, below which times are not compared

StandIns = Mapping[str, Any]  # by their paths within igref


class Figures(NamedTuple):
    """Root mean squares over the seeds, and the least time: a first call may also find a truth."""

    off: float
    error: float
    missed: float
    seconds: float
    is_tolerance: bool

    def __str__(self) -> str:
        missed = f", {self.missed:.0%} of entries missed" if self.missed > MISSED else ""
        error = f" ± {self.error:.2g}" if self.error and not self.is_tolerance else ""
        return f"{self.off:.2g}{error}{missed}, {self.seconds:.1f} s"


def measure(problem: Callable[[int], Trial], first: int, stand_ins: StandIns) -> Figures:
    trials, seconds = [], []
    with ExitStack() as stack:
        for path, stand_in in stand_ins.items():
            stack.enter_context(mock.patch(f"igref.{path}", stand_in))
        for seed in range(first, first + SEEDS):
            start = time.process_time()
            trials.append(problem(seed))
            seconds.append(time.process_time() - start - trials[-1].uncounted)
    off, error, missed, *_ = np.sqrt(np.mean(np.square(trials), axis=0))
    return Figures(off, error, missed, min(seconds), trials[0].is_tolerance)


def loss(on: Figures, off: Figures) -> str:
    """What turning the refinement off has cost, if that is enough to keep it."""
    slower = max(off.seconds, SHORTEST) / max(on.seconds, SHORTEST)
    if off.off > ERRORS * off.error > 0 and on.off <= ERRORS * on.error:
        return f"over {ERRORS} tolerances short" if off.is_tolerance else "wrong beyond its error"
    if off.missed > MISSED >= on.missed:
        return "wrong in some entries"
    # An error falls like the root of the time. Being closer than claimed is luck.
    if off.off * np.sqrt(slower) > FACTOR * max(on.off, min(on.error, off.off)):
        return "twice as far off"
    return "twice as slow" if slower > FACTOR else ""


def spy(path: str, reached: set[str]) -> Any:
    """The object at `path`, which notes when it is called. A constant always counts as reached."""
    real = pkgutil.resolve_name(f"igref.{path}")
    if not inspect.isfunction(real):
        reached.add(path)
        return real

    def spying(*given: Any, **named: Any) -> Any:
        reached.add(path)
        return real(*given, **named)

    return spying


def ablation(name: str, seed: int, only: list[str] | None = None) -> Iterator[dict[str, Any]]:
    """For each refinement of the suite, a problem that needs it."""
    suite = importlib.import_module(f"ablation.{name}")
    paths = {path for stand_ins in suite.REFINEMENTS.values() for path in stand_ins}

    @cache
    def as_it_is(problem: str, first: int) -> tuple[Figures, set[str]]:
        reached: set[str] = set()
        spies = {path: spy(path, reached) for path in paths}
        return measure(suite.PROBLEMS[problem], first, spies), reached

    def finding(problem: str, stand_ins: StandIns) -> dict[str, str] | None:
        for first in (seed, seed + SEEDS):
            on, reached = as_it_is(problem, first)
            if reached.isdisjoint(stand_ins):
                return None
            off = measure(suite.PROBLEMS[problem], first, stand_ins)
            if not loss(on, off):
                return None
        return {"needed by": problem, "on": f"{on}", "off": f"{off}", "is": loss(on, off)}

    unneeded = {"needed by": "no problem", "on": "", "off": "", "is": ""}
    results = RESULTS.read_text(encoding="utf-8")
    for refinement in only or suite.REFINEMENTS:
        named = [
            problem for problem in suite.PROBLEMS if f"| {refinement} | {problem} |" in results
        ]
        problems = dict.fromkeys([*named, *suite.PROBLEMS])
        findings = (finding(problem, suite.REFINEMENTS[refinement]) for problem in problems)
        yield {"refinement": refinement, **next(filter(None, findings), unneeded)}

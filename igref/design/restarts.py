"""Several runs under one callback and one clock, and the choice of the best."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from ..common.runtime import one_thread
from .ascent import Ascent
from .history import History
from .jobs import run_jobs
from .monitor import Monitor, Stop
from .run import CUT_SHORT, Run, run_up_to

Ranking = Callable[[np.ndarray], float]
Ranked = tuple[Run, float | None]  # a run, and the value at its end if that has been estimated


def best_run(
    ascent: Ascent,
    starts: Sequence[np.ndarray],
    runs: Sequence[Callable[[Monitor], Run]],
    ranking: Ranking | None,
    monitor: Monitor,
    executor: Executor | None,
) -> Run:
    """The best of the `runs`. If they were cut short, its `.stopped` says by what.

    A callback cannot follow a run to another process. So the first run stays here, and the steps of
    the others are shown as each ends. It then sees the same steps with an executor as without.
    """
    local = int(monitor.callback is not None) if executor else len(runs)
    remote = replace(monitor, callback=None)
    jobs = [
        partial(_attempt, run, monitor if i < local else remote, ranking, start, optional=i > 0)
        for i, (run, start) in enumerate(zip(runs, starts, strict=True))
    ]
    results: list[Ranked] = []

    def is_last(result: Ranked) -> bool:
        if len(results) >= local and monitor.callback is not None:
            result = _shown(ascent, starts[len(results)], result, monitor)
        results.append(result)
        # At the deadline each worker stops by itself, and its progress is worth collecting.
        return result[0].stopped in ("interrupted", "callback")

    finished, cut = run_jobs(jobs, executor, "starts", is_last, local)
    results += finished[len(results) :]
    reasons = [found.stopped for found, _ in results if found.stopped in CUT_SHORT]
    stopped = "callback" if "callback" in reasons else "interrupted" if cut else None
    begun = [result for result in results if result[0].history]
    if ranking and len(begun) > 1 and stopped != "interrupted":
        with suppress(KeyboardInterrupt):
            begun = [(each, ranking(each.eta) if value is None else value) for each, value in begun]
    unstarted = Run(starts[0], History(), "interrupted"), None
    best, _ = max(begun, key=lambda r: -np.inf if r[1] is None else r[1], default=unstarted)
    return best._replace(stopped=stopped or next(iter(reasons), best.stopped))


@one_thread()
def _attempt(
    run: Callable[[Monitor], Run],
    monitor: Monitor,
    ranking: Ranking | None,
    start: np.ndarray,
    optional: bool,
) -> Ranked:
    """One run, ranked unless it was cut short. An `optional` one never begins past the deadline."""
    if optional and monitor.is_late():
        return Run(start, History(), "time"), None
    found = run(monitor)
    if ranking is None or found.stopped in CUT_SHORT:
        return found, None
    try:
        return found, ranking(found.eta)
    except KeyboardInterrupt:
        return found._replace(stopped="interrupted"), None


def _shown(ascent: Ascent, start: np.ndarray, result: Ranked, monitor: Monitor) -> Ranked:
    """The result of a finished run, once the callback has seen it: up to where that stops it."""
    history = result[0].history
    for count, step in enumerate(deepcopy(history), 1):
        try:
            monitor.show(step)
        except Stop:
            return run_up_to(ascent, start, History(history[:count]), "callback"), None
    return result

"""Independent runs, in turn or on the user's executor."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any, TypeVar

import numpy as np

from ..common.runtime import progress
from ..model.dag import DAG

T = TypeVar("T")
UNNAMED_FUNCTION = "a lambda or a local function", "define it with def at the top level of a module"
UNNAMED_LAW = "a law of a local class, as make_distribution's are", "give it as stats.gamma(2) is"


def streams(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """One random stream for each job, so that no result depends on who runs it, or when."""
    return [np.random.default_rng(seed) for seed in rng.integers(2**63, size=count)]


def check_sendable(executor: Executor | None, dag: DAG, others: Mapping[str, Any]) -> None:
    """Refuse what a process pool cannot send: pickle knows a function only by its name."""
    if not isinstance(executor, ProcessPoolExecutor):
        return
    for name, node in dag._nodes.items():
        _check_pickles(node.noise, f"node {name!r}", *UNNAMED_LAW)
        _check_pickles(node, f"node {name!r}", *UNNAMED_FUNCTION)
    for what, thing in others.items():
        _check_pickles(thing, what, *UNNAMED_FUNCTION)


def _check_pickles(thing: Any, what: str, culprit: str, remedy: str) -> None:
    try:
        pickle.dumps(thing)
    except (pickle.PicklingError, AttributeError, TypeError) as cause:
        raise ValueError(
            f"{what} holds {culprit}, which a ProcessPoolExecutor cannot pickle; {remedy}, or use "
            "a ThreadPoolExecutor or Dask's executor"
        ) from cause


def run_jobs(
    jobs: Sequence[Callable[[], T]],
    executor: Executor | None,
    label: str,
    is_last: Callable[[T], bool],
    local: int = 0,
) -> tuple[list[T], bool]:
    """The results in order, and whether Ctrl-C or one that `is_last` cut them short.

    The first `local` jobs run in this thread, while the executor works on the others.
    """
    results: list[T] = []
    local = local if executor else len(jobs)
    futures = [executor.submit(job) for job in jobs[local:]] if executor else []
    try:
        for result in progress([*jobs[:local], *(future.result for future in futures)], label):
            results.append(result())
            if is_last(results[-1]):
                return results, True
    except KeyboardInterrupt:
        later = futures[max(len(results) - local, 0) :]
        return results + [f.result() for f in later if f.done() and not f.exception()], True
    finally:
        for future in futures:
            future.cancel()
    return results, False

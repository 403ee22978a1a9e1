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
    """A process pool sends its jobs by pickle, which knows a function only by its name."""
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
    interrupted: Callable[[T], bool],
) -> tuple[list[T], bool]:
    """The results in order, and whether Ctrl-C cut them short."""
    results: list[T] = []
    futures = [executor.submit(job) for job in jobs] if executor else []
    try:
        for result in progress([future.result for future in futures] or jobs, label):
            results.append(result())
            if interrupted(results[-1]):
                return results, True
    except KeyboardInterrupt:
        later = futures[len(results) :]
        return results + [f.result() for f in later if f.done() and not f.exception()], True
    finally:
        for future in futures:
            future.cancel()
    return results, False

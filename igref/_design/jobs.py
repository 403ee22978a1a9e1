"""Independent runs, in turn or on the user's executor."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TypeVar

import numpy as np

from .._runtime import progress

T = TypeVar("T")


def streams(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """One random stream for each job, so that no result depends on who runs it, or when."""
    return [np.random.default_rng(seed) for seed in rng.integers(2**63, size=count)]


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

"""How long work meets its surroundings: threads, progress bars and warnings."""

import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
_lock = threading.Lock()
_limits: list[Any] = []  # one entry for each call in progress


class AccuracyWarning(UserWarning):
    """The result may mean less than it seems to. The message says why, and what to do.

    Examples
    --------
    To stop a program at the first result that may be wrong:

    >>> import warnings, igref
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", igref.AccuracyWarning)
    """


def warn(message: str) -> None:
    """Issue an AccuracyWarning at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("igref.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread: faster on small matrices, and the same bits on any worker."""
    with _lock:
        _limits.append(None if _limits else threadpool_limits(1))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()


def progress(items: Iterable[T], label: str) -> Iterable[T]:
    """A progress bar on a terminal or in a notebook, once the work has taken a second."""
    if not ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())):
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, delay=1, leave=False)

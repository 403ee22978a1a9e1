"""Running a user's command on one model file, within limits of time and output."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from ..._model.files import MAX_BYTES, decode, write_text
from .._judging.reply import BadReply, find_answer, last_line
from .shell import fill

ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def workers(jobs: int, stop: threading.Event) -> Iterator[ThreadPoolExecutor]:
    """Threads to run commands in. However the block ends, it sets `stop` and waits for them.

    A command leads its own session, so a signal to this process does not reach it. The signal
    becomes an exception instead. Only the main thread gets that, so it never cuts a cleanup short.
    """
    replaced = []
    if threading.current_thread() is threading.main_thread():
        replaced = [each for each in ENDING_SIGNALS if signal.getsignal(each) == signal.SIG_DFL]
    pool = ThreadPoolExecutor(jobs)
    try:
        for number in replaced:
            signal.signal(number, _exit)
        yield pool
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        for number in replaced:
            signal.signal(number, signal.SIG_DFL)


def _exit(number: int, frame: Any) -> NoReturn:
    raise SystemExit(128 + number)  # As a shell reports an end by a signal.


def run_command(
    command: str,
    timeout: float,
    name: str,
    model: dict[str, Any],
    stop: threading.Event | None = None,
) -> Any:
    """The answer that the shell command prints. The model file is alone in a fresh folder."""
    # Files take the output, as a pipe would stay open for as long as any stray child lived.
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        tempfile.TemporaryFile() as out,
        tempfile.TemporaryFile() as err,
    ):
        path = Path(folder, f"{name}.json")
        write_text(path, json.dumps(model))
        process = subprocess.Popen(
            fill(command, str(path)),
            shell=True,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            start_new_session=True,
        )
        deadline = time.monotonic() + timeout
        try:
            while process.returncode is None:
                if stop is not None and stop.is_set():
                    raise BadReply("the check was cancelled")
                if time.monotonic() > deadline:
                    raise BadReply(f"timed out after {timeout:g} s; raise --timeout if it is slow")
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.1)
                if max(os.fstat(file.fileno()).st_size for file in (out, err)) > MAX_BYTES:
                    raise BadReply(f"printed more than the limit of {MAX_BYTES // 2**20} MiB")
        finally:
            _end_with_children(process)
        out.seek(0)
        err.seek(0)
        printed, complaint = (decode(file.read(MAX_BYTES), "replace") for file in (out, err))
    if process.returncode:
        said = last_line(complaint) or last_line(printed)
        raise BadReply(f"crashed with exit status {process.returncode}{said}")
    return find_answer(printed)


def _end_with_children(process: subprocess.Popen[bytes]) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)  # Its own group: it leads a new session.
    process.wait()

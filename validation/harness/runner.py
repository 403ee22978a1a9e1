"""Run the scripts, here or in a pool of processes, and report on them."""

import argparse
import importlib
import io
import json
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import AbstractContextManager
from dataclasses import asdict
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import igref

from .checks import Run, print_row
from .reports import FORMAT, UNFINISHED, Record, write, write_junit, write_record

Script = Callable[[Run], None]


def skewed(skew: float) -> AbstractContextManager[Any]:
    """The planted fault: within this context, the engine's VJP is 1 + skew times too large."""
    engine = sys.modules["igref.estimate.gradient.pathwise"]
    honest = engine.make_vjp

    def make_vjp(f: Any, x: Any) -> Any:
        backward, value = honest(f, x)
        return lambda v: (1 + skew) * backward(v), value

    return mock.patch.object(engine, "make_vjp", make_vjp)


def plain(value: Any) -> Any:
    """An array or a NumPy number for JSON. A complex one becomes its two parts."""
    if np.iscomplexobj(value):
        return {"real": np.real(value), "imag": np.imag(value)}
    return value.tolist()


def execute(name: str, args: argparse.Namespace, script: Script | None = None) -> Record:
    """Run one script, save its figure, and return its record. A crash is a failed check."""
    run = Run(name, args.full, np.random.default_rng(args.seed))
    start, cpu_start = time.perf_counter(), time.process_time()
    with skewed(args.skew), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", igref.AccuracyWarning)
        try:
            (script or importlib.import_module(name).validate)(run)
        except (Exception, SystemExit) as error:
            traceback.print_exc()
            run.check(f"crashed with {error!r}", 1, 0)
    record = {
        "format": FORMAT,
        "name": name,
        "full": run.full,
        "passed": run.passed,
        "finished": True,
        "seconds": time.perf_counter() - start,
        "cpu_seconds": time.process_time() - cpu_start,
        "warnings": [str(warning.message) for warning in caught],
        "numbers": json.loads(json.dumps(run.numbers, default=plain)),
        "seed": args.seed,
        "checks": [{**asdict(check), "passed": check.passed} for check in run.checks],
    }
    run.figure.savefig(png := io.BytesIO(), format="png", dpi=100)
    write(args.out / f"{name}.png", png.getvalue())
    return record


def follow_parent() -> None:
    """Make a worker end when the runner does, even if that is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the runner's to handle
    threading.Thread(target=wait, daemon=True).start()


def records_as_they_come(args: argparse.Namespace, script: Script | None) -> Iterator[Record]:
    jobs = min(args.jobs, len(args.names))
    if jobs == 1:
        yield from (execute(name, args, script) for name in args.names)
        return
    with ProcessPoolExecutor(jobs, initializer=follow_parent) as pool:
        try:
            for future in as_completed([pool.submit(execute, name, args) for name in args.names]):
                yield future.result()
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.terminate()  # or the pool would first run every script that is left
            raise


def run_all(args: argparse.Namespace, script: Script | None) -> bool:
    """Run the scripts of `args.names`, write the reports, and say whether all passed."""
    print(f"validating {Path(igref.__file__).parent}", file=sys.stderr)
    print_row("script", "check", "value", "limit", "verdict")
    records = {}
    for record in records_as_they_come(args, script):
        name, verdict = record["name"], "passed" if record["passed"] else "FAILED"
        records[name] = record
        write_record(args.out, name, {**record, **UNFINISHED})
        print(f"{name}: {verdict} in {record['seconds']:.0f} s\n", end="", flush=True)

    passed = sum(record["passed"] for record in records.values())
    print(f"\nvalidation: {passed} passed, {len(records) - passed} failed", flush=True)
    for name, record in records.items():
        write_record(args.out, name, record)
    write_junit(args.out, args.names, records)
    return passed == len(args.names)

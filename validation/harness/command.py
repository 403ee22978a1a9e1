"""The command line, of the whole validation and of a script that runs alone."""

import argparse
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .groups import GROUPS, SCRIPTS, expand, listing
from .reports import withdraw

DEFAULT_OUT = Path("validation-results")


def parse(alone: str | None) -> argparse.Namespace:
    """The arguments, with the scripts to run as `names`."""
    options = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    options.add_argument("--full", action="store_true", help="the paper's sizes, and its recipe")
    options.add_argument("--seed", type=int, default=0, help="other draws and random systems")
    options.add_argument("--out", type=Path, default=DEFAULT_OUT, help="the reports' folder")
    options.add_argument(
        "--skew", type=float, default=0.0, help="plant a fault: scale every gradient by 1 + SKEW"
    )
    if alone:
        options.set_defaults(jobs=1, list=False)
    else:
        options.prog = "python -m validation"
        groups = ", ".join(GROUPS)
        options.add_argument("names", nargs="*", metavar="NAME", help=f"a script, or {groups}")
        options.add_argument("--list", action="store_true", help="name the scripts, by group")
        options.add_argument(
            "--jobs", type=int, default=min(os.cpu_count() or 1, 4), help="scripts at a time"
        )
    args = options.parse_intermixed_args()
    if args.seed < 0 or args.jobs < 1:
        options.error("--seed must be 0 or more, and --jobs 1 or more")
    args.names = [alone] if alone else expand(args.names)
    for name in args.names:
        if not alone and name not in SCRIPTS:
            options.error(f"unknown script or group {name!r}; --list names them all")
    return args


def out_of_a_wrong_call() -> Path:
    options = argparse.ArgumentParser(add_help=False)
    options.add_argument("--out", type=Path, nargs="?")
    return options.parse_known_args()[0].out or DEFAULT_OUT


def withdraw_or_exit(out: Path, names: list[str]) -> None:
    try:
        withdraw(out, names)
    except OSError as error:
        print(f"validation: cannot write to {out} ({error}); give another --out", file=sys.stderr)
        sys.exit(2)


def begin(alone: str | None) -> argparse.Namespace:
    """Read the arguments, and withdraw the reports that this run is to replace."""
    try:
        args = parse(alone)
    except SystemExit as stop:
        if stop.code:  # a wrong call, which may have meant any script
            withdraw_or_exit(out_of_a_wrong_call(), [alone] if alone else SCRIPTS)
        raise
    if args.list:
        print(listing(), end="")
        sys.exit(0)
    withdraw_or_exit(args.out, args.names)
    return args


def main(script: Callable[[Any], None] | None = None) -> None:
    """Run this script alone, or else those that the command line names, and exit."""
    args = begin(alone=Path(sys.argv[0]).stem if script else None)
    try:
        from .runner import run_all  # only now, since it imports igref

        passed = run_all(args, script)
    except KeyboardInterrupt:
        print("validation: interrupted, so the reports say that it failed", file=sys.stderr)
        sys.exit(128 + signal.SIGINT)
    sys.exit(0 if passed else 1)

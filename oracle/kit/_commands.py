"""The commands `export` and `check`."""

import argparse
import json
import sys
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import ModelError
from .._files import decode, read_bytes, write_text
from .._solve import solve
from ._cases import FAMILIES, cases
from ._check import examine
from ._process import run_command
from ._reply import BadReply, find_answer
from ._stages import staged_vectors
from ._verdict import RTOL


def add_commands(subparsers: Any) -> None:
    """Add both commands to argparse's subparsers. `args.handler(args)` gives the exit code."""
    about = "write the conformance cases, their answers and the staged vectors"
    export = subparsers.add_parser("export", help=about, description=about)
    export.add_argument("folder", metavar="DIR", type=Path, help="gets models/, answers/, stages/")
    export.set_defaults(handler=_export)

    about = "judge another implementation on the conformance cases"
    check = subparsers.add_parser("check", help=about, description=about)
    check.set_defaults(handler=_check)
    source = check.add_mutually_exclusive_group(required=True)
    source.add_argument("--run", metavar="'COMMAND {}'", help="prints the answer to the file {}")
    source.add_argument("--answers", metavar="DIR", type=Path, help="holds CASE.json for each case")
    add = check.add_argument
    add("--rtol", type=float, default=RTOL, help="relative error allowed (default: %(default)s)")
    add("--timeout", type=float, default=120.0, help="seconds for a case (default: %(default)s)")
    add("--json", metavar="FILE", type=Path, help="also write the report as JSON")
    add("--junit", metavar="FILE", type=Path, help="also write the report as JUnit XML")

    for parser, default in [(export, "all"), (check, "linear, or with --answers those answered")]:
        parser.add_argument(
            "--family",
            action="append",
            choices=[*FAMILIES, "all"],
            help=f"may be repeated (default: {default})",
        )
        parser.add_argument("--seed", type=int, default=0, help="draws fresh cases (default: 0)")


def _export(args: argparse.Namespace) -> int:
    models, staged = cases(args.family or "all", args.seed), staged_vectors()
    for name, model in models.items():
        write_text(args.folder / "models" / f"{name}.json", json.dumps(model) + "\n")
        write_text(args.folder / "answers" / f"{name}.json", solve(model).to_json() + "\n")
    for name, stages in staged.items():
        write_text(args.folder / "stages" / f"{name}.json", json.dumps(stages) + "\n")
    _show(f"Wrote {len(models)} models, their answers and {len(staged)} stages to {args.folder}")
    return 0


def _check(args: argparse.Namespace) -> int:
    if args.answers is None:
        if "{}" not in args.run:
            raise ModelError("--run needs {} where the model file's path goes: 'python mine.py {}'")
        if not args.timeout > 0:
            raise ModelError(f"--timeout must be above 0 seconds, not {args.timeout}")
        ask, present = partial(run_command, args.run, args.timeout), []
    else:
        if not args.answers.is_dir():
            raise ModelError(f"--answers needs a folder, and {args.answers} is none")
        ask = partial(_read_answer, args.answers)
        present = [family for family in FAMILIES if any(args.answers.glob(f"{family}_*.json"))]
    for path in filter(None, [args.json, args.junit]):  # Fail now, not after a long run.
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            raise ModelError(f"{path} is a folder; name a file for the report")
    report = examine(cases(args.family or present or "linear", args.seed), ask, args.rtol)
    _show(str(report))
    for path, render in [(args.json, report.to_json), (args.junit, report.to_junit)]:
        if path:
            write_text(path, render() + "\n")
    return 0 if report.passed else 1


def _read_answer(folder: Path, name: str, model: dict[str, Any]) -> Any:
    try:
        return find_answer(decode(read_bytes(folder / f"{name}.json"), "replace"))
    except FileNotFoundError:
        raise BadReply(f"no such file in {folder}; is --seed that of the export?") from None
    except (OSError, ModelError) as error:
        raise BadReply(str(error)) from None


def _show(text: str) -> None:
    """Print, even if the console's encoding lacks a character that an implementation used."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))

"""The commands `export` and `check`."""

import argparse
import json
import sys
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..._model.errors import ModelError
from ..._model.files import decode, read_bytes, write_text
from .._cases.draw import Cases
from .._cases.families import FAMILIES, FIRST_FAMILIES, case_named, cases, left_out
from .._cases.stages import first_stages, staged_vectors
from .._judging.check import examine
from .._judging.reply import BadReply, find_answer
from .._judging.truth import as_case, true_answer
from .._tolerance import RTOL
from .process import run_command, workers
from .shell import join

TIMEOUT = 120.0
# What a plain call covers never changes, or an upgrade would fail a port that passed.
RUN_FAMILIES = ("linear", "linear-corners")
EXPORT_FAMILIES = (*FIRST_FAMILIES, "linear-corners", "nonlinear-corners")


def add_commands(subparsers: Any) -> None:
    """Add the commands `export` and `check` to a command line.

    Parameters
    ----------
    subparsers
        What `argparse.ArgumentParser.add_subparsers` returns.

    Returns
    -------
    None
        After parsing, `args.handler(args)` runs the command and gives its exit status.

    Examples
    --------
    >>> import argparse
    >>> from oracle import kit
    >>> parser = argparse.ArgumentParser()
    >>> kit.add_commands(parser.add_subparsers())
    >>> parser.parse_args(["check", "--run", "python mine.py {}"]).rtol
    0.05
    """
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
    add("--timeout", type=float, default=TIMEOUT, help="seconds for a case (default: %(default)s)")
    add("--strict", action="store_true", help="a skip or a missing gradient fails its case")
    add(
        "--min-pass",
        metavar="SHARE",
        type=float,
        default=1.0,
        help="fraction of the answered cases that must be within rtol; a crash or a named slip "
        "still fails the run (default: 1)",
    )
    add("--jobs", metavar="N", type=int, default=1, help="cases at a time (default: %(default)s)")
    add("--json", metavar="FILE", type=Path, help="also write the report as JSON")
    add("--junit", metavar="FILE", type=Path, help="also write the report as JUnit XML")
    add(
        "--case",
        metavar="NAME",
        action="append",
        help="only this case, whatever --family and --seed say; may be repeated",
    )

    for parser, default in [
        (
            export,
            f"all but {' and '.join(name for name in FAMILIES if name not in EXPORT_FAMILIES)}",
        ),
        (check, f"{' and '.join(RUN_FAMILIES)}, or with --answers those answered"),
    ]:
        parser.add_argument(
            "--family",
            action="append",
            choices=[*FAMILIES, "all"],
            help=f"may be repeated (default: {default})",
        )
        parser.add_argument("--seed", type=int, default=0, help="draws fresh cases (default: 0)")


def _export(args: argparse.Namespace) -> int:
    families = args.family or EXPORT_FAMILIES
    models = cases(families, args.seed)
    staged = staged_vectors() if {"nonlinear-internal", "all"} & set(families) else first_stages()
    for name, model in models.items():
        answer = true_answer(as_case(name, model))
        write_text(args.folder / "models" / f"{name}.json", json.dumps(model) + "\n")
        write_text(args.folder / "answers" / f"{name}.json", answer.to_json() + "\n")
    for name, stages in staged.items():
        write_text(args.folder / "stages" / f"{name}.json", json.dumps(stages) + "\n")
    _show(f"Wrote {len(models)} models, their answers and {len(staged)} stages to {args.folder}")
    return 0


def _check(args: argparse.Namespace) -> int:
    _refuse_wrong_call(args)
    models, stop = _chosen_cases(args), threading.Event()
    if args.answers is None:
        ask = partial(run_command, args.run, args.timeout, stop=stop)
    else:
        ask = partial(_read_answer, args.answers)
    with workers(args.jobs, stop) as pool:
        report = examine(models, ask, args.rtol, args.strict, args.min_pass, pool.map)
    if not args.case:
        report = replace(report, left_out=left_out(models))
    _show(str(replace(report, command=_rerun_command(args))))
    for path, render in [(args.json, report.to_json), (args.junit, report.to_junit)]:
        if path:
            write_text(path, render() + "\n")
    return 0 if report.passed else 1


def _refuse_wrong_call(args: argparse.Namespace) -> None:
    if args.answers is None:
        if "{}" not in args.run:
            raise ModelError("--run needs {} where the model file's path goes: 'python mine.py {}'")
        if not args.timeout > 0:
            raise ModelError(f"--timeout must be above 0 seconds, not {args.timeout}")
    elif not args.answers.is_dir():
        raise ModelError(f"--answers needs a folder, and {args.answers} is none")
    if args.jobs < 1:
        raise ModelError(f"--jobs must be 1 or more, not {args.jobs}")
    for path in filter(None, [args.json, args.junit]):  # Fail now, not after a long run.
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            raise ModelError(f"{path} is a folder; name a file for the report")


def _chosen_cases(args: argparse.Namespace) -> Cases:
    if args.case:
        return {name: case_named(name) for name in args.case}
    if args.answers is None:
        return cases(args.family or RUN_FAMILIES, args.seed)
    present = [family for family in FAMILIES if any(args.answers.glob(f"{family}_*.json"))]
    if not args.family:
        return cases(present or "linear", args.seed)
    if "all" not in args.family:
        return cases(args.family, args.seed)
    # An export need not hold the later families, and its answers must still pass.
    chosen = {*FIRST_FAMILIES, *present, *args.family} - {"all"}
    if absent := [family for family in FAMILIES if family not in chosen]:
        _show(f"Not judged, as {args.answers} has no file of them: {', '.join(absent)}")
    return cases(chosen, args.seed)


def _rerun_command(args: argparse.Namespace) -> str:
    """This call, with the options that bear on the verdict of a single case."""
    source = ["--run", args.run] if args.answers is None else ["--answers", str(args.answers)]
    words = ["igref", "check", *source]
    if args.rtol != RTOL:
        words += ["--rtol", str(args.rtol)]
    if args.timeout != TIMEOUT:
        words += ["--timeout", str(args.timeout)]
    if args.strict:
        words.append("--strict")
    return join(words)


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

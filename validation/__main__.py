"""Run the validation scripts: all, or those named. Exit 1 if any check falls short."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))  # the scripts import their neighbours as they do when run alone

from _harness import Run, execute_named, parser, report, write  # noqa: E402

NAMES = sorted({path.stem for path in HERE.glob("[!_]*.py")} - {"benchmark", "torch_recipe"})


def junit(runs: list[Run]) -> bytes:
    failures = sum(not run.passed for run in runs)
    suite = ElementTree.Element(
        "testsuite", name="validation", tests=str(len(runs)), failures=str(failures)
    )
    for run in runs:
        case = ElementTree.SubElement(
            suite, "testcase", classname="validation", name=run.name, time=f"{run.seconds:.1f}"
        )
        if not run.passed:
            short = [f"{c.label}: {c.value:g} > {c.limit:g}" for c in run.checks if not c.passed]
            ElementTree.SubElement(case, "failure", message="; ".join(short) or "no checks")
    return ElementTree.tostring(suite, encoding="utf-8", xml_declaration=True)


def main() -> int:
    options = parser(__doc__)
    options.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    options.add_argument(
        "--jobs", type=int, default=min(os.cpu_count() or 1, 4), help="scripts at a time"
    )
    args = options.parse_args()
    for name in set(args.names) - set(NAMES):
        options.error(f"unknown script {name!r}; choose from {', '.join(NAMES)}")
    if args.seed < 0 or args.jobs < 1:
        options.error("--seed must be 0 or more, and --jobs 1 or more")
    names = args.names or NAMES
    with ProcessPoolExecutor(args.jobs) as pool:
        each = pool.map if min(args.jobs, len(names)) > 1 else map
        runs = list(each(partial(execute_named, args), names))
    write(args.out / "junit.xml", junit(runs))
    return report(runs)


if __name__ == "__main__":
    sys.exit(main())

"""The command line: `igref demo`, `solve`, `export` and `check`."""

import argparse
import json
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

import oracle
import oracle.kit

from ..checks.size import TooLarge
from ..common.runtime import progress
from ..estimate.gradient.estimator import information_gradient
from ..scores.network import DSM
from . import demo
from .model_file import from_model
from .routes import ROUTES

INTERRUPTED = 130  # the shell's exit status for Ctrl-C


def run(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exit 0 is success, 1 a failed check, and 2 a wrong call or bad input."""
    try:
        args = _parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            return args.handler(args)
    except (ValueError, OSError) as error:
        print("igref:", *str(error).split(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return INTERRUPTED


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="igref", description="Information gradients of stochastic DAGs.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    show = commands.add_parser("demo", help="the paper's two systems, beside the truth")
    show.add_argument("--output", type=Path, default="igref-demo.png", help="the PNG to write")
    show.set_defaults(handler=_run_demo)

    solve = commands.add_parser("solve", help="print a model file's answer as JSON")
    solve.add_argument("model", metavar="MODEL.json")
    solve.add_argument("--by", choices=ROUTES, default="engine", help="default: engine")
    solve.set_defaults(handler=_run_solve)

    for command in (show, solve):
        command.add_argument("--seed", type=seed, default=0, help="default: 0")
    oracle.kit.add_commands(commands)
    return parser


def seed(text: str) -> int:
    if int(text) < 0:
        raise argparse.ArgumentTypeError("give a whole number from 0 up")
    return int(text)


def _run_solve(args: argparse.Namespace) -> int:
    try:
        print(ROUTES[args.by](args.model, args.seed).to_json())
    except (oracle.Unsupported, TooLarge) as reason:
        print(json.dumps({"format": "igref-answer/1", "unsupported": str(reason)}))
    return 0


def _run_demo(args: argparse.Namespace) -> int:
    if not args.output.parent.is_dir() or args.output.is_dir():
        raise ValueError(f"--output {args.output} must name a file in a folder that exists")
    rng, sweeps = np.random.default_rng(args.seed), []
    for title, system, name, reach, points in [
        ("multipath DAG", oracle.systems.multipath, "eta1", 2, (-2, 0, 1)),
        ("multipath DAG", oracle.systems.multipath, "eta2", 2, (-2, 0, 1)),
        ("tanh channel", oracle.systems.tanh_channel, "eta", 3, (-2, -1, -0.5, 0.5, 1, 2, 3)),
    ]:
        rows = []
        for at in progress(points, title):
            model = system(**{name: at})
            g = information_gradient(*from_model(model), scores=DSM(), rng=rng, max_effort=1)
            rows.append((at, g.value[name], g.error[name], _truth(model, name)))
        curve = [(at, _truth(system(**{name: at}), name)) for at in np.linspace(-reach, reach, 61)]
        sweeps.append(demo.Sweep(title, name, np.array(rows), np.array(curve)))
    print(demo.report(sweeps))
    demo.save_figure(sweeps, args.output)
    print(f"Wrote {args.output}")
    return 0


def _truth(model: dict, name: str) -> float:
    return (oracle.solve(model).gradient or {})[name]

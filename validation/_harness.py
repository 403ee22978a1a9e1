"""What every validation script shares: a seed, checks, a figure and a record of the numbers."""

import argparse
import importlib
import io
import json
import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import igref
import oracle


@dataclass(frozen=True)
class Check:
    label: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.limit)  # NaN fails


@dataclass
class Run:
    name: str
    full: bool
    rng: np.random.Generator
    checks: list[Check] = field(default_factory=list)
    numbers: dict[str, Any] = field(default_factory=dict)
    figure: Figure = field(default_factory=lambda: Figure(layout="constrained"))
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0

    @property
    def passed(self) -> bool:
        return bool(self.checks) and all(check.passed for check in self.checks)

    def check(self, label: str, value: Any, limit: float) -> None:
        """The verdict is that `value` is at most `limit`."""
        self.checks.append(Check(label, float(value), limit))

    def check_gradient(self, label: str, estimate: Any, truth: Any, rtol: float) -> None:
        self.check(f"{label}: relative error", relative_error(estimate, truth), rtol)

    def axes(self, count: int = 1) -> Any:
        self.figure.set_size_inches(4.8 * count, 3.7)
        return self.figure.subplots(1, count)


def flat(values: Any) -> np.ndarray:
    return np.hstack(
        [*map(np.ravel, values.values())] if isinstance(values, Mapping) else [np.ravel(values)]
    )


def relative_error(estimate: Any, truth: Any) -> float:
    return float(np.linalg.norm(flat(estimate) - flat(truth)) / np.linalg.norm(flat(truth)))


def truth(model: Mapping[str, Any], params: Mapping[str, Any] | None = None) -> Any:
    """The oracle's answer, at other parameters if they are given."""
    return oracle.solve({**model, "params": {**model["params"], **(params or {})}})


def model(
    params: Mapping[str, Any], *nodes: Mapping[str, Any], a: Any = "X", b: Any = "Y"
) -> dict[str, Any]:
    query = {"a": [a] if isinstance(a, str) else a, "b": [b] if isinstance(b, str) else b}
    return {"format": "igref-model/1", "params": params, "nodes": list(nodes), "query": query}


def node(
    name: str, std: Any = 1.0, dim: int = 1, activation: str = "identity", **inputs: Any
) -> dict[str, Any]:
    """A node of a model file. Its parents and their weights are the keywords."""
    entry = {"name": name, "dim": dim, "inputs": inputs, "activation": activation}
    return entry if std is None else {**entry, "noise": {"std": std}}


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--full", action="store_true", help="the paper's sizes, and its recipe")
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--out", type=Path, default="validation-results", help="a folder")
    options.add_argument(
        "--skew", type=float, default=0.0, help="plant a fault: scale every gradient by 1 + SKEW"
    )
    return options


def execute(name: str, script: Callable[[Run], None], args: argparse.Namespace) -> Run:
    """Run one script, and write its figure and numbers. A crash is a failed check."""
    run, start = Run(name, args.full, np.random.default_rng(args.seed)), time.perf_counter()
    engine = sys.modules["igref.method.pullback"]
    honest = engine.make_vjp

    def skewed(f: Any, x: Any) -> Any:
        backward, value = honest(f, x)
        return lambda v: (1 + args.skew) * backward(v), value

    vars(engine)["make_vjp"] = skewed
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", igref.AccuracyWarning)
        try:
            script(run)
        except Exception as error:
            traceback.print_exc()
            run.check(f"crashed with {error!r}", 1, 0)
        finally:
            vars(engine)["make_vjp"] = honest
    run.seconds, run.warnings = time.perf_counter() - start, [str(w.message) for w in caught]

    record = {
        "format": "igref-validation/1",
        **{
            key: getattr(run, key)
            for key in ("name", "full", "passed", "seconds", "warnings", "numbers")
        },
        "seed": args.seed,
        "checks": [{**asdict(check), "passed": check.passed} for check in run.checks],
    }
    text = json.dumps(record, indent=1, default=plain)
    write(args.out / f"{name}.json", text.encode())
    run.figure.savefig(png := io.BytesIO(), format="png", dpi=100)
    write(args.out / f"{name}.png", png.getvalue())
    return run


def plain(value: Any) -> Any:
    """An array or a NumPy number for JSON. A complex one becomes its two parts."""
    if np.iscomplexobj(value):
        return {"real": np.real(value), "imag": np.imag(value)}
    return value.tolist()


def execute_named(args: argparse.Namespace, name: str) -> Run:
    run = execute(name, importlib.import_module(name).validate, args)
    print(f"{name}: {run.seconds:.0f} s", file=sys.stderr)
    return run


def write(path: Path, content: bytes) -> None:
    """The whole file or nothing."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_bytes(content)
    draft.replace(path)


def report(runs: Sequence[Run]) -> int:
    """Print the table, and return the exit status."""
    rows = [("script", "check", "value", "limit", "verdict")] + [
        (run.name, c.label, f"{c.value:.2g}", f"{c.limit:g}", "pass" if c.passed else "FAIL")
        for run in runs
        for c in run.checks
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    passed = sum(run.passed for run in runs)
    print(f"\nvalidation: {passed} passed, {len(runs) - passed} failed")
    return int(passed < len(runs))


def main(script: Callable[[Run], None]) -> None:
    """Run one script alone."""
    args = parser(sys.modules["__main__"].__doc__).parse_args()
    sys.exit(report([execute(Path(sys.argv[0]).stem, script, args)]))

"""What a script is given: a seed, checks that print their verdicts, numbers and a figure."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure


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

    @property
    def passed(self) -> bool:
        return bool(self.checks) and all(check.passed for check in self.checks)

    def check(self, label: str, value: Any, limit: float) -> None:
        """The verdict is that `value` is at most `limit`."""
        check = Check(label, float(value), limit)
        self.checks.append(check)
        verdict = "pass" if check.passed else "FAIL"
        print_row(self.name, label, f"{check.value:.2g}", f"{limit:g}", verdict)

    def check_gradient(self, label: str, estimate: Any, truth: Any, rtol: float) -> None:
        self.check(f"{label}: relative error", relative_error(estimate, truth), rtol)

    def check_sweep(
        self, label: str, at: Any, value: Any, error: Any, truth: Any, rtol: float
    ) -> None:
        """Record a gradient at several points, and check its relative error over them all."""
        self.record_sweep(label, at, value, truth, error=error)
        self.check_gradient(label, value, truth, rtol)

    def record_sweep(self, label: str, at: Any, value: Any, truth: Any, **more: Any) -> None:
        off = relative_error(value, truth)
        self.numbers[label] = dict(at=at, value=value, **more, truth=truth, relative_error=off)

    def axes(self, count: int = 1) -> Any:
        self.figure.set_size_inches(4.8 * count, 3.7)
        return self.figure.subplots(1, count)


def flat(values: Any) -> np.ndarray:
    return np.hstack(
        [*map(np.ravel, values.values())] if isinstance(values, Mapping) else [np.ravel(values)]
    )


def relative_error(estimate: Any, truth: Any) -> float:
    return float(np.linalg.norm(flat(estimate) - flat(truth)) / np.linalg.norm(flat(truth)))


def print_row(script: str, check: str, value: str, limit: str, verdict: str) -> None:
    """Print a row at once, in one write, so that rows of scripts run side by side stay whole."""
    print(f"{script:22}  {check:64}  {value:8}  {limit:6}  {verdict}\n", end="", flush=True)

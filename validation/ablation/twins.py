"""The fixed suite for calibration: twins fitted to 20,000 outputs, with default settings.

A trial is off by its distance from maximum likelihood, in per cent of the bounds' widths, as in the
benchmark. The distance from the truth is mostly the data's own, and would hide any refinement.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from harness.checks import flat

import autograd.numpy as anp
import numpy as np

import igref
from igref.twin.divergence import bias_of_scores
from oracle.likelihood import fit_channel

from ablation.rule import ERRORS
from ablation.trial import Trial
from calibration import Setting, linear, scalar

Make = Callable[[np.random.Generator], Setting]


def channel(f: Any, real: dict[str, float], bounds: dict[str, Any]) -> Make:
    """Y = f(X) + N(0, 0.15²), from a start in the middle of the bounds."""
    dag, start = igref.DAG(), {name: np.mean(ends) for name, ends in bounds.items()}
    dag.source("X", igref.Normal(std=1.0))
    dag.node("Y", f, ["X"], igref.Normal(std=0.15))

    def make(rng: np.random.Generator) -> Setting:
        y = dag.sample(real, 20_000, rng=rng)["Y"]
        return Setting(dag, start, y, bounds, real, partial(fit_channel, f, 0.15, real, y, bounds))

    return make


def problem(make: Make, **options: Any) -> Callable[[int], Trial]:
    def trial(seed: int) -> Trial:
        rng = np.random.default_rng(seed)
        twin = make(rng)
        fit = igref.calibrate(twin.dag, twin.start, twin.y, bounds=twin.bounds, rng=rng, **options)
        percent = np.ptp(list(twin.bounds.values()), axis=1) / 100
        start = time.process_time()
        likeliest = twin.likeliest()
        seconds = time.process_time() - start
        off = np.linalg.norm((flat(fit.params) - flat(likeliest.params)) / percent)
        missed = np.abs(flat(fit.params) - flat(twin.real)) > ERRORS * flat(fit.error)
        return Trial(float(off), error=0.0, missed=float(missed.mean()), uncounted=seconds)

    return trial


OFFSET = channel(lambda p, x: anp.tanh(2 * x + p["b"]), {"b": 0.3}, {"b": (-1.0, 1.0)})
WIDE_BOUNDS = channel(
    lambda p, x: p["a"] * anp.tanh(p["g"] * x + p["b"]),
    {"g": 1.0, "b": 0.3, "a": 1.0},
    {"g": (0.2, 10.0), "b": (-3.0, 3.0), "a": (0.1, 20.0)},
)
LOOSE_BOUNDS = channel(lambda p, x: anp.tanh(p["g"] * x), {"g": 1.4}, {"g": (0.01, 100.0)})
PROBLEMS: dict[str, Callable[[int], Trial]] = {
    "an offset that weighs two modes": problem(OFFSET),
    "bounds over four decades": problem(LOOSE_BOUNDS),
    "wide bounds": problem(WIDE_BOUNDS),
    "a tanh channel": problem(scalar),
    "a tanh channel, the paper's form": problem(scalar, method="paper"),
    "a linear DAG": problem(linear, output=["Y1", "Y2", "Y3"]),
}


def unbiased(*given: Any) -> Any:
    found = bias_of_scores(*given)
    return found._replace(hyvarinen=0 * found.hyvarinen)


# Without this, a poor descent would give way to the moments, and they would be what is measured.
UNVETTED = {"twin.calibrate._vetted": lambda fit, found: fit}
REFINEMENTS: dict[str, dict[str, Any]] = {
    "Three blurs": {"twin.calibrate.BLURS": (0.2,), **UNVETTED},
    "The networks' bias taken off": {"twin.divergence.bias_of_scores": unbiased, **UNVETTED},
}

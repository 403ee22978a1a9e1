"""Calibrate twins from 20,000 outputs, beside maximum likelihood. No gradient of MI takes part."""

from functools import partial
from typing import Any, NamedTuple

from harness import main
from harness.checks import Run, flat
from harness.models import model, node

import autograd.numpy as anp
import numpy as np

import igref
from igref import Normal
from oracle import likelihood


class Setting(NamedTuple):
    """A twin, and the outputs `y` of the `real` system."""

    dag: igref.DAG
    start: dict[str, Any]
    y: np.ndarray
    bounds: dict[str, Any]
    real: dict[str, Any]
    likeliest: Any = None  # a function that gives the fit by maximum likelihood


def amplifier(p: Any, x: Any) -> Any:
    return anp.tanh(p["gain"] * x + p["offset"])


def scalar(rng: np.random.Generator) -> Setting:
    dag = igref.DAG()
    dag.source("X", Normal(std=1.0))
    dag.node("Y", amplifier, ["X"], Normal(std="noise"))
    real, start = (
        {"gain": 1.4, "offset": 0.3, "noise": 0.35},
        {"gain": 0.6, "offset": 0.0, "noise": 0.7},
    )
    bounds = {"gain": (0.3, 3), "offset": (-1.5, 1.5), "noise": (0.1, 1)}
    y = dag.sample(real, 20_000, rng=rng)["Y"]
    likeliest = partial(likelihood.fit_channel, amplifier, "noise", start, y, bounds)
    return Setting(dag, start, y, bounds, real, likeliest)


def linear(rng: np.random.Generator) -> Setting:
    real, start = {"a": 1.0, "b": 0.5, "c": 1.3}, dict.fromkeys("abc", 0.8)
    outputs = [node("Y1", 0.5, X="a"), node("Y2", 0.5, X="b"), node("Y3", 0.5, Y1="c", Y2=1.0)]
    system, bounds = model(start, node("X"), *outputs), dict.fromkeys("abc", (0.1, 2))
    system["query"]["b"] = names = ["Y1", "Y2", "Y3"]
    dag = igref.from_model(system)[0]
    values = dag.sample(real, 20_000, rng=rng)
    y = np.hstack([values[name] for name in names])
    likeliest = partial(likelihood.fit_linear, system, y, bounds, names)
    return Setting(dag, start, y, bounds, real, likeliest)


def validate(run: Run) -> None:
    beyond = []
    for ax, make, output in zip(
        run.axes(2), (scalar, linear), ("Y", ["Y1", "Y2", "Y3"]), strict=True
    ):
        apart: dict[str, list[float]] = {"hyvarinen": [], "moments": []} | (
            {"paper": []} if run.full else {}
        )
        sizes, alarms = [], 0
        for _ in range(6 if run.full else 1):
            dag, start, y, bounds, real, likeliest = make(run.rng)
            best, widths = likeliest(), np.ptp(list(bounds.values()), axis=1)
            for method in apart:
                fit = igref.calibrate(
                    dag, start, y, output=output, bounds=bounds, method=method, rng=run.rng
                )
                apart[method] += list(np.abs(flat(fit.params) - flat(best.params)) / widths)
                beyond += list(np.abs(flat(fit.params) - flat(real)) > 4 * flat(fit.error))
                sizes += list(flat(fit.error) / widths)
                alarms += fit.misfit or not fit.identifiable or fit.method != method
        for method, shares in apart.items():
            summary = dict(rms=np.sqrt(np.mean(np.square(shares))), worst=max(shares))
            run.numbers[f"{make.__name__}, {method}"] = summary
        worst = max(map(max, apart.values()))
        run.check(f"{make.__name__}: widths from the likelihood's", worst, 0.03)
        run.check(f"{make.__name__}: largest error bar, in widths", max(sizes), 0.05)
        run.check(f"{make.__name__}: false alarms and fallbacks", alarms, 0)
        fit.plot(ax).set_title(make.__name__)
    run.check("share of entries beyond 4 errors", np.mean(beyond), 0.05)


if __name__ == "__main__":
    main(validate)

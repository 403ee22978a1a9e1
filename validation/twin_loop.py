"""The whole loop: calibrate a twin, maximise on it, and measure the gain on the real system.

The real amplifier has an offset that the first twin knows nothing of. The design is a bias and a
drive for its input.
"""

from typing import Any

from harness import main
from harness.checks import Run

import autograd.numpy as anp
import numpy as np

import igref
import oracle
from igref import MI, Normal

REAL = {"gain": 1.6, "offset": 0.8, "noise": 0.3}


def amplifier(p: Any, x: Any) -> Any:
    return anp.tanh(p["gain"] * (p["drive"] * x + p["bias"]) + p["offset"])


def real_value(p: Any) -> float:
    return oracle.channel_mi(lambda x: amplifier({**p, **REAL}, x), REAL["noise"]).value


def validate(run: Run) -> None:
    dag = igref.DAG()
    dag.source("X", Normal(std=1.0))
    dag.node("Y", amplifier, ["X"], Normal(std="noise"))
    twin = {"gain": 0.6, "offset": 0.0, "noise": 0.5, "drive": 0.5, "bias": 0.0}
    observed = dag.sample(twin | REAL, 20_000, rng=run.rng)["Y"]
    bounds = {"gain": (0.3, 3), "offset": (-1.5, 1.5), "noise": (0.1, 1)}
    fit = igref.calibrate(dag, twin, observed, output="Y", bounds=bounds, rng=run.rng)

    def design(params: Any) -> igref.Optimum:
        budget = igref.Ball(1.0, names=["drive", "bias"])
        return igref.maximize(
            dag, params, MI("X", "Y"), constraint=budget, fixed=bounds, rng=run.rng
        )

    designs = {"uncalibrated twin": design(twin), "calibrated twin": design(fit.params)}
    gains = {label: real_value(best.params) - real_value(twin) for label, best in designs.items()}
    circle = [{"drive": np.cos(a), "bias": np.sin(a)} for a in np.linspace(-1, 0, 41)]
    possible = max(map(real_value, circle)) - real_value(twin)
    run.check(
        "calibrated design: nats short of the real optimum",
        possible - gains["calibrated twin"],
        0.002,
    )
    run.check(
        "uncalibrated gain / calibrated gain",
        gains["uncalibrated twin"] / gains["calibrated twin"],
        0.9,
    )
    derivative = oracle.finite_difference(real_value, {"drive": 0.5, "bias": 0.0}).value
    found = igref.information_gradient(dag, twin | REAL, MI("X", "Y"), rng=run.rng).value
    run.check_gradient(
        "the design's gradient", {name: found[name] for name in derivative}, derivative, 0.003
    )
    run.numbers.update(gains, possible=possible, fitted=fit.params, error=fit.error)

    left, right = run.axes(2)
    fit.plot(left)
    right.bar(list(gains), list(gains.values()))
    right.axhline(possible, color="black", label="the real optimum")
    right.set(xlabel="designed on", ylabel="gain on the real system (nats)")
    right.margins(y=0.2)
    right.legend()


if __name__ == "__main__":
    main(validate)

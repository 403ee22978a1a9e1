"""MI values of nonlinear systems by default, and with networks by both integrals."""

from typing import Any

from harness import main
from harness.checks import Run
from harness.models import truth

import numpy as np

import igref
from oracle import systems


def validate(run: Run) -> None:
    cases = {  # each with the parameter whose zero blocks the signal
        "tanh, η = 3": (systems.tanh_channel(3.0), "eta"),
        "tanh, η = 0.5": (systems.tanh_channel(0.5), "eta"),
    }
    if run.full:
        cases |= {
            "tanh, std 0.1": (systems.tanh_channel(1.0, 0.1), "eta"),
            "cascade": (systems.tanh_cascade(), "a"),
            "16-QAM": (systems.constellation(systems.qam(16), 0.05**0.5), "points"),
            "8 mixed": (systems.mixed_tanh(), "eta"),
        }
    ax = run.axes()
    for i, (label, (system, gate)) in enumerate(cases.items()):
        dag, params, objective = igref.from_model(system)
        blocked, true = params | {gate: 0 * params[gate]}, truth(system).mi
        networks: dict[str, Any] = {"scores": igref.DSM(), "rng": run.rng}
        routes = {
            "default": igref.mutual_information(dag, params, objective, rng=run.rng),
            "Fisher integral": igref.mutual_information(dag, params, objective, **networks),
            "path integral": igref.path_integral(dag, blocked, params, objective, **networks),
        }
        for j, (route, mi) in enumerate(routes.items()):
            run.check(f"{label}, {route}: nats off", abs(mi.value - true), 0.003)
            run.numbers[f"{label}, {route}"] = dict(value=mi.value, error=mi.error, truth=true)
            ax.errorbar(
                i + 0.2 * (j - 1),
                mi.value - true,
                mi.error,
                fmt=f"C{j}o",
                capsize=3,
                label=route * (i == 0),
            )
    loud = systems.linear_cascade(np.exp(20) * 2**0.5)
    mi = igref.mutual_information(*igref.from_model(loud), rng=run.rng)
    run.check("a linear channel of 20 nats: nats off", abs(mi.value - truth(loud).mi), 0.05)
    ax.axhline(0, color="black", label="truth")
    ax.set_xticks(range(len(cases)), cases, rotation=30)
    ax.set(xlabel="system", ylabel="estimate − truth (nats)")
    ax.legend()


if __name__ == "__main__":
    main(validate)

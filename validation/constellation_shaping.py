"""Sixteen free points at 10 dB, from a random start. They must reach 3.225 bits."""

from harness import main
from harness.checks import Run
from harness.judges import ascent

import numpy as np

import igref
import oracle
from oracle import systems

STD = 0.05**0.5


def validate(run: Run) -> None:
    system = igref.from_model(systems.constellation(run.rng.standard_normal((16, 2)), STD))
    best = igref.maximize(*system, constraint=igref.Ball(power=16.0), rng=run.rng)
    left, right = run.axes(2)
    bits = np.log(2)  # the best constellation known carries 3.235 bits
    ascent(
        run,
        left,
        "16 points",
        best,
        lambda p: oracle.constellation_mi(p["points"], STD).value,
        3.235 * bits,
        0.01 * bits,
    )
    right.plot(*systems.qam(16).T, "+", color="0.6", label="16-QAM")
    right.plot(*best.params["points"].T, "o", label="shaped")
    right.set(
        xlabel="in-phase (RMS amplitudes)", ylabel="quadrature (RMS amplitudes)", aspect="equal"
    )
    right.legend(loc="upper left", bbox_to_anchor=(1, 1))


if __name__ == "__main__":
    main(validate)

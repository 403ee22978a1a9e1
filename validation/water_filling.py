"""A MIMO precoder under a power budget, on a random channel, against water-filling."""

from harness import main
from harness.checks import Run
from harness.judges import ascent
from harness.models import model, node, truth

import igref
from oracle import classical


def validate(run: Run) -> None:
    dim = 4 if run.full else 2
    channel, start = run.rng.standard_normal((2, dim, dim))
    precoded = node("U", None, dim, X="F")
    link = model({"F": 0.3 * start}, node("X", dim=dim), precoded, node("Y", dim=dim, U=channel))
    best = igref.maximize(*igref.from_model(link), constraint=igref.Ball(3.0), rng=run.rng)
    optimum = classical.water_filling(channel, 3.0)
    ascent(run, run.axes(), "precoder", best, lambda p: truth(link, p).mi, optimum, 1e-3)


if __name__ == "__main__":
    main(validate)

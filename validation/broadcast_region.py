"""Superposition coding on the Gaussian broadcast channel: the strong user decodes both layers."""

from harness import main
from harness.checks import Run
from harness.judges import check_rate_gradient, region
from harness.models import model, node

import igref
from igref import MI
from oracle import classical


def validate(run: Run) -> None:
    layers = [node("U"), node("V"), node("X", None, U="weak", V="strong")]
    receivers = [node("Y1", 0.7, X=1.0), node("Y2", 1.0, X=1.0)]
    channel = model({"weak": 1.0, "strong": 1.0}, *layers, *receivers, a="U", b="Y2")
    dag, params, _ = igref.from_model(channel)
    rates = [MI("V", "Y1", given="U"), MI("U", "Y2")]
    found = igref.rate_region(dag, params, rates, constraint=igref.Ball(2.0), rng=run.rng)
    region(
        run,
        run.axes(),
        "broadcast",
        found,
        lambda w: classical.broadcast_support(w, [1, 1], 2.0, [0.7, 1]),
    )
    check_rate_gradient(run, channel)


if __name__ == "__main__":
    main(validate)

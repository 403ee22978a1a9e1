"""The Gaussian MAC under a sum-power budget: the paper's curve beside the true region."""

from typing import Any

from harness import main
from harness.checks import Run
from harness.judges import check_rate_gradient, region
from harness.models import model, node

import igref
from igref import MI
from oracle import classical

RATES, SUM_RATE = [MI("X1", "Y", "X2"), MI("X2", "Y", "X1")], MI(["X1", "X2"], "Y")


def mac(gains: tuple[float, float]) -> dict[str, Any]:
    """The amplitudes are tuned, since a square root of a power has no derivative at zero."""
    senders = [node("X1"), node("X2"), node("U", None, X1="a1"), node("V", None, X2="a2")]
    channel = model({"a1": 1.0, "a2": 1.0}, *senders, node("Y", U=gains[0], V=gains[1]))
    return channel | {"query": {"a": ["X1"], "b": ["Y"], "given": ["X2"]}}


def validate(run: Run) -> None:
    def trace(
        ax: Any, label: str, gains: tuple[float, float], support: Any, **options: Any
    ) -> None:
        dag, params, _ = igref.from_model(mac(gains))
        found = igref.rate_region(
            dag, params, RATES, constraint=igref.Ball(2.0), rng=run.rng, **options
        )
        region(run, ax, label, found, lambda weights: support(weights, gains, 2.0))

    left, right = run.axes(2) if run.full else (run.axes(), None)
    few = None if run.full else [[w, 1 - w] for w in (0.2, 0.38, 0.5, 0.62, 0.8)]
    trace(left, "the paper's curve", (1, 1), classical.mac_curve_support, weights=few)
    ends = None if run.full else [[1, 0], [0, 1]]
    trace(left, "with the sum rate", (1, 1), classical.mac_support, sum_rate=SUM_RATE, weights=ends)
    if run.full:
        trace(right, "unequal gains", (1, 0.5), classical.mac_support, sum_rate=SUM_RATE)
    check_rate_gradient(run, mac((1, 0.5)))


if __name__ == "__main__":
    main(validate)

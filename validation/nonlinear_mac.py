"""A MAC with saturating senders, Y = tanh(a₁X₁) + tanh(a₂X₂) + N(0, 0.5²), against quadrature."""

from harness import main
from harness.checks import Run
from harness.judges import check_rate_gradient, region
from harness.models import model, node

import numpy as np

import igref
import oracle
from igref import MI


def corners(a1: float, a2: float) -> list[list[float]]:
    r1, r2, both = (
        r.value for r in oracle.mac_mi(lambda x1, x2: np.tanh(a1 * x1) + np.tanh(a2 * x2), 0.5)
    )
    return [[r1, both - r1], [both - r2, r2]]


def validate(run: Run) -> None:
    senders = [node(f"U{i}", None, 1, "tanh", **{f"X{i}": f"a{i}"}) for i in (1, 2)]
    nodes = [node("X1"), node("X2"), *senders, node("Y", 0.5, U1=1.0, U2=1.0)]
    channel = model({"a1": 0.7, "a2": 0.7}, *nodes, a=["X1", "X2"])
    dag, params, sum_rate = igref.from_model(channel)
    rates = [MI("X1", "Y", "X2"), MI("X2", "Y", "X1")]
    found = igref.rate_region(
        dag, params, rates, sum_rate=sum_rate, constraint=igref.Ball(1.0), rng=run.rng
    )
    angles = np.linspace(0, np.pi / 2, 41)  # more power never hurts here, so spend it all
    true = np.vstack([corners(np.cos(angle), np.sin(angle)) for angle in angles])
    region(run, run.axes(), "nonlinear MAC", found, lambda weights: (true @ weights).max())
    check_rate_gradient(run, channel)


if __name__ == "__main__":
    main(validate)

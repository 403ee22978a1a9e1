"""The paper's nonlinear channel, Y = tanh(ηX) + N(0, 0.25): its information and its gradient."""

import numpy as np
from _harness import Run, main, truth
from _shared import sweep

import igref
from oracle import systems


def validate(run: Run) -> None:
    left, right = run.axes(2)
    points, dense = np.linspace(-3, 3, 7), np.linspace(-3, 3, 61)
    sweep(run, right, systems.tanh_channel(), "eta", points)

    channels = [systems.tanh_channel(eta) for eta in points[::2]]
    found = [igref.mutual_information(*igref.from_model(m), rng=run.rng) for m in channels]
    values, errors = [mi.value for mi in found], [mi.error for mi in found]
    run.check(
        "MI: nats off", np.abs(np.subtract(values, [truth(m).mi for m in channels])).max(), 0.003
    )
    left.plot(dense, [truth(systems.tanh_channel(eta)).mi for eta in dense], "k", label="truth")
    left.errorbar(
        points[::2], values, errors, fmt="o", fillstyle="none", capsize=3, label="Fisher integral"
    )
    left.set(xlabel="eta", ylabel="I(X;Y) (nats)")
    left.legend()


if __name__ == "__main__":
    main(validate)

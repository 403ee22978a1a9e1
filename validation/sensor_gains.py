"""The gains of 100 noisy sensors that saturate, whose signals add up in two channels.

The sensors share a total power, and each has a peak of its own. They start with equal gains, and
some of their signals then cancel. The oracle confirms the gain.
"""

from harness import main
from harness.checks import Run
from harness.judges import check_gain

import numpy as np

import igref

from problems.applications import sensor_network

SENSORS, TOTAL, PEAK = 100, 25.0, 0.5


def validate(run: Run) -> None:
    equal = {"gains": np.full(SENSORS, np.sqrt(TOTAL / SENSORS))}
    network = sensor_network(run.rng, SENSORS)._replace(params=equal)
    limits = [igref.Ball(TOTAL), igref.Cost(lambda p: p["gains"] ** 2, PEAK)]
    best = igref.maximize(*network.system, constraint=limits, rng=run.rng)

    before, after = check_gain(run, network, best, at_least=0.5)
    powers = best.params["gains"] ** 2
    run.check("total power over its limit", powers.sum() - TOTAL, 1e-6)
    run.check("total power left unused, as a fraction", 1 - powers.sum() / TOTAL, 0.01)
    run.check("largest power over the peak", powers.max() - PEAK, 1e-6)

    left, right = run.axes(2)
    left.bar(range(SENSORS), np.sort(powers)[::-1], 1.0, label=f"chosen: {after:.2f} nats")
    left.axhline(TOTAL / SENSORS, color="black", label=f"equal gains: {before:.2f} nats")
    left.set(xlabel="sensor, by its power", ylabel="power")
    left.legend()
    best.plot(right).axhline(after - before, color="black", label="the oracle's gain")
    right.legend()


if __name__ == "__main__":
    main(validate)

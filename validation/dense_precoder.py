"""A 16 × 16 precoder before saturating amplifiers, Y = H tanh(FX) + Z, under a power limit.

Posterior sampling confirms that the answer is stationary, and measures its gain over the design
that water-filling gives for linear amplifiers.
"""

from typing import Any

from harness import main
from harness.checks import Run
from harness.models import model, node, water_filling_precoder

import numpy as np
from scipy import special

import igref
import oracle

DIM, POWER, STD = 16, 16.0, 0.5


def validate(run: Run) -> None:
    channel = run.rng.standard_normal((DIM, DIM)) / np.sqrt(DIM)
    linear = water_filling_precoder(channel, POWER, STD)
    nodes = node("X", dim=DIM), node("U", None, DIM, "tanh", X="F"), node("Y", STD, DIM, U=channel)
    link = model({"F": linear}, *nodes)

    def gradient_at(precoder: np.ndarray, rtol: float = 0.06) -> Any:
        return (oracle.simulate({**link, "params": {"F": precoder}}, run.rng, rtol).gradient or {})[
            "F"
        ]

    def along_the_sphere(gradient: np.ndarray, precoder: np.ndarray) -> float:
        tangent = gradient - precoder * np.sum(gradient * precoder) / np.sum(precoder**2)
        return float(np.linalg.norm(tangent) / np.linalg.norm(gradient))

    best = igref.maximize(*igref.from_model(link), constraint=igref.Ball(POWER), rng=run.rng)
    answer, at_start = best.params["F"], gradient_at(linear)
    run.check_gradient(
        "the first gradient's length",
        np.linalg.norm(best.history[0].gradient["F"]),
        np.linalg.norm(at_start),
        0.03,
    )
    before, after = (
        along_the_sphere(at_start, linear),
        along_the_sphere(gradient_at(answer, 0.03), answer),
    )
    run.check("the projected gradient at the answer, as a share of the whole", after, 0.06)

    # F and FQ are the same design for an orthogonal Q, so integrate to the nearest such copy.
    left, _, right = np.linalg.svd(answer.T @ linear)
    move, (points, weights) = answer @ left @ right - linear, special.roots_sh_legendre(3)
    gain = weights @ [np.sum(gradient_at(linear + t * move) * move) for t in points]
    run.check("nats short of a gain of 0.01 over water-filling", 0.01 - gain, 0)
    run.check("error of the progress, nats", abs(best.history[-1].progress - gain), 0.03)
    run.numbers.update(
        gain=gain,
        progress=best.history[-1].progress,
        before=before,
        after=after,
        steps=len(best.history),
    )
    ax = best.plot(run.axes())
    ax.axhline(gain, color="black", label="the gain by posterior sampling")
    ax.legend()


if __name__ == "__main__":
    main(validate)

"""Sixteen points shaped for Rician fading that the receiver does not know, from 16-QAM.

Y = (1 + H)X + noise. The scattered part H blurs a point in proportion to its amplitude, so the
outer points need more room than a square grid gives them. The oracle confirms the gain.
"""

from typing import Any

from harness import main
from harness.checks import Run

import numpy as np

import igref
import oracle

from problems.standard import QAM, Standard, point, times

# The stds of each part of H and of the noise: a K-factor of 11 dB, at 20 dB.
SCATTER, STD = 0.2, 0.07


def faded(p: Any, x: Any, h: Any) -> Any:
    return times(np.array([1.0, 0.0]) + SCATTER * h, point(p, x))


def spread(p: Any, x: Any) -> np.ndarray:
    """The std of Y given X. HX is then Gaussian noise too, which spares the oracle a grid on H."""
    return np.hypot(STD, SCATTER * np.linalg.norm(point(p, x), axis=1, keepdims=True))


def validate(run: Run) -> None:
    numbers = {"x": np.arange(16.0)[:, None]}
    link = Standard(faded, {"points": QAM}, {**numbers, "h": 2}, STD)
    best = igref.maximize(*link.system, constraint=igref.Ball(16.0), rng=run.rng)
    before: Any = oracle.solve_function(point, link.params, numbers, "x", std=spread, rng=run.rng)
    # The oracle aims at a relative error in the gradient too, and that in the points is now small.
    after: Any = oracle.solve_function(
        lambda p, x: p["gain"] * point(best.params, x),
        {"gain": 1.0},
        numbers,
        "x",
        std=lambda p, x: spread(best.params, x),
        rng=run.rng,
    )

    gain, first = after.mi - before.mi, best.history[0].gradient
    run.check_gradient("the first gradient", first, before.gradient, 0.05)
    run.check("nats short of a gain of 0.15 over 16-QAM", 0.15 - gain, 0)
    run.check("error of the progress, nats", abs(best.history[-1].progress - gain), 0.03)
    run.numbers.update(points=best.params["points"], gain=gain, qam=before.mi)

    *panels, right = run.axes(3)
    designs = {"16-QAM": (link.params, before), "shaped": (best.params, after)}
    for ax, (label, (params, answer)) in zip(panels, designs.items(), strict=True):
        sample = link.system[0].sample(params, 4000, rng=run.rng)
        ax.scatter(*sample["Y"].T, 2, sample["x"][:, 0], cmap="tab20")
        ax.plot(*params["points"].T, "k+")
        ax.set(title=f"{label}: {answer.mi:.2f} nats", xlabel="in-phase", ylabel="quadrature")
        ax.set(xlim=(-2.6, 2.6), ylim=(-2.6, 2.6), aspect="equal")
    best.plot(right).axhline(gain, color="black", label="the oracle's gain")
    right.legend()


if __name__ == "__main__":
    main(validate)

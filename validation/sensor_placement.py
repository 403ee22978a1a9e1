"""Where to put three sensors, to learn most about the place X of an emitter in the plane.

Each reads the logarithm of the intensity, with noise. They start in a row beside the likely places,
where they cannot tell one side of the row from the other. The oracle confirms the gain.
"""

from typing import Any

from harness import main
from harness.checks import Run

import autograd.numpy as anp
import numpy as np

import igref

from problems.standard import Standard

STD = 0.3


def readings(p: Any, x: Any) -> Any:
    """An inverse-square law over a background, for sensors a little above the plane."""
    squares = (x[:, :1] - p["places"][:, 0]) ** 2 + (x[:, 1:] - p["places"][:, 1]) ** 2
    return anp.log(0.1 + 1 / (0.3 + squares))


def validate(run: Run) -> None:
    row = np.array([[-1.5, -1.5], [0.0, -1.5], [1.5, -1.5]])
    field = Standard(readings, {"places": row}, {"x": 2}, STD)
    best = igref.maximize(*field.system, tolerance=1e-3, rng=run.rng)
    before: Any = field.truth(rng=run.rng)
    after, _ = field.value(best.params, rng=run.rng)

    gain, first = after - before.mi, best.history[0].gradient
    run.check_gradient("the first gradient", first, before.gradient, 0.05)
    run.check("nats short of a gain of 0.6 over the row", 0.6 - gain, 0)
    run.check("error of the progress, nats", abs(best.history[-1].progress - gain), 0.03)
    run.numbers.update(places=best.params["places"], gain=gain, row=before.mi)

    left, right = run.axes(2)
    tracks = np.array([step.params["places"] for step in best.history])
    left.plot(*run.rng.standard_normal((2, 1000)), ".", color="0.8", label="likely places")
    left.plot(tracks[..., 0], tracks[..., 1], "C0")
    left.plot(*row.T, "C0x", label=f"start: {before.mi:.2f} nats")
    left.plot(*best.params["places"].T, "C3o", label=f"chosen: {after:.2f} nats")
    left.set(xlabel="east", ylabel="north", xlim=(-3, 3), ylim=(-3, 3), aspect="equal")
    left.legend(loc="upper center", fontsize="small")
    best.plot(right).axhline(gain, color="black", label="the oracle's gain")
    right.legend()


if __name__ == "__main__":
    main(validate)

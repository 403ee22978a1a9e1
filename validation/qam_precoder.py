"""A precoder for two streams of 16-QAM, Y = HFX + noise, against the water-filling one.

Water-filling is best for Gaussian inputs. It sends one stream on each of the channel's modes, and
16-QAM then carries at most 4 bits on the strong one. The ascent puts both streams on it. The oracle
confirms the gain.
"""

from typing import Any

from harness import main
from harness.checks import Run
from harness.models import water_filling_precoder

import autograd.numpy as anp
import numpy as np

import igref
from oracle import classical

from problems.standard import Standard, symbols

CHANNEL, POWER, VAR = np.array([[2.0, 1.0], [1.0, 1.0]]), 2.0, 0.1


def received(p: Any, x: Any) -> Any:
    """Complex vectors are rows (Re, Im), since the oracle takes real ones."""
    re, im = anp.dot(CHANNEL, p["re"]).T, anp.dot(CHANNEL, p["im"]).T
    return anp.dot(x, anp.vstack([anp.hstack([re, im]), anp.hstack([-im, re])]))


def validate(run: Run) -> None:
    start, qam = {"re": np.eye(2), "im": np.zeros((2, 2))}, symbols([-3, -1, 1, 3], 4) / np.sqrt(2)
    link = Standard(received, start, {"x": qam}, np.sqrt(VAR / 2))
    best = igref.maximize(*link.system, constraint=igref.Ball(POWER), rng=run.rng)
    filled = {"re": water_filling_precoder(CHANNEL, POWER, np.sqrt(VAR)), "im": np.zeros((2, 2))}
    designs = {"water-filling": filled, "ascent": best.params}
    plain: Any = link.truth(rng=run.rng)
    mi: Any = {
        label: link.truth(params, rng=run.rng, rtol=0.02).mi for label, params in designs.items()
    }

    gain, capacity = (
        mi["ascent"] - mi["water-filling"],
        classical.complex_water_filling(CHANNEL, POWER, VAR),
    )
    run.check_gradient("the first gradient", best.history[0].gradient, plain.gradient, 0.05)
    run.check("nats short of a gain of 1 over water-filling", 1 - gain, 0)
    climbed = mi["ascent"] - plain.mi
    run.check("nats short of a gain of 0.08 over no precoding", 0.08 - climbed, 0)
    run.check("error of the progress, nats", abs(best.history[-1].progress - climbed), 0.03)
    run.numbers.update(mi, precoder=best.params, gain=gain, plain=plain.mi, capacity=capacity)

    *panels, right = run.axes(3)
    strong = np.linalg.svd(CHANNEL)[0][:, 0]
    for ax, (label, params) in zip(panels, designs.items(), strict=True):
        ax.plot(*(received(params, qam).reshape(-1, 2, 2) @ strong).T, ".")
        ax.set(title=f"{label}: the strong mode", xlabel="in-phase", ylabel="quadrature")
        ax.set(xlim=(-6, 6), ylim=(-6, 6), aspect="equal")
    right.plot([plain.mi + step.progress for step in best.history], ".", label="start + progress")
    right.axhline(capacity, color="0.6", linestyle=":", label="capacity, with Gaussian inputs")
    right.axhline(mi["ascent"], color="black", label="ascent, by the oracle")
    right.axhline(plain.mi, color="C1", label="no precoding, by the oracle")
    right.axhline(mi["water-filling"], color="C3", label="water-filling, by the oracle")
    right.set(xlabel="step", ylabel="I(X;Y) (nats)")
    right.legend(loc="lower right", bbox_to_anchor=(1, 0.08), fontsize="small")


if __name__ == "__main__":
    main(validate)

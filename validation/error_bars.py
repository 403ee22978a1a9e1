"""Does the truth lie within 4 × .error for 95% of entries, on random systems?"""

from typing import Any

from harness import main
from harness.checks import Run, flat, relative_error
from harness.models import truth

import numpy as np
from scipy import stats

import igref
from oracle import systems


def draw_system(rng: np.random.Generator, kind: int) -> dict[str, Any]:
    if kind == 0:
        return systems.tanh_channel(rng.uniform(0.3, 3), rng.uniform(0.15, 1))
    if kind == 1:
        return systems.tanh_cascade(*rng.uniform(0.5, 1.5, 2))
    if kind == 2:
        return systems.mixed_tanh(int(rng.integers(2, 6)), int(rng.integers(2**31)))
    return systems.constellation(
        rng.standard_normal((6, 1 if kind == 3 else 2)), rng.uniform(0.4, 0.8)
    )


def validate(run: Run) -> None:
    ratios, sizes, idle = [], [], []
    for i in range(60 if run.full else 20):
        system = draw_system(run.rng, i % 5)
        scores = igref.DSM() if i % 2 and i % 5 < 3 else None  # symbols are left to the mixture
        g = igref.information_gradient(*igref.from_model(system), scores=scores, rng=run.rng)
        true = truth(system).gradient
        ratios += list((flat(g.value) - flat(true)) / flat(g.error))
        sizes.append(np.linalg.norm(flat(g.error)) / np.linalg.norm(flat(true)))
        idle.append(sizes[-1] / relative_error(g.value, true))
    run.check("share of entries beyond 4 errors", np.mean(np.abs(ratios) > 4), 0.05)
    run.check("median error bar, relative", np.median(sizes), 0.003)
    run.check("median length of the error bar, in real errors", np.median(idle), 4)
    run.numbers.update(ratios=ratios, sizes=sizes, idle=idle)

    ax, dense = run.axes(), np.linspace(-5, 5, 101)
    ax.hist(
        np.clip(ratios, -5, 5), np.linspace(-5, 5, 21), density=True, label=f"{len(ratios)} entries"
    )
    ax.plot(dense, stats.norm.pdf(dense), "k", label="an exact standard error")
    ax.set(xlabel="(estimate − truth) / .error", ylabel="density")
    ax.legend()


if __name__ == "__main__":
    main(validate)

"""Dense tanh layers against posterior sampling: the error, and the error bar entry by entry."""

from harness import main
from harness.checks import Run, flat

import numpy as np

import igref
import oracle
from oracle import systems

QUICK = [([8, 8], 0.3, 0.01)]  # the sizes, the noise's std, and the error allowed
FULL = [*QUICK, ([4, 4, 4], 0.3, 0.01), ([16, 16], 0.4, 0.02), ([4, 32], 0.5, 0.03)]


def validate(run: Run) -> None:
    ax = run.axes()
    for sizes, std, limit in FULL if run.full else QUICK:
        label, model = (
            " → ".join(map(str, sizes)),
            systems.dense(sizes, std, int(run.rng.integers(2**31))),
        )
        g = igref.information_gradient(*igref.from_model(model), rng=run.rng)
        answer = oracle.simulate(model, rng=run.rng, rtol=limit / 2)
        true, true_error = flat(answer.gradient), flat((answer.error or {})["gradient"])
        gap, length = flat(g.value) - true, np.linalg.norm(true)
        # The two errors are independent, so their squares add.
        off = np.sqrt(max(gap @ gap - true_error @ true_error, 0)) / length
        ratios = gap / np.hypot(flat(g.error), true_error)
        run.check(f"{label}: relative error, less the truth's", off, limit)
        run.check(f"{label}: share of entries beyond 4 errors", np.mean(abs(ratios) > 4), 0.05)
        run.numbers[label] = dict(off=off, claimed=np.linalg.norm(flat(g.error)) / length)
        ax.hist(
            ratios.clip(-5, 5), np.linspace(-5, 5, 21), density=True, histtype="step", label=label
        )
    ax.set(xlabel="(estimate − truth) / their joint error", ylabel="density")
    ax.legend()


if __name__ == "__main__":
    main(validate)

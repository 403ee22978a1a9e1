"""The other routes to the scores, beside DSM: each at effort 1, on the same systems."""

import time

from harness import main
from harness.checks import Run, flat, relative_error
from harness.models import truth

import numpy as np

import igref
from oracle import systems

LIMITS = {"DSM": 0.02, "Sliced": 0.04, "Flow": 0.03, "Posterior": 0.1, "conditioned": 0.03}
USEFUL = 0.2  # an error bar beyond this fraction of the gradient says nothing


def validate(run: Run) -> None:
    cases = {"tanh": systems.tanh_channel()}
    if run.full:
        cases["cascade"] = systems.tanh_cascade()
        cases["4-PAM"] = systems.constellation([[-1.5], [-0.4], [0.5], [1.2]], 0.4)
    ax = run.axes()
    for label, case in cases.items():
        system, true, off, claimed = igref.from_model(case), truth(case).gradient, [], []
        bounds = {name: (value - 0.3, value + 0.3) for name, value in system[1].items()}
        for name, limit in LIMITS.items():
            start = time.perf_counter()
            if name == "conditioned":
                effort = 16 if run.full else 4
                scores = igref.conditioned_scores(
                    *system, bounds=bounds, effort=effort, rng=run.rng
                )
            else:
                scores = getattr(igref, name)()
            g = igref.information_gradient(*system, scores=scores, max_effort=1, rng=run.rng)
            run.check_gradient(f"{label}, {name}", g.value, true, limit)
            off.append(relative_error(g.value, true))
            claimed.append(np.linalg.norm(flat(g.error)) / np.linalg.norm(flat(true)))
            run.check(f"{label}, {name}: the claimed error", claimed[-1], USEFUL)
            run.numbers[f"{label}, {name}"] = dict(
                off=off[-1], claimed=claimed[-1], seconds=time.perf_counter() - start
            )
        (line,) = ax.semilogy(list(LIMITS), 100 * np.array(off), "o", label=f"{label}: true error")
        ax.semilogy(
            list(LIMITS),
            100 * np.array(claimed),
            "_",
            color=line.get_color(),
            markersize=14,
            label=".error",
        )
    ax.set(xlabel="learner", ylabel="error of the gradient (%)")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


if __name__ == "__main__":
    main(validate)

"""MI from tables whose truth is known. With --full, beside KSG and InfoNCE on 40 tasks."""

import time
from typing import Any

from harness import main
from harness.checks import Run

import numpy as np

import igref

from problems.table_rivals import infonce, ksg
from problems.tables import CONTINUOUS, EVERYDAY, MORE_EVERYDAY, Table

QUICK = ("Student 5+5, 3 dof", "spiral 25+25")
COVERED = 4  # errors, within which each truth must lie


def validate(run: Run) -> None:
    everyday = EVERYDAY | MORE_EVERYDAY if run.full else EVERYDAY
    small = [estimate(run, name, task(run.rng, 3000)) for name, task in everyday.items()]
    run.check("3,000 rows: mean nats off", mean_miss(small, "igref"), 0.03)

    large, (rivals_rng,) = [], run.rng.spawn(1)  # so that the rivals change no table
    for name in CONTINUOUS if run.full else QUICK:
        table = CONTINUOUS[name](run.rng, 10_000)
        large.append(estimate(run, name, table))
        if run.full:
            x, y = table.x, table.y
            large[-1].update(KSG=ksg(x, y), InfoNCE=infonce(x, y, rivals_rng))
    run.check("10,000 rows: mean nats off", mean_miss(large, "igref"), 0.05)

    ax = run.axes()
    estimators = ["igref", "KSG", "InfoNCE"] if run.full else ["igref"]
    misses = [[abs(row[name] - row["truth"]) for name in estimators] for row in large]
    for i, name in enumerate(estimators):
        closest = int(np.sum(np.argmin(misses, axis=1) == i))
        run.numbers[name] = {"mean nats off": mean_miss(large, name), "closest on": closest}
        ax.plot(*np.transpose([(row["truth"], row[name]) for row in large]), ".", label=name)
    if run.full:
        lost = 1 - run.numbers["igref"]["closest on"] / len(large)
        run.check("share of the tasks on which a rival is closer", lost, 0.5)
    ax.axline((0, 0), slope=1, color="k", linewidth=0.5)
    ax.set(xlabel="true I(X;Y) (nats)", ylabel="estimate (nats)")
    ax.legend()


def estimate(run: Run, name: str, table: Table) -> dict[str, Any]:
    """Check that the error covers the truth, and record the figures."""
    start = time.process_time()
    mi = igref.mutual_information_from_samples(table.x, table.y, given=table.given, rng=run.rng)
    run.check(f"{name}: errors off", abs(mi.value - table.truth) / mi.error, COVERED)
    run.numbers[name] = {
        "truth": table.truth,
        "igref": mi.value,
        "error": mi.error,
        "methods": mi.methods,
        "seconds": time.process_time() - start,
    }
    return run.numbers[name]


def mean_miss(rows: list[dict[str, Any]], estimator: str) -> float:
    return float(np.mean([abs(row[estimator] - row["truth"]) for row in rows]))


if __name__ == "__main__":
    main(validate)

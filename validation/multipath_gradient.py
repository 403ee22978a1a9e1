"""The paper's first experiment: both sweeps of the multipath DAG's gradient."""

import numpy as np
from _harness import Run, main
from _shared import sweep

from oracle import systems


def validate(run: Run) -> None:
    points = np.linspace(-2, 2, 9 if run.full else 3)
    for ax, name in zip(run.axes(2), ("eta1", "eta2"), strict=True):
        sweep(run, ax, systems.multipath(), name, points, linear=True)


if __name__ == "__main__":
    main(validate)

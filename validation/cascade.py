"""The paper's two-stage linear cascade, whose gradient is η/(η² + 2), and one with tanh stages."""

import numpy as np
from _harness import Run, main
from _shared import sweep

from oracle import systems


def validate(run: Run) -> None:
    left, right = run.axes(2)
    sweep(run, left, systems.linear_cascade(), "eta", np.array([-2, 0.5, 2]), linear=True)
    sweep(run, right, systems.tanh_cascade(), "a", np.array([0.5, 1]))
    left.set_title("linear stages")
    right.set_title("tanh stages")


if __name__ == "__main__":
    main(validate)

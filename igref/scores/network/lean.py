"""The default's network, which is smaller than DSM()'s where the data set the error."""

import numpy as np

from ...method.learner import Samples
from ..fit import Fit
from .dsm import DSM
from .inversion import FEWEST_DIMENSIONS, invertible_graph

CATCH_UP = 1.5  # at effort e, a lean network is sized for e to this power dimensions; empirical


class Lean(DSM):
    """A network that starts small in any dimension, and grows into it as the effort rises."""

    def _growth(self, samples: Samples) -> tuple[float, float]:
        return 1, np.clip(samples.effort**CATCH_UP, 1, super()._growth(samples)[1])


# Both empirical. In one or two dimensions a small network has no bias to speak of, and the last
# layer's data set the error. After an inversion, little is left for either.
FOR_FEW_DIMENSIONS = Lean(steps=80, width=40, samples=2**16)
AFTER_INVERSION = Lean(steps=80, width=40, samples=2**14)


def lean_network(samples: Samples) -> Fit:
    if samples._fresh and samples.dim < FEWEST_DIMENSIONS:
        return FOR_FEW_DIMENSIONS(samples)
    if invertible_graph(samples):
        fit = AFTER_INVERSION(samples)
        if fit.with_draws:  # unless the noise proved too uneven to invert
            return fit
    return DSM()(samples)

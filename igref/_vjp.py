"""The paper's Algorithm 1: forward pass, score difference, one backward pass."""

from collections.abc import Mapping

import numpy as np
from autograd import make_vjp

from ._draws import Draws
from ._graph import System
from ._plan import Key
from ._samples import Score, evaluate


def algorithm_1(
    system: System, plan: Mapping[Key, float], scores: Mapping[Key, Score], draws: Draws
) -> np.ndarray:
    """∇_η I = E[(D_η Y)ᵀ v], with v = s(Y|X) - s(Y) in the simplest case, for all of η at once."""
    names = tuple(dict.fromkeys(name for target, given in plan for name in target + given))

    # 1. Forward pass: Y = g(X, Z; η), recorded for autograd.
    backward, stacked = make_vjp(lambda eta: system.stack(system.forward(draws.z, eta), names))(
        system.eta
    )
    values = system.split(stacked, names)

    # 2. Score difference: the cotangent v at each node. No derivative passes through it.
    v = {name: np.zeros_like(value) for name, value in values.items()}
    for (target, given), weight in plan.items():
        y, c = system.stack(values, target), system.stack(values, given)
        for name, s in system.split(evaluate(scores, (target, given), y, c), target).items():
            v[name] += weight * s

    # 3. Backward pass: the vector-Jacobian product, averaged over the draws.
    return backward(draws.weights[:, None] * system.stack(v, names))

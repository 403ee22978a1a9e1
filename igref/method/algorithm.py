"""The paper's Algorithm 1: forward pass, score difference, one backward pass."""

import numpy as np

from ..model.autodiff import make_vjp
from ..model.draws import Draws
from ..model.params import Array
from ..model.system import System
from .learner import Scores
from .theorems import Plan


def algorithm_1(system: System, plan: Plan, scores: Scores, draws: Draws) -> np.ndarray:
    """∇_η I = E[(D_η Y)ᵀ v], with v = s(Y|X) - s(Y) in the simplest case, for all of η at once."""
    names = tuple(dict.fromkeys(name for target, given in plan for name in target + given))

    # 1. Forward pass: Y = g(X, Z; η), recorded for autograd.
    def forward(eta: Array) -> Array:
        return system.stack(system.forward(draws.z, eta), names)

    backward, stacked = make_vjp(forward, system.eta)
    values = system.split(stacked, names)

    # 2. Score difference: the cotangent v at each node. No derivative passes through it.
    v = {name: np.zeros_like(value) for name, value in values.items()}
    for (target, given), weight in plan.items():
        score = scores[target, given](system.stack(values, target), system.stack(values, given))
        for name, part in system.split(score, target).items():
            v[name] += weight * part

    # 3. Backward pass: the vector-Jacobian product, averaged over the draws.
    return backward(draws.weights[:, None] * system.stack(v, names))

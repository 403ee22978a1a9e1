"""The vector-Jacobian product: from cotangents at the nodes to a gradient in η."""

from collections.abc import Callable, Mapping

import numpy as np
from autograd.tracer import isbox

from ..model.autodiff import make_vjp
from ..model.draws import Draws, independent
from ..model.guards import allowing_nan
from ..model.params import Array
from ..model.system import System

Cotangents = Mapping[str, np.ndarray | float]  # for each node, a row a draw or one number for all
Loss = Callable[[Array], Array]  # a function of the flat η


def surrogate_loss(system: System, cotangents: Cotangents, draws: Draws) -> Loss:
    """The paper's L_VJP(η) = -E[Σ ⟨stop(v), V(η)⟩], summed over the nodes V.

    The cotangents v are plain arrays, so no derivative passes through them.
    """

    def loss(eta: Array) -> Array:
        values, weights = system.forward(draws.z, eta), draws.weights[:, None]
        return -sum((values[name] * (weights * v)).sum() for name, v in cotangents.items())

    return loss


def gradient_of(loss: Loss, eta: np.ndarray) -> np.ndarray:
    """One backward pass."""
    backward, _ = make_vjp(loss, eta)
    with np.errstate(all="ignore"):  # the caller names a parameter whose derivative is not finite
        return backward(1.0)


def pullback(system: System, cotangents: Cotangents, draws: Draws) -> np.ndarray:
    """E[Σ (D_η V)ᵀ v], which is minus the gradient of L_VJP."""
    return -gradient_of(surrogate_loss(system, cotangents, draws), system.eta)


def moving_nodes(system: System) -> list[str]:
    """The nodes that η moves: those to which autograd's trace of η reaches."""
    z = independent(system, 2, np.random.default_rng(0))
    system = allowing_nan(system)  # as a node that divides by the mean power of two zeros gives
    moving: list[str] = []

    def trace(eta: Array) -> float:
        moving.extend(name for name, value in system.forward(z, eta).items() if isbox(value))
        return 0.0

    make_vjp(trace, system.eta)
    return moving

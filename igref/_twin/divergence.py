"""Descent on the Fisher divergence between the real outputs and a twin's.

The paper's form is E‖s_twin(y; η) - s_real(y)‖² over the real y. Integrating the cross term by
parts gives Hyvärinen's form, E[‖s_twin‖² + 2 div s_twin] plus a constant, with no s_real in it.
All in whitened coordinates, so that the outputs' units carry no weight.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from .._draws import CHUNK

TwinScore = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of y and a position in the unit box
RealScore = Callable[[np.ndarray], np.ndarray]

STEP = 0.02  # of the central differences, in y and in η; the network is float32
MOST_ROWS = 2**15  # for all but the last step


class Slope(NamedTuple):
    """Derivatives in η of half the divergence. With J = ∂s/∂η, the curvature is E[JᵀJ]."""

    hyvarinen: np.ndarray
    paper: np.ndarray
    curvature: np.ndarray
    covariance: np.ndarray  # of one row's term in `hyvarinen`


def slope(twin: TwinScore, real: RealScore | None, y: np.ndarray, unit: np.ndarray) -> Slope:
    def score_and_divergence(y: np.ndarray, unit: np.ndarray) -> np.ndarray:
        steps = STEP * np.eye(y.shape[1])
        parts = [twin(y + e, unit)[:, i] - twin(y - e, unit)[:, i] for i, e in enumerate(steps)]
        return np.column_stack([twin(y, unit), sum(parts) / (2 * STEP)])

    def sums(y: np.ndarray) -> list[np.ndarray]:
        shifts = STEP * np.eye(len(unit))
        changes = [
            score_and_divergence(y, unit + e) - score_and_divergence(y, unit - e) for e in shifts
        ]
        derivative = np.stack(changes, axis=2) / (2 * STEP)
        jacobian, s = derivative[:, :-1], twin(y, unit)
        terms = np.einsum("ndp,nd->np", jacobian, s) + derivative[:, -1]
        paper = np.einsum("ndp,nd->p", jacobian, s - real(y)) if real else terms.sum(axis=0)
        return [
            terms.sum(axis=0),
            paper,
            np.einsum("ndp,ndq->pq", jacobian, jacobian),
            terms.T @ terms,
        ]

    chunks = [sums(y[i : i + CHUNK]) for i in range(0, len(y), CHUNK)]
    mean, paper, curvature, square = (
        np.sum(part, axis=0) / len(y) for part in zip(*chunks, strict=True)
    )
    return Slope(mean, paper, curvature, square - np.outer(mean, mean))


def descend(
    twin: TwinScore,
    real: RealScore | None,
    y: np.ndarray,
    simulated: np.ndarray,
    unit: np.ndarray,
    flat: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton steps from `unit` within the unit box: the minimum, and its standard errors.

    `simulated` holds the twin's own outputs at `unit`. On those an exact twin score has slope zero,
    so what slope they show is the network's bias, and is taken off. No step goes along `flat` rows.
    """
    bias = slope(twin, None, simulated, unit)
    curvature = bias.curvature + np.trace(bias.curvature) * (
        1e-9 * np.eye(len(unit)) + 1e3 * flat.T @ flat
    )
    root, inverse = np.linalg.cholesky(curvature), np.linalg.inv(curvature)
    variance = np.diag(inverse @ bias.covariance @ inverse) * (1 / len(y) + 1 / len(simulated))

    for rows, steps in [(y[:MOST_ROWS], 8)] + [(y, 1)] * (len(y) > MOST_ROWS):
        for _ in range(steps):
            here = slope(twin, real, rows, unit)
            target = -np.linalg.solve(root, here.paper - bias.hyvarinen)
            move = lsq_linear(root.T, target, bounds=(-unit, 1 - unit), method="bvls").x
            unit = np.clip(unit + move, 0, 1)
            if np.all(move**2 <= variance / 25):
                break
    # The networks' share: half of the twin's correction, and all that s_real changed.
    networks = (inverse @ bias.hyvarinen / 2) ** 2 + (inverse @ (here.paper - here.hyvarinen)) ** 2
    return unit, np.sqrt(variance + networks + move**2)

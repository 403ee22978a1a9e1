"""Descent on the Fisher divergence between the real outputs and a twin's.

The paper's form is E‖s_twin(y; η) - s_real(y)‖² over the real y. Integrating the cross term by
parts gives Hyvärinen's form, E[‖s_twin‖² + 2 div s_twin] plus a constant, with no s_real in it.

One divergence hardly sees the weights of separate modes. So both sides are blurred, y + b·ε, at
several levels b. By de Bruijn's identity the sum, with weights b², is close to a multiple of the
KL divergence, whose minimum is maximum likelihood. All in whitened coordinates.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ..common.precision import ACCUMULATED
from ..method.learner import Batch, Samples, Score
from ..model.draws import CHUNK, sobol
from ..scores.whitening import Whitening
from .moments import STEP

# All empirical.
BLURS = (0.05, 0.2, 0.8)
GROUPS = 32  # groups of rows, whose spread gives the error
STEPS = 2  # the first all but arrives, as it starts near; the second shows what is left
FROZEN = 1e3  # times the curvature's trace, added along flat directions


class Level(NamedTuple):
    blur: float
    twin: Score  # given a position in the unit box
    real: Score | None  # None for Hyvärinen's form


class Derivatives(NamedTuple):
    """Derivatives in η of half the divergence. With J = ∂s/∂η, the curvature is E[JᵀJ]."""

    hyvarinen: np.ndarray
    paper: np.ndarray
    curvature: np.ndarray
    covariance: np.ndarray  # the sampling covariance of `hyvarinen`


def blurred(samples: Samples, blur: float, whitening: Whitening) -> Samples:
    """The request for a score, with y whitened and then blurred."""

    def draw(n: int) -> Batch:
        y, c, _, z = samples.draw(n)
        spare = samples.rng.standard_normal(z.shape)
        return Batch(whitening.alone(y) + blur * z, c, z, spare)

    return replace(samples, draw=draw, noise=blur * np.eye(samples.dim))


def in_groups(y: np.ndarray, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Groups of rows with their ε. Sobol points along sorted rows add almost no variance."""
    groups, rng = [], np.random.default_rng(seed)
    for rows in np.array_split(y, max(GROUPS, len(y) // CHUNK)):
        chunks = sobol({"ε": y.shape[1]}, len(rows), rng)
        e = np.vstack([draws.z["ε"] for draws in chunks])
        groups.append((rows[np.argsort(rows[:, 0])], e[: len(rows)]))
    return groups


def derivatives(
    levels: Sequence[Level], groups: Iterable[tuple[np.ndarray, np.ndarray]], unit: np.ndarray
) -> Derivatives:
    def terms(level: Level, y: np.ndarray, e: np.ndarray) -> tuple[np.ndarray, ...]:
        blur, twin, real = level
        u = np.vstack([y + blur * e, y - blur * e])
        at, shifts = np.tile(unit, (len(u), 1)), STEP * np.eye(len(unit))
        jacobian = np.stack([twin(u, at + h) - twin(u, at - h) for h in shifts], 2) / (2 * STEP)
        s, weight = twin(u, at), blur**2 / len(u)
        # Under a Gaussian blur, E[div J] = E[J·ε]/b.
        by_parts = s + np.vstack([e, -e]) / blur
        return (
            weight * np.einsum("ndp,nd->p", jacobian, by_parts),
            weight * np.einsum("ndp,nd->p", jacobian, s - real(u, u[:, :0]) if real else by_parts),
            weight * np.einsum("ndp,ndq->pq", jacobian, jacobian),
        )

    each = [
        [*map(sum, zip(*(terms(level, *group) for level in levels), strict=True))]
        for group in groups
    ]
    hyvarinen, paper, curvature = map(np.array, zip(*each, strict=True))
    covariance = np.atleast_2d(np.cov(hyvarinen.T)) / len(each)
    return Derivatives(
        hyvarinen.mean(axis=0), paper.mean(axis=0), curvature.mean(axis=0), covariance
    )


def bias_of_scores(
    levels: Sequence[Level], simulated: np.ndarray, seed: int, unit: np.ndarray
) -> Derivatives:
    """The derivatives on the twin's own outputs, where exact scores would give zero."""
    return derivatives(levels, in_groups(simulated, seed), unit)


def descend(
    levels: Sequence[Level],
    y: np.ndarray,
    simulate: Callable[[np.ndarray], np.ndarray],
    unit: np.ndarray,
    flat: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton steps from `unit` within the unit box: the minimum, and its standard errors.

    The networks' bias is taken off, as the twin's own outputs `simulate(unit)` show it. No step
    goes along the rows of `flat`.
    """
    seeds = rng.integers(2**63, size=2)  # the same ε at every step
    groups = in_groups(y, seeds[0])
    for _ in range(STEPS):
        here = derivatives(levels, groups, unit)
        bias = bias_of_scores(levels, simulate(unit), seeds[1], unit)
        curvature = bias.curvature + np.trace(bias.curvature) * (
            ACCUMULATED * np.eye(len(unit)) + FROZEN * flat.T @ flat
        )
        root = np.linalg.cholesky(curvature)
        target = -np.linalg.solve(root, here.paper - bias.hyvarinen)
        move = lsq_linear(root.T, target, bounds=(-unit, 1 - unit), method="bvls").x
        unit = np.clip(unit + move, 0, 1)
    inverse = np.linalg.inv(curvature)
    variance = np.diag(inverse @ (here.covariance + bias.covariance) @ inverse)
    # Beside the finite data: all that s_real changed, and the last step.
    return unit, np.sqrt(variance + (inverse @ (here.paper - here.hyvarinen)) ** 2 + move**2)

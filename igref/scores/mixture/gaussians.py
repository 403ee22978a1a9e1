"""A set of weighted Gaussians: the components of a mixture."""

from typing import NamedTuple

import numpy as np

from ..fit import Density

SMALL = 6  # dimensions, up to which a loop over columns beats one over matrices; empirical


class Gaussians(NamedTuple):
    means: np.ndarray  # a row for each component
    whiteners: np.ndarray  # triangular W with Σ⁻¹ = W Wᵀ: one for all, or one for each
    log_heights: np.ndarray  # log wₖ N(mₖ; mₖ, Σₖ)

    @classmethod
    def of(cls, means: np.ndarray, roots: np.ndarray, log_weights: np.ndarray) -> "Gaussians":
        """The Gaussians with the upper triangular `roots` R, so that Σ = RᵀR."""
        whiteners = _inverses(roots)
        return cls(means, whiteners, log_weights + log_peak(whiteners))

    @property
    def log_weights(self) -> np.ndarray:
        return self.log_heights - log_peak(self.whiteners)

    def taken(self, index: np.ndarray) -> "Gaussians":
        means, whiteners, heights = self
        own = whiteners if whiteners.ndim == 2 else whiteners.take(index, axis=0)
        return Gaussians(means.take(index, axis=0), own, heights.take(index))

    def marginal(self, dim: int) -> "Gaussians":
        """The Gaussians of the first `dim` coordinates."""
        if dim == self.means.shape[1]:
            return self
        whiteners = self.whiteners[..., :dim, :dim]
        return Gaussians(self.means[:, :dim], whiteners, self.log_weights + log_peak(whiteners))

    def density(self, offsets: np.ndarray) -> Density:
        """Each weighted Gaussian at a point of its own, mₖ + offset."""
        if self.whiteners.ndim == 2:
            u = np.dot(offsets, self.whiteners)
            score = np.dot(u, -self.whiteners.T)
        else:
            u = np.einsum("kd,kde->ke", offsets, self.whiteners)
            score = -np.einsum("ke,kde->kd", u, self.whiteners)
        return Density(self.log_heights - squared_lengths(u) / 2, score)


def triangular_roots(factors: np.ndarray) -> np.ndarray:
    """The upper triangular R with RᵀR = JᵀJ, for one factor J or for many.

    Many small ones go through modified Gram-Schmidt side by side, as LAPACK takes them one by one.
    """
    (rows, dim), is_batch = factors.shape[-2:], factors.ndim == 3
    if not is_batch or dim > min(rows, SMALL):
        return np.asarray(np.linalg.qr(factors, mode="r"))
    columns, roots = factors.transpose(2, 1, 0).copy(), np.zeros((dim, dim, len(factors)))
    with np.errstate(all="ignore"):  # a singular factor is left out by the caller
        for i, column in enumerate(columns):
            roots[i, i] = np.sqrt(np.einsum("lk,lk->k", column, column))
            column /= roots[i, i]
            roots[i, i + 1 :] = np.einsum("jlk,lk->jk", columns[i + 1 :], column)
            columns[i + 1 :] -= roots[i, i + 1 :, None] * column
    return roots.transpose(2, 0, 1)


def _inverses(roots: np.ndarray) -> np.ndarray:
    """The inverses of upper triangular matrices, by back substitution if many and small."""
    dim = roots.shape[-1]
    if roots.ndim == 2 or dim > SMALL:
        return np.linalg.inv(roots)
    r, inverses = roots.transpose(1, 2, 0), np.zeros((dim, dim, len(roots)))
    for i in reversed(range(dim)):
        inverses[i, i] = 1
        inverses[i] -= np.einsum("jk,jek->ek", r[i, i + 1 :], inverses[i + 1 :])
        inverses[i] /= r[i, i]
    return inverses.transpose(2, 0, 1)


def log_peak(whiteners: np.ndarray) -> np.ndarray:
    """log N(m; m, Σ)."""
    diagonals = np.abs(np.diagonal(whiteners, axis1=-2, axis2=-1))
    return np.log(diagonals / np.sqrt(2 * np.pi)).sum(axis=-1)


def squared_lengths(rows: np.ndarray) -> np.ndarray:
    return np.einsum("kd,kd->k", rows, rows)

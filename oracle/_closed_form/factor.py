"""A square root F of the covariance of all coordinates: they equal mean + F z, with z ~ N(0, I).

Each coordinate is a row of F, and conditioning is an orthogonal projection of rows. Working on F by
QR keeps twice the digits that the covariance F F' would. A pivoted QR finds the rows that others
determine, which only noiseless nodes bring about.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._model.errors import ModelError, Unsupported
from .._model.files import Array
from .._model.graph import Model, bias_vector, fold, noise_factor, weight_matrix

ROUNDING = 1e-13  # A row this close to the span of others, for its size, lies in that span.


class Factor:
    """The `mean` and the `matrix` F of a linear-Gaussian model. Node n has the rows `at[n]`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.owner = [node.name for node in model.nodes for _ in range(node.dim)]
        self.at: dict[str, slice] = {}
        total = len(self.owner)
        self.mean, self.matrix = np.zeros(total), np.zeros((total, total))
        self.size = np.zeros(total)  # The size of the terms in each row, which sets its rounding.
        start = 0
        for node in model.nodes:
            if not node.linear:
                raise Unsupported(f"node {node.name!r} is not linear with Gaussian noise")
            at = self.at[node.name] = slice(start, start := start + node.dim)
            self.mean[at] = bias_vector(model, node)
            self.matrix[at, at] = noise_factor(model, node)
            with np.errstate(over="ignore", invalid="ignore"):
                self.size[at] = linalg.norm(self.matrix[at], axis=1)
                for parent in node.inputs:
                    weight, rows = weight_matrix(model, node, parent), self.at[parent]
                    self.mean[at] += weight @ self.mean[rows]
                    self.matrix[at] += weight @ self.matrix[rows]
                    self.size[at] += abs(weight) @ linalg.norm(self.matrix[rows], axis=1)
            if not np.all(self.size[at] < 1e150):
                raise ModelError(f"node {node.name!r} overflows; rescale its weights or noise")
        self.size[self.size == 0] = 1.0

    def backward(self, adjoint: Array) -> dict[str, Array]:
        """Carry a derivative in F from children to parents, into the weights and noise levels."""
        model = self.model
        gradient = {name: np.zeros(value.shape) for name, value in model.params.items()}
        for node in reversed(model.nodes):
            at = self.at[node.name]
            if isinstance(node.std, str):
                gradient[node.std] += fold(adjoint[at, at], gradient[node.std].shape)
            for parent, weight in node.inputs.items():
                rows = self.at[parent]
                adjoint[rows] += weight_matrix(model, node, parent).T @ adjoint[at]
                if isinstance(weight, str):
                    full = adjoint[at] @ self.matrix[rows].T
                    gradient[weight] += fold(full, gradient[weight].shape)
        return gradient

    def qr(self, rows: list[int]) -> tuple[Array, Array]:
        """Q R = the rows over their sizes, as columns. So R' R is their covariance, scaled."""
        columns = self._scaled(rows).T
        if not rows:
            return columns, np.empty((0, 0))
        # Large draws go first, which keeps small ones exact.
        order = np.argsort(-linalg.norm(columns, axis=1), kind="stable")
        q, r = linalg.qr(columns[order], mode="economic")
        return q[np.argsort(order)], r

    def residual(self, rows: list[int], given: list[int]) -> Array:
        """The part of each row that the `given` rows do not explain."""
        q, _ = self.qr(self.independent(given))
        return _outside(self._scaled(rows), q) * self.size[rows, None]

    def independent(self, rows: list[int], given: Sequence[int] = ()) -> list[int]:
        """A largest subset of `rows` that is linearly independent together with `given`."""
        if not rows:
            return []
        q, r = self.qr(list(given))
        scaled = self._scaled(rows)
        # A row that is a combination of the given ones inherits the rounding of every term.
        rounding = ROUNDING * (1 + abs(inverse(r) @ q.T @ scaled.T).sum(axis=0))
        residual = _outside(scaled, q).T / rounding
        r, order = linalg.qr(residual, mode="r", pivoting=True)
        return [rows[index] for index in sorted(order[: np.sum(abs(np.diag(r)) > 1)])]

    def _scaled(self, rows: list[int]) -> Array:
        return self.matrix[rows] / self.size[rows, None]


def inverse(triangle: Array) -> Array:
    if not triangle.size:
        return triangle
    return linalg.solve_triangular(triangle, np.eye(len(triangle)))


def _outside(rows: Array, q: Array) -> Array:
    """The part of each row that is orthogonal to the orthonormal columns of q."""
    return rows - rows @ q @ q.T

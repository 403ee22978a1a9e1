"""Linear-Gaussian DAGs in closed form.

Stack all coordinates of all nodes. They equal mean + F z for standard normal draws z, so each
coordinate is a row of F, and conditioning is an orthogonal projection of rows. Everything here
works on F by QR, never on the covariance F F', which would square the condition number.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from .._answer import like_params
from .._model.errors import ModelError, Unsupported, infinite_information
from .._model.files import Array
from .._model.graph import bias_vector, check_size, fold, noise_factor, weight_matrix, with_params
from .._model.parse import ModelLike, load_model, make_query, node_names

Names = str | Sequence[str]

MAX_COORDINATES = 6000
ROUNDING = 1e-13  # A row this close to the span of others, for its size, lies in that span.


class LinearGaussian:
    """Covariances, scores, information and its gradient for a linear-Gaussian model.

    A set of nodes is a name or a list of names; their coordinates stand side by side in the
    order named. Raises `Unsupported` for any other kind of model.

    Parameters
    ----------
    model : Model, dict or path

    Examples
    --------
    >>> import oracle
    >>> linear = oracle.LinearGaussian(oracle.systems.linear_cascade())
    >>> round(linear.mi("X", "V"), 4)
    0.3466
    """

    def __init__(self, model: ModelLike) -> None:
        self._model = model = load_model(model)
        check_size(model, MAX_COORDINATES, "the closed form")
        self._owner = [node.name for node in model.nodes for _ in range(node.dim)]
        self._at: dict[str, slice] = {}
        total = len(self._owner)
        self._mean, self._factor = np.zeros(total), np.zeros((total, total))
        self._size = np.zeros(total)  # Of the terms summed into each row: the scale of rounding.
        start = 0
        for node in model.nodes:
            if not node.linear:
                raise Unsupported(f"node {node.name!r} is not linear with Gaussian noise")
            at = self._at[node.name] = slice(start, start := start + node.dim)
            self._mean[at] = bias_vector(model, node)
            self._factor[at, at] = noise_factor(model, node)
            with np.errstate(over="ignore", invalid="ignore"):
                self._size[at] = linalg.norm(self._factor[at], axis=1)
                for parent in node.inputs:
                    weight, rows = weight_matrix(model, node, parent), self._at[parent]
                    self._mean[at] += weight @ self._mean[rows]
                    self._factor[at] += weight @ self._factor[rows]
                    self._size[at] += abs(weight) @ linalg.norm(self._factor[rows], axis=1)
            if not np.all(self._size[at] < 1e150):
                raise ModelError(f"node {node.name!r} overflows; rescale its weights or noise")
        self._size[self._size == 0] = 1.0

    def mean(self, names: Names) -> Array:
        """E[names].

        Parameters
        ----------
        names : str or sequence of str

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import oracle
        >>> linear = oracle.LinearGaussian(oracle.systems.linear_cascade())
        >>> linear.mean(["V", "Y"])
        array([0., 0.])
        """
        return self._mean[self._rows(names)]

    def covariance(self, names: Names, given: Names = ()) -> Array:
        """Cov(names | given).

        Parameters
        ----------
        names, given : str or sequence of str

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import oracle
        >>> linear = oracle.LinearGaussian(oracle.systems.linear_cascade())
        >>> linear.covariance("Y", given="X").round(6)
        array([[2.]])
        """
        rows = self._rows(names)
        q = self._qr(self._independent(self._rows(given)))[0]
        residual = _outside(self._scaled(rows), q) * self._size[rows, None]
        return residual @ residual.T

    def score(self, target: Names, given: Names = ()) -> Callable[..., Array]:
        """The function (y, c) -> d/dy log p(y | c) = -Cov(y | c)^-1 (y - E[y | c]).

        Parameters
        ----------
        target, given : str or sequence of str

        Returns
        -------
        callable
            y is (n, dim target), c is (n, dim given), and the result has the shape of y. A
            constant coordinate of the target has the score zero.

        Examples
        --------
        >>> import oracle
        >>> linear = oracle.LinearGaussian(oracle.systems.linear_cascade())
        >>> linear.score("Y", given="X")([[3.0]], [[1.0]]).round(6)
        array([[-1.]])
        """
        y_rows, c_rows = self._rows(target), self._rows(given)
        c_kept = self._independent(c_rows)
        y_kept = [row for row in y_rows if self._factor[row].any()]
        if lost := set(y_kept) - set(self._independent(y_kept, c_kept)):
            raise ModelError(
                f"node {self._owner[min(lost)]!r} has no density given {given!r}, so it has no "
                "score; give it noise"
            )
        kept, split = c_kept + y_kept, len(c_kept)
        whiten = _inverse(self._qr(kept)[1])[:, split:] / self._size[kept, None]
        y_columns = [y_rows.index(row) for row in y_kept]
        c_columns = [c_rows.index(row) for row in c_kept]

        def score(y: Array, c: Array | None = None) -> Array:
            y = np.asarray(y, dtype=float)
            c = np.empty((len(y), 0)) if c is None else np.asarray(c, dtype=float)
            if y.shape[1:] != (len(y_rows),) or c.shape != (len(y), len(c_rows)):
                raise ModelError(
                    f"the score of {target!r} takes shapes (n, {len(y_rows)}) and "
                    f"(n, {len(c_rows)}), not {y.shape} and {c.shape}"
                )
            centred = np.hstack([c[:, c_columns], y[:, y_columns]]) - self._mean[kept]
            result = np.zeros(y.shape)
            result[:, y_columns] = -(centred @ whiten) @ whiten[split:].T
            return result

        return score

    def mi(self, a: Names, b: Names, given: Names = ()) -> float:
        """I(a; b | given) = 1/2 sum log(1 + s^2), in nats.

        Given the rest, b is a part explained by a plus a residual; the s are the singular values
        of the first once the second is whitened.

        Parameters
        ----------
        a, b, given : str or sequence of str

        Returns
        -------
        float

        Examples
        --------
        >>> import oracle
        >>> linear = oracle.LinearGaussian(oracle.systems.linear_cascade())
        >>> round(linear.mi("X", "Y"), 4)
        0.2027
        """
        a_rows, b_rows, c_rows = self._query(a, b, given)
        if not a_rows or not b_rows:
            return 0.0
        r = self._qr(c_rows + a_rows + b_rows)[1][len(c_rows) :, -len(b_rows) :]
        explained, residual = r[: len(a_rows)], r[len(a_rows) :]
        return float(np.log1p(linalg.svdvals(explained @ _inverse(residual)) ** 2).sum() / 2)

    def gradient(self, a: Names, b: Names, given: Names = ()) -> dict[str, Any]:
        """The gradient of I(a; b | given) in every parameter.

        I = h(a, c) + h(b, c) - h(a, b, c) - h(c). For rows M of F, h is 1/2 log det(M M') plus a
        constant, and its derivative in M is the transposed pseudo-inverse of M.

        Parameters
        ----------
        a, b, given : str or sequence of str

        Returns
        -------
        dict
            An entry for each parameter, in its shape.

        Examples
        --------
        >>> import oracle
        >>> linear = oracle.LinearGaussian(oracle.systems.linear_cascade())
        >>> round(linear.gradient("X", "Y")["eta"], 4)
        0.3333
        """
        a_rows, b_rows, c_rows = self._query(a, b, given)
        sets = [c_rows + a_rows, c_rows + b_rows, c_rows + a_rows + b_rows, c_rows]
        adjoint = np.zeros_like(self._factor)
        for sign, rows in zip([1, 1, -1, -1], sets, strict=True):
            q, r = self._qr(rows)
            adjoint[rows] += sign * (_inverse(r) @ q.T) / self._size[rows, None]
        gradient = self._backward(adjoint)
        if len(sets[2]) < len(self._rows(a) + self._rows(b) + self._rows(given)):
            self._refuse_jump(a, b, given)
        return like_params(gradient)

    def _backward(self, adjoint: Array) -> dict[str, Array]:
        """Carry dI/dF from children to parents, and into the weights and noise levels."""
        model = self._model
        gradient = {name: np.zeros(value.shape) for name, value in model.params.items()}
        for node in reversed(model.nodes):
            at = self._at[node.name]
            if isinstance(node.std, str):
                gradient[node.std] += fold(adjoint[at, at], gradient[node.std].shape)
            for parent, weight in node.inputs.items():
                rows = self._at[parent]
                adjoint[rows] += weight_matrix(model, node, parent).T @ adjoint[at]
                if isinstance(weight, str):
                    full = adjoint[at] @ self._factor[rows].T
                    gradient[weight] += fold(full, gradient[weight].shape)
        return gradient

    def _refuse_jump(self, a: Names, b: Names, given: Names) -> None:
        """A redundant row may stop being so when a parameter moves, and then I can jump."""
        rng, here = np.random.default_rng(0), self.mi(a, b, given)
        for name, value in self._model.params.items():
            size = np.where(value == 0, abs(value).max() or 1.0, abs(value))
            nudged = value + 1e-9 * size * rng.uniform(1, 2, value.shape)
            try:
                there = LinearGaussian(with_params(self._model, {name: nudged})).mi(a, b, given)
            except ModelError:
                there = np.inf
            if abs(there - here) > 1e-5:
                raise Unsupported(
                    f"the information jumps as parameter {name!r} moves, so it has no gradient "
                    "here; give the queried nodes noise"
                )

    def _query(self, a: Names, b: Names, given: Names) -> tuple[list[int], list[int], list[int]]:
        """The rows of the three sets, without those that say nothing new."""
        query = make_query(self._at, a, b, given)
        c_rows = self._independent(self._rows(query.given))
        a_rows = self._independent(self._rows(query.a), c_rows)
        b_rows = self._independent(self._rows(query.b), c_rows)
        if lost := set(b_rows) - set(self._independent(b_rows, c_rows + a_rows)):
            # A row with noise of its own is new to all earlier rows, so look for one without.
            lost |= set(a_rows) - set(self._independent(a_rows, c_rows + b_rows))
            for row in [*sorted(lost, reverse=True), *b_rows, *a_rows, *c_rows]:
                if not self._factor[row, row]:
                    raise infinite_information(self._owner[row])
            raise Unsupported(f"the noise of node {self._owner[max(lost)]!r} is lost in rounding")
        return a_rows, b_rows, c_rows

    def _rows(self, names: Names) -> list[int]:
        spans = [self._at[name] for name in node_names(self._at, names, "the set of nodes")]
        return [row for span in spans for row in range(span.start, span.stop)]

    def _scaled(self, rows: list[int]) -> Array:
        return self._factor[rows] / self._size[rows, None]

    def _qr(self, rows: list[int]) -> tuple[Array, Array]:
        """Q R = the scaled rows, as columns. Large draws go first, which keeps small ones exact."""
        columns = self._scaled(rows).T
        if not rows:
            return columns, np.empty((0, 0))
        order = np.argsort(-linalg.norm(columns, axis=1), kind="stable")
        q, r = linalg.qr(columns[order], mode="economic")
        return q[np.argsort(order)], r

    def _independent(self, rows: list[int], given: Sequence[int] = ()) -> list[int]:
        """A largest subset of `rows` that is linearly independent together with `given`."""
        if not rows:
            return []
        q, r = self._qr(list(given))
        scaled = self._scaled(rows)
        # A row that is a combination of the given ones inherits the rounding of every term.
        rounding = ROUNDING * (1 + abs(_inverse(r) @ q.T @ scaled.T).sum(axis=0))
        residual = _outside(scaled, q).T / rounding
        r, order = linalg.qr(residual, mode="r", pivoting=True)
        return [rows[index] for index in sorted(order[: np.sum(abs(np.diag(r)) > 1)])]


def _outside(rows: Array, q: Array) -> Array:
    """The part of each row that is orthogonal to the orthonormal columns of q."""
    return rows - rows @ q @ q.T


def _inverse(triangle: Array) -> Array:
    if not triangle.size:
        return triangle
    return linalg.solve_triangular(triangle, np.eye(len(triangle)))

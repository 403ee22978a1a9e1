"""The formulas for a linear-Gaussian DAG, on the square root F of its covariance."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from .._answer import Answer, checked_score, like_params
from .._model.errors import ModelError, Unsupported, infinite_information, no_density
from .._model.files import Array
from .._model.graph import (
    Model,
    check_size,
    with_params,
)
from .._model.parse import ModelLike, load_model, make_query, node_names
from .factor import Factor, inverse

Names = str | Sequence[str]

MAX_COORDINATES = 6000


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
        self._factor = Factor(model)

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
        return self._factor.mean[self._rows(names)]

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
        residual = self._factor.residual(self._rows(names), self._rows(given))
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
        c_kept = self._factor.independent(c_rows)
        y_kept = [row for row in y_rows if self._factor.matrix[row].any()]
        if lost := set(y_kept) - set(self._factor.independent(y_kept, c_kept)):
            raise no_density(self._factor.owner[min(lost)], given)
        kept, split = c_kept + y_kept, len(c_kept)
        # With c first, R^-1 makes the coordinates white, and its last columns are y's own part.
        whiten = inverse(self._factor.qr(kept)[1])[:, split:] / self._factor.size[kept, None]
        y_columns = [y_rows.index(row) for row in y_kept]
        c_columns = [c_rows.index(row) for row in c_kept]

        def score(y: Array, c: Array) -> Array:
            centred = np.hstack([c[:, c_columns], y[:, y_columns]]) - self._factor.mean[kept]
            result = np.zeros(y.shape)
            result[:, y_columns] = -(centred @ whiten) @ whiten[split:].T
            return result

        return checked_score(score, len(y_rows), len(c_rows))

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
        r = self._factor.qr(c_rows + a_rows + b_rows)[1][len(c_rows) :, -len(b_rows) :]
        explained, residual = r[: len(a_rows)], r[len(a_rows) :]
        return float(np.log1p(linalg.svdvals(explained @ inverse(residual)) ** 2).sum() / 2)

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
        adjoint = np.zeros_like(self._factor.matrix)
        for sign, rows in zip([1, 1, -1, -1], sets, strict=True):
            q, r = self._factor.qr(rows)
            adjoint[rows] += sign * (inverse(r) @ q.T) / self._factor.size[rows, None]
        gradient = self._factor.backward(adjoint)
        if len(sets[2]) < len(self._rows(a) + self._rows(b) + self._rows(given)):
            self._refuse_jump(a, b, given)
        return like_params(gradient)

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
        query = make_query(self._factor.at, a, b, given)
        c_rows = self._factor.independent(self._rows(query.given))
        a_rows = self._factor.independent(self._rows(query.a), c_rows)
        b_rows = self._factor.independent(self._rows(query.b), c_rows)
        if lost := set(b_rows) - set(self._factor.independent(b_rows, c_rows + a_rows)):
            # A row with noise of its own is new to all earlier rows, so look for one without.
            lost |= set(a_rows) - set(self._factor.independent(a_rows, c_rows + b_rows))
            for row in [*sorted(lost, reverse=True), *b_rows, *a_rows, *c_rows]:
                if not self._factor.matrix[row, row]:
                    raise infinite_information(self._factor.owner[row])
            name = self._factor.owner[max(lost)]
            raise Unsupported(f"the noise of node {name!r} is lost in rounding")
        return a_rows, b_rows, c_rows

    def _rows(self, names: Names) -> list[int]:
        at = self._factor.at
        spans = [at[name] for name in node_names(at, names, "the set of nodes")]
        return [row for span in spans for row in range(span.start, span.stop)]


def solve_in_closed_form(model: Model) -> Answer:
    """The answer. I(a;b) and I(b;a) are rounded differently, so their gap measures the rounding."""
    linear, a, b, given = LinearGaussian(model), model.query.a, model.query.b, model.query.given
    mi, gradient = linear.mi(a, b, given), linear.gradient(a, b, given)
    swapped = linear.gradient(b, a, given)

    def rounding(one: float, other: float) -> float:
        return 4 * np.max(abs(one - other)) + 1e-14 * abs(one)

    errors = {name: rounding(gradient[name], swapped[name]) for name in gradient}
    error = {"mi": float(rounding(mi, linear.mi(b, a, given))), "gradient": like_params(errors)}
    return Answer(mi, gradient, error, method="closed form")

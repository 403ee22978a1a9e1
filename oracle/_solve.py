"""The true answer to a model file, and its true scores, by the best method that serves."""

from collections.abc import Sequence

import numpy as np

from ._answer import Answer, Score, checked_score
from ._closed_form.linear import LinearGaussian, solve_in_closed_form
from ._model.errors import ModelError, Unsupported
from ._model.graph import Model, upstream
from ._model.parse import ModelLike, known, load_model, node_names
from ._quadrature.models import solve_by_quadrature
from ._quadrature.scores import QuadratureScore
from ._sampling import simulate
from ._sampling.scope import as_channel
from ._sampling.tuning import check_cost

METHODS = ("auto", "exact")
SEED = 0  # Any fixed seed: the same model always gets the same answer.
MOST_COST = 250_000  # Parameters times leapfrog steps between samples. Empirical: some minutes.
TRY_SAMPLING = "oracle.simulate, or igref solve --by sampling, may answer it"


def solve(model: ModelLike, method: str = "auto") -> Answer:
    """The information of a model's query and its gradient, by the best method that serves.

    Parameters
    ----------
    model : Model, dict or path
    method : {"auto", "exact"}, optional
        Where closed form and quadrature refuse, "auto" runs `simulate` with a fixed seed, and
        "exact" refuses too.

    Returns
    -------
    Answer
        With `mi`, `gradient` and the numerical `error` of both. Its `method` is "closed form",
        "quadrature" or "sampling".

    Raises
    ------
    ModelError
        For a wrong model.
    Unsupported
        For one beyond these methods, with the reason of each, and for one that sampling would
        take many minutes over. `simulate` has no limit on time.

    Examples
    --------
    >>> import oracle
    >>> answer = oracle.solve(oracle.systems.tanh_channel())
    >>> round(answer.mi, 6), round(answer.gradient["eta"], 6)
    (0.463508, 0.252563)
    """
    known(method, METHODS, "method", "solve")
    model = load_model(model)
    try:
        return _exact(model)
    except Unsupported as refusal:
        reason = str(refusal)
    if method == "exact":
        raise Unsupported(f"{reason}; {TRY_SAMPLING}")
    try:
        check_cost(as_channel(model), MOST_COST, np.random.default_rng(SEED))
        return simulate(model, SEED)
    except Unsupported as refusal:
        raise Unsupported(f"{reason}; and {refusal}") from None


def score(model: ModelLike, of: str | Sequence[str], given: str | Sequence[str] = ()) -> Score:
    """The true score s(y, c), the gradient in y of log p(y | c), of some of a model's nodes.

    Parameters
    ----------
    model : Model, dict or path
        Its query plays no part.
    of, given : str or list of str
        The nodes whose values stand side by side in y and in c, in the order named.

    Returns
    -------
    callable
        It takes y of shape (n, d) and c of shape (n, k), and returns the shape of y. A linear
        model's is exact to rounding, and any other within 0.1% in root mean square. The value of a
        discrete node counts as the nearest of its points.

    Raises
    ------
    ModelError
        For a wrong model, and for nodes that have no density.
    Unsupported
        For a model beyond closed forms and quadrature. The score raises it too, for rows far
        outside the model's law.

    Examples
    --------
    >>> import oracle
    >>> s = oracle.score(oracle.systems.tanh_channel(), "Y")
    >>> s([[-1.0], [0.0], [1.0]]).round(3) + 0
    array([[ 1.384],
           [ 0.   ],
           [-1.384]])
    """
    model = load_model(model)
    dims = {node.name: node.dim for node in model.nodes}
    of, given = node_names(dims, of, "of"), node_names(dims, given, "given")
    if not of:
        raise ModelError("of is empty; name at least one node")
    if repeated := [name for name in of if (of + given).count(name) > 1]:
        raise ModelError(f"node {repeated[0]!r} is named twice in of and given; name it once")
    model = upstream(model, of + given)
    if all(node.linear for node in model.nodes):
        return LinearGaussian(model).score(of, given)
    widths = (sum(dims[name] for name in names) for names in (of, given))
    return checked_score(QuadratureScore(model, of, given), *widths)


def _exact(model: Model) -> Answer:
    model = upstream(model, model.query.a + model.query.b + model.query.given)
    if all(node.linear for node in model.nodes):
        return solve_in_closed_form(model)
    return solve_by_quadrature(model)

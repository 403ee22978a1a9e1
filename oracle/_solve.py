"""The true answer to a model file."""

import numpy as np

from ._answer import Answer, like_params
from ._closed_form.linear import LinearGaussian
from ._model.errors import Unsupported
from ._model.graph import Model, upstream
from ._model.parse import ModelLike, known, load_model
from ._quadrature.differences import finite_difference
from ._quadrature.models import Quadrature
from ._sampling import simulate

METHODS = ("auto", "exact")
SEED = 0  # Any fixed seed: the same model always gets the same answer.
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
        For one beyond these methods, with the reason of each.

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
        return simulate(model, SEED)
    except Unsupported as refusal:
        raise Unsupported(f"{reason}; and {refusal}") from None


def _exact(model: Model) -> Answer:
    model = upstream(model, model.query.a + model.query.b + model.query.given)
    if all(node.linear for node in model.nodes):
        return _closed_form(model)
    quadrature = Quadrature(model)
    mi = quadrature.mi({})
    gradient = finite_difference(quadrature.mi, model.params)
    error = {"mi": mi.error, "gradient": gradient.error}
    return Answer(mi.value, gradient.value, error, method="quadrature")


def _closed_form(model: Model) -> Answer:
    """I(a;b) and I(b;a) are rounded differently, and their gap measures the rounding."""
    linear, a, b, given = LinearGaussian(model), model.query.a, model.query.b, model.query.given
    mi, gradient = linear.mi(a, b, given), linear.gradient(a, b, given)
    swapped = linear.gradient(b, a, given)

    def rounding(one: float, other: float) -> float:
        return 4 * np.max(abs(one - other)) + 1e-14 * abs(one)

    errors = {name: rounding(gradient[name], swapped[name]) for name in gradient}
    error = {"mi": float(rounding(mi, linear.mi(b, a, given))), "gradient": like_params(errors)}
    return Answer(mi, gradient, error, method="closed form")

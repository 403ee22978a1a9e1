"""The true answer to a model file."""

from ._answer import Answer
from ._closed_form.linear import solve_in_closed_form
from ._model.errors import Unsupported
from ._model.graph import Model, upstream
from ._model.parse import ModelLike, known, load_model
from ._quadrature.models import solve_by_quadrature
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
        return solve_in_closed_form(model)
    return solve_by_quadrature(model)

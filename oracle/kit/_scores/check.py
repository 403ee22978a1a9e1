"""Holding a score function against the true score, on draws of the model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._model.errors import ModelError
from ..._model.files import Array, numbers, plain
from ..._model.forward import sample_rows
from ..._model.graph import upstream
from ..._model.parse import ModelLike, load_model
from ..._solve import score
from .._tolerance import RTOL, check_rtol
from .error import relative_error
from .report import ScoreReport
from .slips import Candidate, Draws, diagnose

DRAWS = 10_000  # The error is then known to a few percent of itself.
DIAGNOSIS_DRAWS = 1000  # Fewer, as the search for a blur takes dozens of true scores.


def check_score(
    yours: Callable[[Array, Array], Any],
    model: ModelLike,
    of: str | Sequence[str],
    given: str | Sequence[str] = (),
    *,
    rtol: float = RTOL,
    rng: Any = 0,
) -> ScoreReport:
    """Judge a score s(of | given) against the true one, and name its slip if that is a known one.

    Parameters
    ----------
    yours : callable
        It takes NumPy arrays y of shape (n, d) and c of shape (n, k), where k is 0 if nothing is
        given, and returns an array or a tensor in the shape of y.
    model : Model, dict or path
        Its query plays no part.
    of, given : str or list of str
        The nodes whose values stand side by side in y and in c, in the order named.
    rtol : float
        The relative error allowed, in root mean square under the model's law.
    rng : int or Generator, optional
        Draws the rows at which the scores are compared.

    Returns
    -------
    ScoreReport
        With `error`, `slips`, the fitted `scale` and `blur`, and `plot()`. It is true only for a
        pass.

    Raises
    ------
    ModelError, Unsupported
        As `oracle.score` does.

    Examples
    --------
    >>> from oracle import kit, systems
    >>> model = systems.linear_cascade()  # Y has the variance 3.
    >>> bool(kit.check_score(lambda y, c: -y / 3, model, "Y"))
    True
    >>> kit.check_score(lambda y, c: y / 3, model, "Y").slips
    ('score-sign',)
    """
    check_rtol(rtol)
    if not callable(yours):
        raise ModelError(f"yours must be a function s(y, c), not a {type(yours).__name__}")
    model, rng = load_model(model), np.random.default_rng(rng)
    true_score = score(model, of, given)
    of, given = ((names,) if isinstance(names, str) else tuple(names) for names in (of, given))
    model = upstream(model, of + given)
    y, c = sample_rows(model, [of, given], DRAWS, rng)
    draws = Draws(model, of, given, y, c, true_score(y, c))
    returned = yours(y.copy(), c.copy())
    try:
        found = as_rows(returned, y.shape[1], "what the score returned", DRAWS)
    except ModelError as fault:
        return ScoreReport(np.inf, rtol, draws, None, (f"Unusable values: {fault}.",))
    report = ScoreReport(relative_error(found, draws.exact), rtol, draws, found)
    if report:
        return report

    few = slice(DIAGNOSIS_DRAWS)

    def at(condition: Array) -> Array:
        return np.reshape(plain(yours(y[few].copy(), condition)), y[few].shape)

    fewer = replace(draws, y=y[few], c=c[few], exact=draws.exact[few])
    return _with_diagnosis(report, diagnose(fewer, found[few], at, rng))


def as_rows(value: Any, dim: int, where: str, count: int | None = None) -> Array:
    """Numbers from outside, as `count` rows of `dim`. An axis of length one may be missing."""
    array = numbers(value, where)
    rows = array.reshape(-1, 1) if array.ndim < 2 and dim == 1 else np.atleast_2d(array)
    if rows.shape[1] != dim or count not in (None, len(rows)):
        expected = f"({count or 'n'}, {dim})"
        raise ModelError(
            f"{where} has shape {array.shape}; expected {expected}, a row for each draw"
        )
    return rows


def _with_diagnosis(report: ScoreReport, best: list[Candidate]) -> ScoreReport:
    advice: dict[str, str] = {}
    for candidate in best:
        advice |= {slip: text for slip, text in candidate.advice.items() if slip not in advice}
    remarks = [f"Diagnosis ({slip}): {text}." for slip, text in advice.items()]
    if not best:
        remarks = ["No known slip matches; .plot() shows where the score is off."]
    elif len(advice) > max(len(candidate.advice) for candidate in best):
        remarks.append("These fit equally well here, so one of them may be the whole cause.")
    return replace(
        report,
        _remarks=tuple(remarks),
        slips=tuple(advice),
        scale=next((each.scale for each in best if each.scale is not None), None),
        blur=next((each.blur for each in best if each.blur is not None), None),
    )

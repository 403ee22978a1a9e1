"""The kit's judgement as an assertion, for a test with a truth of its own."""

from collections.abc import Mapping
from typing import Any

from ..._answer import Answer, Estimate
from ..._model.errors import ModelError
from .._tolerance import RTOL, check_rtol
from .reply import BadReply
from .slips import accused, advice, agreed, common_factor, evidence, slips_without_a_model
from .verdict import Verdict, weigh


def assert_gradient(
    yours: Any, truth: Answer | Estimate[dict[str, Any]], rtol: float = RTOL
) -> None:
    """Raise `AssertionError`, with the kit's reason and diagnosis, unless a gradient is right.

    Parameters
    ----------
    yours : dict, Answer or estimate
        An entry for each parameter: a number, a list, an array or a tensor. An `Answer` stands
        for its `gradient`, and an estimate for its `value`.
    truth : Answer or Estimate
        From `solve`, `solve_function`, `simulate` or `finite_difference`. Its own error is allowed
        for.
    rtol : float
        The relative error allowed, with all parameters' entries in one vector.

    Returns
    -------
    None

    Examples
    --------
    >>> import oracle
    >>> from oracle import kit
    >>> truth = oracle.finite_difference(lambda p: p["x"] ** 3, {"x": 2.0})
    >>> kit.assert_gradient({"x": 12.1}, truth)
    >>> kit.assert_gradient({"x": -12.0}, truth)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: looks like sign; the gradient is off by 2, over rtol 0.05: x is -12, expected 12
    Diagnosis (sign): ...
    """
    __tracebackhide__ = True  # pytest then points at the caller's line.
    check_rtol(rtol)
    answer = _as_answer(truth)
    found = yours.gradient if isinstance(yours, Answer) else getattr(yours, "value", yours)
    reply = {"gradient": found}
    try:
        verdict = weigh(answer, reply, rtol)
    except BadReply as error:
        verdict = Verdict("fail", str(error))
    if not verdict:
        factor = common_factor([(answer, reply)])
        votes = evidence(answer, slips_without_a_model(answer), reply, rtol, factor)
        verdict = accused(verdict, agreed({"": votes}).get("", ()), factor)
        raise AssertionError("\n".join([verdict.reason, *map(advice, verdict.slips)]))


def _as_answer(truth: Any) -> Answer:
    """The truth's gradient and its error. An `Answer` that states no error is exact."""
    if isinstance(truth, Estimate) and isinstance(truth.value, Mapping):
        return Answer(None, dict(truth.value), {"gradient": truth.error})
    if not isinstance(truth, Answer) or truth.gradient is None:
        raise ModelError(
            "truth must be an Answer with a gradient, or what finite_difference returns; it comes "
            "after yours, and known values can be given as oracle.Answer(gradient={...})"
        )
    return truth

"""Known mistakes: what each would answer on a model, and whether a run looks like that."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import astuple, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.linalg import norm

from ..._answer import Answer, entries
from ..._closed_form.linear import LinearGaussian
from ..._model.errors import ModelError, Unsupported
from ..._model.graph import Model, Node, Query
from ..._solve import solve
from .._cases.stages import linear_vjp, terms
from .reply import BadReply, flatten
from .truth import REMEMBERED, Case, true_answer
from .verdict import RTOL, Verdict, allowance, size

Slip = Callable[[Model, Answer], Answer]
Form = tuple[str, int]  # The name of a slip, and a number for this version of it.

ADVICE = {
    "sign": "the sign is flipped; the cotangent at b is s(b|a) - s(b), which points uphill",
    "bits": "the answer is in bits; multiply by ln 2 for nats",
    "factor-2": "a factor 2, as in the complex convention; a real channel has 1/2 log(1 + snr)",
    "transposed": "matrix gradients are transposed; a row belongs to an output coordinate",
    "no-conditional-score": "the conditional score is left out; s(b|a) counts when noise upstream "
    "of b, or b's own, is scaled by a parameter",
    "output-only": "the output-only formula is used on an internal node; seed cotangents at a "
    "and at given too",
    "conditioning-ignored": "the conditioning is ignored; both scores must take the given nodes",
    "variance-for-std": "a variance is taken for a standard deviation, or the reverse",
    "dsm-blur": "these are the scores of b plus extra noise, from DSM at a fixed noise or from a "
    "jitter on a covariance's diagonal; use less of it, or have DSM denoise b's own noise",
}
SECOND_CAUSES = {"dsm-blur": "a jitter on a covariance's diagonal"}  # The same numbers result.
FACTORS = (("sign", -1), ("bits", 1 / np.log(2)), ("factor-2", 2), ("factor-2", 0.5))
# The extra variances to try: customary jitters, and then the customary noise levels of DSM.
BLURS = (1e-6, 1e-5, 1e-4, 0.001, 0.0025, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2)


def advice(slip: str, scope: str = "") -> str:
    return f"Diagnosis ({slip}{scope}): {ADVICE[slip]}."


def evidence(
    truth: Answer, slipped: dict[Form, Answer], reply: dict[str, Any], rtol: float
) -> dict[Form, float]:
    """One case's vote on each form of each slip.

    It is 1 if the reply is wrong and matches the slip, and -1 if the slip would show but does
    not. A slip that cannot show here still loses a little when the reply is clearly wrong.
    """
    judged = [key for key in ("gradient", "mi") if key in reply]
    gaps = {key: _gap(reply[key], getattr(truth, key)) for key in judged}
    key = next((key for key in gaps if gaps[key] > rtol), judged[0])
    rtol += allowance(truth, key)
    exact, gap, clear, votes = getattr(truth, key), gaps[key], max(rtol, RTOL), {}
    for form, answer in slipped.items():
        guess = getattr(answer, key)
        if guess is None:
            continue
        shown, miss = _gap(guess, exact), _gap(reply[key], guess, exact)
        if gap > rtol and miss <= min(2 * clear, gap / 4):
            votes[form] = 1.0
        elif shown > rtol and miss > shown / 4:
            votes[form] = -1.0
        elif gap > clear:
            votes[form] = -0.25
    return votes


def agreed(by_case: dict[str, dict[Form, float]]) -> dict[str, tuple[str, ...]]:
    """The slips to name for each case: those that most of the cases which could show them match.

    One wrong number can match a slip by chance, but a real slip shows wherever it can. The cases
    that the best slip explains are set aside, so that it does not hide a second one.
    """
    named: dict[str, tuple[str, ...]] = {}
    while True:
        rest = {case: votes for case, votes in by_case.items() if case not in named}
        forms = {form for votes in rest.values() for form in votes}
        total = {form: sum(votes.get(form, 0) for votes in rest.values()) for form in forms}
        most = max(total.values(), default=0)
        if most <= 0:
            return named
        for case, votes in rest.items():
            best = [form[0] for form, vote in votes.items() if vote > 0 and total[form] == most]
            if best:
                named[case] = tuple(dict.fromkeys(best))


def accused(verdict: Verdict, slips: tuple[str, ...]) -> Verdict:
    """A failure, with the slips that it matches. Any other verdict stays as it is."""
    if verdict.status != "fail" or not slips:
        return verdict
    causes = [*slips, *(SECOND_CAUSES[slip] for slip in slips if slip in SECOND_CAUSES)]
    reason = f"looks like {' or '.join(causes)}; {verdict.reason}"
    return replace(verdict, reason=reason, slips=slips, excusable=False)


def _gap(value: Any, target: Any, scale: Any = None) -> float:
    try:
        difference = flatten(value, target, "") - entries(target)
    except BadReply:
        return np.inf
    scale = target if scale is None else scale
    return float(norm(difference)) / size(entries(scale))


def slips_without_a_model(truth: Answer) -> dict[Form, Answer]:
    """What the slips would answer that follow from the truth alone."""
    scaled = {(name, number): _scaled(by, truth) for number, (name, by) in enumerate(FACTORS)}
    return scaled | {("transposed", 0): _each(truth, lambda name, value: np.transpose(value))}


@lru_cache(maxsize=REMEMBERED)
def slipped_answers(case: Case) -> dict[Form, Answer]:
    """What each slip would answer on a case."""
    truth = true_answer(case)
    answers = slips_without_a_model(truth)
    for number, (name, slip) in enumerate(_slips()):
        with suppress(ModelError, Unsupported):  # The slip has no closed form on this model.
            answers[name, number] = slip(case.model, truth)
    return answers


def _slips() -> Iterator[tuple[str, Slip]]:
    yield "no-conditional-score", partial(_cotangent_at_b, slice(1, 2))
    yield "output-only", partial(_cotangent_at_b, slice(0, 2))
    yield "conditioning-ignored", _unconditioned
    yield "variance-for-std", partial(_std_to_the_power, 0.5)
    yield "variance-for-std", partial(_std_to_the_power, 2.0)
    yield "variance-for-std", _in_the_variance
    for variance in BLURS:
        yield "dsm-blur", partial(_blurred, variance)


def _each(truth: Answer, change: Callable[[str, Any], Any]) -> Answer:
    return Answer(None, {name: change(name, part) for name, part in (truth.gradient or {}).items()})


def _scaled(factor: float, truth: Answer) -> Answer:
    return replace(_each(truth, lambda name, value: factor * value), mi=factor * (truth.mi or 0.0))


def _cotangent_at_b(scores: slice, model: Model, truth: Answer) -> Answer:
    """Only some of the two scores s(b | a, given) and s(b | given) seed the backward pass."""
    return Answer(None, linear_vjp(model, terms(model, "b")[scores]))


def _unconditioned(model: Model, truth: Answer) -> Answer:
    query = model.query
    if not query.given:
        return truth
    return solve(replace(model, query=Query(query.a, query.b)), method="exact")


def _std_to_the_power(power: float, model: Model, truth: Answer) -> Answer:
    """Every std is raised to a power. A tunable one gets a stand-in, and then the chain rule."""
    stand_in = {node.std: f"{node.std}\0" for node in model.nodes if isinstance(node.std, str)}
    params = model.params | {new: model.params[old] ** power for old, new in stand_in.items()}
    nodes = tuple(
        replace(node, std=stand_in[node.std] if isinstance(node.std, str) else node.std**power)
        if node.std is not None
        else node
        for node in model.nodes
    )
    if not all(model.params[name].all() for name in stand_in):
        raise Unsupported("a power of a std has no derivative at zero")
    slipped = _closed_form(Model(params, nodes, model.query))
    gradient = dict(slipped.gradient or {})
    for old, new in stand_in.items():
        gradient[old] += gradient.pop(new) * power * model.params[old] ** (power - 1)
    return Answer(slipped.mi, gradient)


def _in_the_variance(model: Model, truth: Answer) -> Answer:
    """The right system, but differentiated in std^2."""
    stds = {node.std for node in model.nodes if isinstance(node.std, str)}
    twice = {name: 2 * model.params[name] for name in stds if model.params[name].all()}
    return _each(truth, lambda name, value: value / twice.get(name, 1.0))


def _blurred(variance: float, model: Model, truth: Answer) -> Answer:
    """The answer for b plus extra noise: what DSM at that fixed noise variance converges to."""
    std, query = np.array(np.sqrt(variance)), model.query
    if any(node.inputs for node in model.nodes if node.name in query.a + query.given):
        raise Unsupported("internal nodes have scores of their own, blurred in ways that vary")
    copies = tuple(
        Node(f"{node.name}\0", node.dim, {node.name: np.ones(())}, std=std)
        for node in model.nodes
        if node.name in query.b
    )
    blurred = replace(query, b=tuple(node.name for node in copies))
    return _closed_form(Model(model.params, model.nodes + copies, blurred))


def _closed_form(model: Model) -> Answer:
    linear, sets = LinearGaussian(model), astuple(model.query)
    return Answer(linear.mi(*sets), linear.gradient(*sets))

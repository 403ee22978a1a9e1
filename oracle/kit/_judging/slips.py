"""Known mistakes: what each would answer on a model, and whether a run looks like that."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.linalg import norm

from ..._answer import Answer, entries
from ..._closed_form.linear import LinearGaussian
from ..._model.errors import ModelError, Unsupported
from ..._model.graph import Model, Node, Query, noise_factor
from ..._solve import solve
from .._cases.scores import linear_scores
from .._cases.stages import cotangents, linear_pass, linear_vjp, mean_vjp, terms, unobserved
from .._tolerance import RTOL, ZERO, size
from .reply import BadReply, flatten
from .truth import REMEMBERED, Case, true_answer
from .verdict import Verdict, truth_margin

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
    "score-not-detached": "the scores are differentiated too, which cancels the gradient or "
    "spoils it; compute the cotangent under no_grad(), or detach() it",
    "sum-for-mean": "the VJP is summed over the draws; divide by their number",
    "constant-factor": "every gradient is the same multiple of the truth; look at what the sum "
    "over the draws is divided by, and at the scale of the scores",
    "detached-parent": "no gradient flows back through a node's parents; look for detach(), "
    "no_grad(), .data or a trip through NumPy in the forward pass",
    "cholesky-transposed": "noise with a cov is drawn as z @ L, whose covariance is L'L; "
    "for rows z it is z @ L.T",
}
SECOND_CAUSES = {"dsm-blur": "a jitter on a covariance's diagonal"}  # The same numbers result.
FITTED = {"sum-for-mean", "constant-factor"}  # The slips whose factor is fitted to the run.
FACTORS = (("sign", -1), ("bits", 1 / np.log(2)), ("factor-2", 2), ("factor-2", 0.5))
# The extra variances to try: customary jitters, and then the customary noise levels of DSM.
BLURS = (1e-6, 1e-5, 1e-4, 0.001, 0.0025, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2)
SMALLEST_BATCH = 7.5  # A factor from 8 up is taken for a number of draws, even on a single case.
FEWEST_CASES = 3  # A smaller factor needs so many cases: any one number is some multiple.


def advice(slip: str, scope: str = "") -> str:
    return f"Diagnosis ({slip}{scope}): {ADVICE[slip]}."


def evidence(
    truth: Answer,
    slipped: dict[Form, Answer],
    reply: dict[str, Any],
    rtol: float,
    factor: float | None,
) -> dict[Form, float]:
    """One case's vote on each form of each slip.

    It is 1 if the reply is wrong and matches the slip, and -1 if the slip would show but does
    not. A slip that cannot show here still loses a little when the reply is clearly wrong.
    `factor` is the run's `common_factor`.
    """
    judged = [key for key in ("gradient", "mi") if key in reply]
    gaps = {key: _gap(reply[key], getattr(truth, key)) for key in judged}
    key = next((key for key in gaps if gaps[key] > rtol), judged[0])
    rtol += truth_margin(truth, key)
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
    if factor is not None and key == "gradient" and norm(entries(exact)) > ZERO:
        # The noise is multiplied too, so this miss is relative to the multiple.
        miss = _gap(reply[key], _scaled(factor, truth).gradient, _scaled(factor, truth).gradient)
        name = "sum-for-mean" if abs(factor) >= SMALLEST_BATCH else "constant-factor"
        votes[name, 0] = 1.0 if gap > rtol and miss <= min(2 * clear, gap / 4) else -1.0
    return votes


def common_factor(answers: Sequence[tuple[Answer, dict[str, Any]]]) -> float | None:
    """The median ratio of the replies' gradients to their truths, if it could be a new slip."""
    ratios = []
    for truth, reply in answers:
        exact = entries(truth.gradient)
        with suppress(BadReply):
            if "gradient" in reply and norm(exact) > ZERO:
                found = flatten(reply["gradient"], truth.gradient, "")
                ratios.append(found @ (exact / norm(exact)) / norm(exact))
    factor = float(np.median(ratios)) if ratios else 0.0
    has_a_name = any(abs(factor / by - 1) <= RTOL for _, by in FACTORS)
    if has_a_name or abs(factor) <= ZERO or abs(factor - 1) <= 2 * RTOL:
        return None
    return factor if len(ratios) >= FEWEST_CASES or abs(factor) >= SMALLEST_BATCH else None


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


def accused(verdict: Verdict, slips: tuple[str, ...], factor: float | None) -> Verdict:
    """A failure, with the slips that it matches. Any other verdict stays as it is."""
    if verdict.status != "fail" or not slips:
        return verdict
    causes = [*slips, *(SECOND_CAUSES[slip] for slip in slips if slip in SECOND_CAUSES)]
    factor = factor if FITTED.intersection(slips) else None
    times = "" if factor is None else f", at {multiple(factor)}"
    reason = f"looks like {' or '.join(causes)}{times}; {verdict.reason}"
    return replace(verdict, reason=reason, slips=slips, excusable=False, factor=factor)


def multiple(factor: float) -> str:
    return f"{factor:.{'0f' if 1000 <= abs(factor) < 1e9 else '4g'}} times the truth"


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
    return scaled | {
        ("transposed", 0): _each(truth, lambda name, value: np.transpose(value)),
        # By Stein's identity E[b . s(b | c)] is a constant, so its whole derivative is zero.
        ("score-not-detached", 0): _each(truth, lambda name, value: 0 * value),
    }


@lru_cache(maxsize=REMEMBERED)
def slipped_answers(case: Case) -> dict[Form, Answer]:
    """What each slip would answer on a case."""
    truth = true_answer(case)
    answers = slips_without_a_model(truth)
    for number, (name, slip) in enumerate(_slips(), start=1):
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
    for sets in ("b", "bac"):
        yield "score-not-detached", partial(_through_the_scores, sets)
    yield "detached-parent", _only_the_outputs_parameters
    yield "detached-parent", _without_paths_through_parents
    yield "cholesky-transposed", _for_transposed_factors
    yield "cholesky-transposed", _right_scores_on_transposed_factors


def _each(truth: Answer, change: Callable[[str, Any], Any]) -> Answer:
    return Answer(None, {name: change(name, part) for name, part in (truth.gradient or {}).items()})


def _scaled(factor: float, truth: Answer) -> Answer:
    return replace(_each(truth, lambda name, value: factor * value), mi=factor * (truth.mi or 0.0))


def _cotangent_at_b(scores: slice, model: Model, truth: Answer) -> Answer:
    """The answer if only these `scores`, out of s(b | a, given) and s(b | given), seed the VJP."""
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
    """The gradient of the right system, but taken in std^2."""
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


def _through_the_scores(sets: str, model: Model, truth: Answer) -> Answer:
    """The gradient of E[sum of y . s(y, c)] when it also flows into a fixed score's inputs."""
    linear, run = LinearGaussian(model), linear_pass(model)
    scores = []
    for sign, target, given in terms(model, sets):
        inputs = np.vstack([run.values[name] for name in target + given]).T
        score, dim = linear.score(target, given), len(linear.mean(target))
        corners = np.vstack([np.zeros(inputs.shape[1]), np.eye(inputs.shape[1])])
        at_corners = score(*np.hsplit(corners, [dim]))
        jacobian = (at_corners[1:] - at_corners[0]).T
        scores.append(((sign, target, given), score(*np.hsplit(inputs, [dim]))))
        scores.append(((sign, target + given, ()), inputs[:, :dim] @ jacobian))
    return Answer(None, mean_vjp(unobserved(model), run, cotangents(model, scores)))


def _only_the_outputs_parameters(model: Model, truth: Answer) -> Answer:
    """The truth, with zeros for the parameters that reach b only through its parents."""
    outputs = [node for node in model.nodes if node.name in model.query.b]
    fields = [each for n in outputs for each in (n.bias, n.std, n.points, *n.inputs.values())]
    own = {each for each in fields if isinstance(each, str)}
    return _each(truth, lambda name, value: value * (name in own))


def _without_paths_through_parents(model: Model, truth: Answer) -> Answer:
    """The right forward pass, and a backward one in which every weight is zero."""
    nodes = tuple(
        replace(
            node, inputs={p: w if isinstance(w, str) else 0 * w for p, w in node.inputs.items()}
        )
        for node in model.nodes
    )
    cut = Model({name: 0 * value for name, value in model.params.items()}, nodes, model.query)
    return _mixed_up(scores=model, forward=model, backward=cut)


def _for_transposed_factors(model: Model, truth: Answer) -> Answer:
    """The answer of a port that draws z @ L, and learns its scores from those draws."""
    if all(node.cov is None for node in model.nodes):
        return truth
    if truth.method == "sampling":
        raise Unsupported("a second sampled answer would take too long")
    return solve(_transposed_factors(model), method="exact")


def _right_scores_on_transposed_factors(model: Model, truth: Answer) -> Answer:
    """The answer of a port that draws z @ L, and has the scores of the right covariance."""
    return _mixed_up(scores=model, forward=_transposed_factors(model), backward=model)


def _transposed_factors(model: Model) -> Model:
    nodes = []
    for node in model.nodes:
        factor = noise_factor(model, node)
        nodes.append(node if node.cov is None else replace(node, cov=factor.T @ factor))
    return replace(model, nodes=tuple(nodes))


def _mixed_up(scores: Model, forward: Model, backward: Model) -> Answer:
    """The expected gradient when each stage may follow a linear model of its own."""
    score, run = linear_scores(scores), linear_pass(forward)
    found = [(term, score(term[1], term[2], run)) for term in terms(scores, "bac")]
    return Answer(None, mean_vjp(unobserved(backward), run, cotangents(scores, found)))


def _closed_form(model: Model) -> Answer:
    linear, sets = LinearGaussian(model), astuple(model.query)
    return Answer(linear.mi(*sets), linear.gradient(*sets))

"""Known mistakes: what each would answer on a model, and whether a run looks like that."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import norm

from .._answer import Answer
from .._errors import ModelError, Unsupported
from .._linear import LinearGaussian
from .._model import Model, Node, Query
from .._solve import solve
from ._reply import BadReply, flatten
from ._stages import linear_vjp, terms
from ._verdict import ZERO, size

Slip = Callable[[Model, Answer], Answer]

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
    "dsm-blur": "the blur of fixed-noise DSM: these are the scores of b plus extra noise; use "
    "less, or denoise b's own noise",
}


def evidence(model: Model, truth: Answer, reply: dict[str, Any], rtol: float) -> dict[Any, bool]:
    """For each form of each slip that would show on this case, whether the reply matches it."""
    keys = [key for key in ("gradient", "mi") if key in reply]
    wrong = [key for key in keys if _gap(reply[key], getattr(truth, key)) > rtol]
    matches = {}
    for form, (name, slip) in enumerate(_slips()):
        with suppress(ModelError, Unsupported):  # The slip has no closed form on this model.
            slipped = slip(model, truth)
            for key in (wrong or keys)[:1]:
                exact, guess = getattr(truth, key), getattr(slipped, key)
                if guess is not None and _gap(guess, exact) > max(rtol, ZERO):
                    # Near the slip, and much nearer to it than to the truth.
                    near = min(max(rtol, 0.1), _gap(reply[key], exact) / 4)
                    matches[name, form] = bool(wrong) and _gap(reply[key], guess, exact) <= near
    return matches


def agreed(all_evidence: list[dict[Any, bool]]) -> list[tuple[str, ...]]:
    """For each case, the slips that it matches and that most cases which could show them do.

    One wrong number can match a slip by chance. A real slip shows wherever it can.
    """
    votes: Counter[Any] = Counter()
    for matches in all_evidence:
        votes.update({form: 1 if match else -1 for form, match in matches.items()})
    return [
        tuple(
            dict.fromkeys(form[0] for form, match in matches.items() if match and votes[form] > 0)
        )
        for matches in all_evidence
    ]


def _gap(value: Any, target: Any, scale: Any = None) -> float:
    try:
        difference = flatten(value, target, "") - flatten(target, target, "")
    except BadReply:
        return np.inf
    scale = target if scale is None else scale
    return float(norm(difference)) / size(flatten(scale, scale, ""))


def _slips() -> Iterator[tuple[str, Slip]]:
    for name, factor in [("sign", -1), ("bits", 1 / np.log(2)), ("factor-2", 2), ("factor-2", 0.5)]:
        yield name, partial(_scaled, factor)
    yield "transposed", lambda _, truth: _each(truth, lambda name, value: np.transpose(value))
    yield "no-conditional-score", partial(_cotangent_at_b, slice(1, 2))
    yield "output-only", partial(_cotangent_at_b, slice(0, 2))
    yield "conditioning-ignored", _unconditioned
    yield "variance-for-std", partial(_std_to_the_power, 0.5)
    yield "variance-for-std", partial(_std_to_the_power, 2.0)
    yield "variance-for-std", _in_the_variance
    for variance in (0.001, 0.0025, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2):
        yield "dsm-blur", partial(_blurred, variance)


def _each(truth: Answer, change: Callable[[str, Any], Any]) -> Answer:
    return Answer(None, {name: change(name, part) for name, part in (truth.gradient or {}).items()})


def _scaled(factor: float, model: Model, truth: Answer) -> Answer:
    return replace(_each(truth, lambda name, value: factor * value), mi=factor * (truth.mi or 0.0))


def _cotangent_at_b(scores: slice, model: Model, truth: Answer) -> Answer:
    """Only some of the two scores s(b | a, given) and s(b | given) seed the backward pass."""
    return Answer(None, linear_vjp(model, terms(model, "b")[scores]))


def _unconditioned(model: Model, truth: Answer) -> Answer:
    query = model.query
    return solve(replace(model, query=Query(query.a, query.b))) if query.given else truth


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
    slipped = solve(Model(params, nodes, model.query))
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
    std, query = np.array(np.sqrt(variance)), model.query
    copies = tuple(
        Node(f"{node.name}\0", node.dim, {node.name: np.ones(())}, std=std)
        for node in model.nodes
        if node.name in query.b
    )
    linear = LinearGaussian(replace(model, nodes=model.nodes + copies))
    sets = query.a, [node.name for node in copies], query.given
    return Answer(linear.mi(*sets), linear.gradient(*sets))

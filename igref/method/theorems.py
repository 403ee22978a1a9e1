"""Which scores the gradient of an objective needs, and which entropies its value.

In the paper, A and C are inputs, which η does not move. Then the gradient of I(A;B|C) takes two
scores (its Theorems 1 and 2, and Corollary 3). Their difference is the cotangent at B:

    ∇I = E[(D_η B)ᵀ v],    v = s(B|A,C) - s(B|C).

In general η may move all three. I(A;B|C) = E[log p(A,B,C) - log p(A,C) - log p(B,C) + log p(C)],
and a node's cotangent is the gradient of that bracket in the node. That gives two more:

    at A:  s(A|B,C) - s(A|C)
    at C:  s(C|A,B) - s(C|A) - s(C|B) + s(C)
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..model.objective import Key, Names, Term
from ..model.query import oriented
from ..model.structure import ancestors, dependence, relevant
from ..model.system import System

Plan = dict[Key, float]  # the weight of each score in the cotangent, or of each entropy
Signed = tuple[int, Names, Names]  # one score in a cotangent: its sign, its target, what is given


def plan_scores(system: System, terms: list[Term], moving: Collection[str]) -> Plan:
    """The scores in each term's cotangents, at the `moving` nodes: those that depend on η."""
    plan: Plan = defaultdict(float)
    for weight, a, b, c in terms:
        scores = _at_one_side(system, b, a, c, moving)  # the paper's two
        scores += _at_one_side(system, a, b, c, moving)  # none if A is an input
        scores += _at_the_condition(system, a, b, c, moving)  # none if C is an input
        for sign, target, given in scores:
            needed = relevant(system, target, set(given) - set(target))  # the rest tell no more
            plan[target, needed] += sign * weight
    return {key: weight for key, weight in plan.items() if weight}


def _at_one_side(
    system: System, side: Names, other: Names, c: Names, moving: Collection[str]
) -> list[Signed]:
    """The cotangent s(side | other, C) - s(side | C)."""
    target = _contributing(system, side, moving, [(other, side + c)])
    return [(+1, target, side + other + c), (-1, target, side + c)] if target else []


def _at_the_condition(
    system: System, a: Names, b: Names, c: Names, moving: Collection[str]
) -> list[Signed]:
    """The cotangent s(C|A,B) - s(C|A) - s(C|B) + s(C)."""
    target = _contributing(system, c, moving, [(b, c), (b, a + c)])
    target = _contributing(system, target, moving, [(a, c), (a, b + c)])
    signed = [(+1, c + a + b), (-1, c + a), (-1, c + b), (+1, c)]
    return [(sign, target, given) for sign, given in signed] if target else []


def cotangents(system: System, plan: Plan, scores: Mapping[Key, np.ndarray]) -> dict[str, Any]:
    """For each node, the weighted sum of its columns in the values of the `scores`."""
    v: dict[str, Any] = defaultdict(float)
    for key, score in scores.items():
        for name, columns in system.split(score, key[0]).items():
            v[name] += plan[key] * columns
    return v


def _contributing(
    system: System, nodes: Names, moving: Collection[str], densities: list[Key]
) -> Names:
    """The nodes whose part of a cotangent's VJP does not average to zero.

    A cotangent is the gradient in its nodes of log p(first | second), for each of the `densities`,
    and that has mean zero over `first`. So a node drops out if, given `second`, `first` is
    independent of the noises that the node's derivative is made of. That is why an input needs no
    density.

    Take X → V → Y, with η in both arrows. In I(X;Y), η does not move X, so only Y has a cotangent.
    In I(V;Y), V's would be the gradient of log p(Y|V). Given V, Y is independent of the noises of X
    and V, so V drops out. Add an arrow X → Y, and Y depends on X's noise even so: V stays.
    """
    noises = {name for pair in densities for name in dependence(system, *pair).noises}
    return tuple(name for name in nodes if name in moving and ancestors(system, [name]) & noises)


def plan_entropies(system: System, terms: list[Term]) -> Plan:
    """The weight of each h(target | given) in the objective: I(A;B|C) = h(B|C) - h(B|A,C)."""
    plan: Plan = defaultdict(float)
    for term in terms:
        weight, a, b, c = oriented(system, term)
        plan[b, relevant(system, b, c)] += weight
        plan[b, relevant(system, b, a + c)] -= weight
    return {key: weight for key, weight in plan.items() if weight}

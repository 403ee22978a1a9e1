"""Which scores the gradient of an objective needs, and which entropies its value.

I(A;B|C) = E[log p(A,B,C) - log p(A,C) - log p(B,C) + log p(C)]. Its pathwise derivative is the
gradient of that bracket in each node (the node's cotangent), times the node's derivative in η:

    at B:  s(B|A,C) - s(B|C)                     the paper's Theorems 1 and 2, and Corollary 3
    at A:  s(A|B,C) - s(A|C)
    at C:  s(C|A,B) - s(C|A) - s(C|B) + s(C)

When A and C are inputs, as in the paper, only the first row is left.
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


def plan_scores(system: System, terms: list[Term], moving: Collection[str]) -> Plan:
    """The three rows of each term, for the `moving` nodes: those that depend on η."""
    plan: Plan = defaultdict(float)

    def add(weight: float, target: Names, given: Names) -> None:
        if target:
            needed = relevant(system, target, set(given) - set(target))  # the rest tell no more
            plan[target, needed] += weight

    for weight, a, b, c in terms:
        for one, other in ((b, a), (a, b)):
            target = _contributing(system, one, moving, [(other, one + c)])
            add(+weight, target, one + other + c)
            add(-weight, target, one + c)

        target = _contributing(system, c, moving, [(b, c), (b, a + c)])
        target = _contributing(system, target, moving, [(a, c), (a, b + c)])
        add(+weight, target, c + a + b)
        add(-weight, target, c + a)
        add(-weight, target, c + b)
        add(+weight, target, c)
    return {key: weight for key, weight in plan.items() if weight}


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
    """The nodes whose part of a row does not average to zero.

    A row is the gradient in its nodes of log p(first | second), for each of the `densities`, and
    that has mean zero over `first`. So a node drops out if, given `second`, `first` is independent
    of the noises that the node's derivative is made of. That is why an input needs no density.

    Take X → V → Y, with η in both arrows. In I(X;Y), η does not move X, so only Y has a cotangent.
    In I(V;Y), V's row is the gradient of log p(Y|V). Given V, Y is independent of the noises of X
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

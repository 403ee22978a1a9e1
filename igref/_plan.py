"""Which scores the gradient of an objective needs, and which entropies its value.

I(A;B|C) = E[log p(A,B,C) - log p(A,C) - log p(B,C) + log p(C)]. Its pathwise derivative is the
gradient of that bracket in each node, times the node's own derivative in η:

    at B:  s(B|A,C) - s(B|C)                     the paper's Theorem 2 and Corollary 3
    at A:  s(A|B,C) - s(A|C)
    at C:  s(C|A,B) - s(C|A) - s(C|B) + s(C)

The graph shows when a row averages to zero. That is how discrete inputs need no density.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace

from ._graph import System
from ._objective import Names, Objective, Term
from ._structure import ancestors, dependence, determined, free_noises, in_order, relevant

Key = tuple[Names, Names]  # (target, given), for the score s(target | given)


def prune(system: System, objective: Objective) -> System:
    """The system without the nodes that the objective cannot see."""
    if not isinstance(objective, Objective):
        raise TypeError(f"the objective must be made of MI(a, b) terms, not {objective!r:.40}")
    return restrict(system, [name for t in objective._terms for name in t.a + t.b + t.given])


def restrict(system: System, names: Collection[str]) -> System:
    """The named nodes and their ancestors."""
    for name in names:
        if name not in system.nodes:
            raise ValueError(f"unknown node {name!r}; the graph has {list(system.nodes)[:20]}")
    kept = ancestors(system, names)
    return replace(system, nodes={k: node for k, node in system.nodes.items() if k in kept})


def simplify(system: System, objective: Objective) -> list[Term]:
    """The terms that can differ from zero, without nodes that only repeat others."""
    terms = []
    for term in objective._terms:
        c = _without_repeats(system, term.given, ())
        a, b = _without_repeats(system, term.a, c), _without_repeats(system, term.b, c)
        if term.weight and dependence(system, a, c)[0] & set(b):
            for name in a + b:
                if name in determined(system, set(a + b + c) - {name}):
                    raise ValueError(
                        f"node {name!r} is a noiseless function of the other nodes in {term}, so "
                        "it has no density and the information is infinite (or, for a discrete "
                        f"input, has no gradient); add noise to {name!r}"
                    )
            # Nor may both sides be functions of one noise, which either of them then pins down.
            in_a, in_b = (
                {
                    node.name: node.dim
                    for node, law in free_noises(system, side, c)
                    if not law.discrete
                }
                for side in (a, b)
            )
            if in_a == in_b and 0 < sum(in_a.values()) <= max(system.dim(a), system.dim(b)):
                raise ValueError(
                    f"both sides of {term} are noiseless functions of {list(in_a)}, so the "
                    f"information is infinite; add noise to {b[0]!r}"
                )
            terms.append(Term(term.weight, a, b, c))
    return terms


def plan_scores(system: System, terms: list[Term], moving: Collection[str]) -> dict[Key, float]:
    """The weight of each score in the cotangent. `moving` holds the nodes that depend on η."""
    plan: dict[Key, float] = defaultdict(float)

    def add_row(
        nodes: Names, weight: float, signs: list[tuple[int, Names]], *ways_out: list[Key]
    ) -> None:
        # A node's part averages to zero if, in one of the ways out, each first set given the
        # second is independent of the noise that the node's derivative is made of.
        felt = [set().union(*(dependence(system, *pair)[1] for pair in way)) for way in ways_out]
        target = tuple(
            name
            for name in nodes
            if name in moving and all(ancestors(system, [name]) & noises for noises in felt)
        )
        for sign, others in signs if target else ():
            given = relevant(system, target, set(nodes + others) - set(target))
            plan[target, given] += sign * weight

    for weight, a, b, c in terms:
        add_row(b, weight, [(1, a + c), (-1, c)], [(a, b + c)])
        add_row(a, weight, [(1, b + c), (-1, c)], [(b, a + c)])
        signs = [(1, a + b), (-1, a), (-1, b), (1, ())]
        add_row(c, weight, signs, [(b, c), (b, a + c)], [(a, c), (a, b + c)])
    needed = {key: weight for key, weight in plan.items() if weight}
    for key in needed:
        for name in without_density(system, key):
            raise ValueError(
                f"the gradient needs the score of node {name!r}, which is discrete or noiseless "
                "and has no density; add noise to it, or ask about the source that it comes from"
            )
    return needed


def plan_entropies(system: System, terms: list[Term]) -> dict[Key, float]:
    """The weight of each h(target | given) in the objective: I(A;B|C) = h(B|C) - h(B|A,C)."""
    plan: dict[Key, float] = defaultdict(float)
    for term in terms:
        weight, a, b, c = oriented(system, term)
        plan[b, relevant(system, b, c)] += weight
        plan[b, relevant(system, b, a + c)] -= weight
    return {key: weight for key, weight in plan.items() if weight}


def oriented(system: System, term: Term) -> Term:
    """The term with the output as B: the side with a density, downstream or else the smaller."""
    sides = [term, term._replace(a=term.b, b=term.a)]
    if sides := [t for t in sides if not without_density(system, (t.b, t.a + t.given))]:
        return min(sides, key=lambda t: (bool(ancestors(system, t.a) & set(t.b)), system.dim(t.b)))
    raise ValueError(f"{term} has a discrete node on each side; one side needs continuous noise")


def without_density(system: System, key: Key) -> list[str]:
    """The target's nodes in which, given the rest, no continuous noise is left."""
    target, given = key
    return [
        name
        for name in target
        if all(
            law.discrete for _, law in free_noises(system, (name,), set(target + given) - {name})
        )
    ]


def _without_repeats(system: System, names: Names, given: Names) -> Names:
    return in_order(
        system, [n for n in names if n not in determined(system, set(names + given) - {n})]
    )

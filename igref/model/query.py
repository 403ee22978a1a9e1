"""An objective on a graph: the nodes that it can see, and its terms in their simplest form."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from .objective import Key, Names, Objective, Term
from .structure import ancestors, dependence, determined, free_noises, in_order, without_density
from .system import System


def prune(system: System, objective: Objective) -> System:
    """The system without the nodes that the objective cannot see."""
    names = [name for term in objective._terms for name in term.a + term.b + term.given]
    return restrict(system, names + [mean.name for mean in objective._means])


def check_known(names: Collection[str], nodes: Collection[str]) -> None:
    for name in names:
        if name not in nodes:
            raise ValueError(f"unknown node {name!r}; the graph has {list(nodes)[:20]}")


def restrict(system: System, names: Collection[str]) -> System:
    """The named nodes and their ancestors."""
    check_known(names, system.nodes)
    kept = ancestors(system, names)
    return replace(system, nodes={k: node for k, node in system.nodes.items() if k in kept})


def simplify(system: System, objective: Objective) -> list[Term]:
    """The terms that can differ from zero, without nodes that only repeat others."""
    terms = []
    for term in objective._terms:
        c = _without_repeats(system, term.given, ())
        a, b = _without_repeats(system, term.a, c), _without_repeats(system, term.b, c)
        if term.weight and dependence(system, a, c).nodes & set(b):
            terms.append(Term(term.weight, a, b, c))
            _refuse_infinite(system, terms[-1])
    return terms


def oriented(system: System, term: Term) -> Term:
    """The term with the output as B: the side with a density, downstream or else the smaller."""
    sides = [term, term._replace(a=term.b, b=term.a)]
    sides = [t for t in sides if not without_density(system, (t.b, t.a + t.given))]
    if not sides:
        raise ValueError(
            f"{term} has a discrete node on each side; one side needs continuous noise"
        )
    return min(sides, key=lambda t: (bool(ancestors(system, t.a) & set(t.b)), system.dim(t.b)))


def check_have_densities(system: System, keys: Iterable[Key]) -> None:
    for key in keys:
        for name in without_density(system, key):
            raise ValueError(
                f"the gradient needs the score of node {name!r}, which is discrete or noiseless "
                "and has no density; add noise to it, or ask about the source that it comes from"
            )


def _without_repeats(system: System, names: Names, given: Names) -> Names:
    known = set(names + given)
    return in_order(system, [n for n in names if n not in determined(system, known - {n})])


def _refuse_infinite(system: System, term: Term) -> None:
    _, a, b, c = term
    for name in a + b:
        if name in determined(system, set(a + b + c) - {name}):
            raise ValueError(
                f"node {name!r} is a noiseless function of the other nodes in {term}, so it has "
                "no density and the information is infinite (or, for a discrete input, has no "
                f"gradient); add noise to {name!r}"
            )
    # Nor may both sides be functions of one noise, which either of them then pins down.
    in_a, in_b = (
        [node.name for node, law in free_noises(system, side, c) if not law.discrete]
        for side in (a, b)
    )
    if in_a == in_b and 0 < system.dim(in_a) <= max(system.dim(a), system.dim(b)):
        raise ValueError(
            f"both sides of {term} are noiseless functions of {in_a}, so the information is "
            f"infinite; add noise to {b[0]!r}"
        )

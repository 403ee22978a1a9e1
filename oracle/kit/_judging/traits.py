"""What the failing cases have in common that the passing ones lack: a lead, where no slip fits."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Sequence

from ..._model.graph import Model, resolve

# The largest chance that failures which fell at random would all share a trait. It is small since
# some hundred traits and pairs of them are tried.
CHANCE = 1e-3


def in_common(failing: Sequence[Model], passing: Sequence[Model]) -> str:
    """A sentence on the trait, or the pair of traits, that best sets the failing cases apart.

    Leads that are equally good are all named. The sentence is empty if there is none.
    """
    shared = sorted(set.intersection(*map(traits, failing))) if failing else []
    if not shared or not passing:
        return ""
    of_passing = [traits(model) for model in passing]

    def exceptions(lead: Collection[str]) -> int:
        return sum(found.issuperset(lead) for found in of_passing)

    def rank(lead: Collection[str]) -> tuple[int, int]:
        return exceptions(lead), len(lead)

    leads = [*itertools.combinations(shared, 1), *itertools.combinations(shared, 2)]
    best = min(map(rank, leads))
    named = sorted({trait for lead in leads if rank(lead) == best for trait in lead})
    count, also = len(failing), exceptions(named)
    chance = math.comb(count + best[0], count) / math.comb(count + len(passing), count)
    # One trait that no passing case has is always worth naming: some have a single case.
    if best != (0, 1) and chance > CHANCE:
        return ""
    subject = "The one failure has" if count == 1 else f"Of the failures, all {count} have"
    others = f"{also or 'none'} of the {len(passing)} that pass {'do' if also > 1 else 'does'}"
    return f"{subject} {' and '.join(named)}; {others}."


def traits(model: Model) -> set[str]:
    """The features of a model that an implementation may mishandle, each to follow "it has"."""
    nodes, query = model.nodes, model.query
    internal = {node.name for node in nodes if node.inputs}
    weights = [weight for node in nodes for weight in node.inputs.values()]
    matrices = [array for array in (resolve(model, each) for each in weights) if array.ndim == 2]
    settings = [field for node in nodes for field in (node.bias, node.std, node.points)]
    uses = Counter(field for field in weights + settings if isinstance(field, str))
    stds = [resolve(model, node.std) for node in nodes if node.std is not None]
    tuned_noise = {node.name for node in nodes if isinstance(node.std, str)}
    activations = {node.activation for node in nodes} - {"identity"}
    present = {
        "a shared parameter": any(count > 1 for count in uses.values()),
        "an unused parameter": len(uses) < len(model.params),
        "no parameters": not model.params,
        "several parameters": len(model.params) > 1,
        "a vector parameter": any(value.ndim == 1 for value in model.params.values()),
        "a matrix parameter": any(value.ndim == 2 for value in model.params.values()),
        "a matrix weight": bool(matrices),
        "a weight that is not square": any(len(each) != len(each.T) for each in matrices),
        "a bias": any(node.bias is not None for node in nodes),
        "a tuned bias": any(isinstance(node.bias, str) for node in nodes),
        "a tuned std": bool(tuned_noise),
        "a tuned std on a source": bool(tuned_noise - internal),
        "a zero std": not all(std.all() for std in stds),
        "noise with a cov": any(node.cov is not None for node in nodes),
        "a noiseless node": any(
            node.std is None and node.cov is None and node.points is None for node in nodes
        ),
        "a vector node": any(node.dim > 1 for node in nodes),
        "a node with several parents": any(len(node.inputs) > 1 for node in nodes),
        "a node outside the query": len(nodes) > len(query.a + query.b + query.given),
        "a discrete source": any(node.points is not None for node in nodes),
        "tuned points": any(isinstance(node.points, str) for node in nodes),
        "unequal probs": any(node.probs is not None and len(set(node.probs)) > 1 for node in nodes),
        "a nonlinear activation": bool(activations),
        "several nodes in a": len(query.a) > 1,
        "several outputs": len(query.b) > 1,
        "a given node": bool(query.given),
        "several given nodes": len(query.given) > 1,
        "an internal node in a": bool(internal.intersection(query.a)),
        "an internal node in given": bool(internal.intersection(query.given)),
        "an internal node in a or given": bool(internal.intersection(query.a + query.given)),
    }
    by_name = {f"the activation {name}" for name in activations}
    return {trait for trait, found in present.items() if found} | by_name

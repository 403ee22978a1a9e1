"""Rewriting a query so that it names only noisy units, since only those have a density."""

from .._model.errors import Unsupported, infinite_information
from .._model.graph import ancestry
from .units import Keys, Units, groups, sources

INVERTIBLE = {"identity", "tanh", "sigmoid", "softplus"}


def noisy_query(units: Units, a: Keys, b: Keys, given: Keys) -> tuple[Keys, Keys, Keys]:
    """Random units with the same I(a; b | given): only these have a place on a grid."""
    _refuse_infinite(units, a, b, given)
    _refuse_infinite(units, b, a, given)
    a, b, given = (_undo_invertible(units, keys) for keys in (a, b, given))
    # Sources can stand in for a set if they tell the other side nothing more than the set does.
    behind = sources(units, given)
    if not any(
        _separated(units, behind, one, given) and _separated(units, behind, one, given | other)
        for one, other in [(a, b), (b, a)]
    ):
        raise _no_density(units, given)
    given = behind
    for _ in range(2):
        behind = sources(units, a) - given
        if not _separated(units, behind, b, a | given):
            raise _no_density(units, a)
        a, b = b - given, behind
    if shared := [key for key in units if key in a & b and units[key].std]:
        raise infinite_information(shared[-1][0])
    return a, b, given


def _refuse_infinite(units: Units, a: Keys, b: Keys, given: Keys) -> None:
    """Raise if a unit of b is a noiseless function of a and given, continuous given `given`."""
    for key in sorted(b):
        if sources(units, [key], a | given) <= a | given:
            fresh = sources(units, [key], given) - sources(units, given)
            if any(units[source].std for source in fresh - given):
                raise infinite_information(key[0])


def _undo_invertible(units: Units, keys: Keys) -> Keys:
    """Replace each noiseless, invertible function of a single unit by that unit."""
    found = set(keys)
    for key, unit in reversed(units.items()):
        if key in found and not unit.random and not unit.table and unit.activation in INVERTIBLE:
            varying = [parent for parent in unit.parents if sources(units, [parent])]
            if len(varying) <= 1:
                found = found - {key} | set(varying)
    return frozenset(found)


def _separated(units: Units, one: Keys, other: Keys, given: Keys) -> bool:
    """d-separation: `given` cuts every path in the moral graph of the three sets' ancestors."""
    group = groups({key: units[key].parents for key in ancestry(units, one | other | given)}, given)
    return not any(group.subset(key) & other for key in one - given)


def _no_density(units: Units, keys: Keys) -> Unsupported:
    name = max(key[0] for key in keys if not units[key].random)
    return Unsupported(f"quadrature needs noise on the queried node {name!r}")

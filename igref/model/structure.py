"""What the shape of the graph says, whatever its functions are."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from .laws import Law
from .objective import Key, Names
from .system import Node, System


def ancestors(system: System, names: Iterable[str], stop: Collection[str] = ()) -> set[str]:
    """The named nodes and everything upstream of them, short of the nodes in `stop`."""
    found = set(names)
    for node in reversed(system.nodes.values()):
        if node.name in found:
            found.update(parent for parent in node.parents if parent not in stop)
    return found


def determined(system: System, given: Iterable[str]) -> set[str]:
    """The given nodes and every noiseless function of them."""
    known = set(given)
    for node in system.nodes.values():
        if node.noise is None and known.issuperset(node.parents):
            known.add(node.name)
    return known


class Dependence(NamedTuple):
    nodes: set[str]
    noises: set[str]  # the nodes whose own noise it is


def dependence(system: System, names: Iterable[str], given: Iterable[str]) -> Dependence:
    """What `names` may depend on, knowing `given`: which nodes, and which nodes' own noises.

    This is d-separation by Shachter's Bayes ball. An unknown node passes the ball on, and turns
    one that came from a child to its other children too. A known node stops a ball from a child
    and returns one from a parent to all its parents. A ball that leaves a node upward meets that
    node's noise as well.
    """
    known = determined(system, given)
    children: dict[str, list[str]] = {name: [] for name in system.nodes}
    for node in system.nodes.values():
        for parent in node.parents:
            children[parent].append(node.name)
    went_up: set[str] = set()
    went_down: set[str] = set()
    balls = [(name, True) for name in names]
    while balls:
        name, from_child = balls.pop()
        if from_child != (name in known) and name not in went_up:
            went_up.add(name)
            balls += [(parent, True) for parent in system.nodes[name].parents]
        if name not in known and name not in went_down:
            went_down.add(name)
            balls += [(child, False) for child in children[name]]
    return Dependence(went_down, {name for name in went_up if system.nodes[name].noise})


def free_noises(system: System, names: Names, given: Iterable[str]) -> list[tuple[Node, Law]]:
    """The noises upstream of `names` that still make them vary, once `given` is known."""
    free = dependence(system, names, given).noises & ancestors(system, names)
    return [
        (node, node.noise) for node in system.nodes.values() if node.name in free and node.noise
    ]


def in_order(system: System, names: Collection[str]) -> Names:
    """The names in topological order, so that a set has one spelling."""
    return tuple(name for name in system.nodes if name in names)


def relevant(system: System, target: Names, given: Collection[str]) -> Names:
    """The `given` nodes without those that say nothing more about `target`."""
    kept = set(given)
    for name in in_order(system, given):
        if name not in dependence(system, target, kept - {name}).nodes:
            kept.remove(name)
    return in_order(system, kept)


def only_own_noise(system: System, key: Key) -> bool:
    """Whether nothing but their own noise is left in the target's nodes, once `given` is known."""
    target, given = key
    parents = {parent for name in target for parent in system.nodes[name].parents}
    return parents <= determined(system, given) and not ancestors(system, given) & set(target)


def without_density(system: System, key: Key) -> list[str]:
    """The target's nodes in which, given the rest, no continuous noise is left."""
    target, given = key
    found = []
    for name in target:
        noises = free_noises(system, (name,), set(target + given) - {name})
        if all(law.discrete for _, law in noises):
            found.append(name)
    return found

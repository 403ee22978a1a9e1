"""Discrete sources whose probabilities are tuned. No pathwise derivative passes through those."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from .laws import Choice
from .system import System


def shaped_sources(system: System) -> dict[str, Choice]:
    """The nodes whose noise is a Choice with probabilities that are tuned."""
    found = {}
    for name, node in system.nodes.items():
        law = node.noise
        if not (isinstance(law, Choice) and isinstance(law._probs, str)):
            continue
        if system.layout.tuned[system.layout.named(law._probs).positions].any():
            found[name] = law
    return found


def with_held_probabilities(system: System, equal: Collection[str] = ()) -> System:
    """The system in which each draw keeps its symbol as η moves. In `equal`, all are as likely."""
    nodes, view = dict(system.nodes), system.layout.view(system.eta)
    for name, law in shaped_sources(system).items():
        probs = law._probabilities(view)
        if name in equal:
            probs = np.full(len(probs), 1 / len(probs))
        nodes[name] = replace(nodes[name], noise=law._with(probs))
    return replace(system, nodes=nodes)

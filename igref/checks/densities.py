"""A score exists only for a density, and it cannot see that density's edges."""

from collections.abc import Iterable

import numpy as np

from ..common.runtime import warn
from ..model.objective import Key, Names
from ..model.query import check_have_densities
from ..model.structure import free_noises, only_own_noise
from ..model.system import System
from .probe import probe

TIED = 0.01  # the fraction of equal samples that makes an atom; empirical


def check_densities(system: System, keys: Iterable[Key]) -> None:
    """Refuse a score or an entropy that does not exist."""
    for key in keys:
        check_have_densities(system, [key])
        _refuse_atoms(system, key[0])


def warn_of_edges(system: System, keys: Iterable[Key]) -> None:
    """Warn of a density whose edges no smooth noise covers."""
    uncovered = []
    for key in keys:
        free = free_noises(system, *key)
        edged = [node.name for node, law in free if law.edges]
        smooth = sum(node.dim for node, law in free if not (law.edges or law.discrete))
        if edged and smooth < system.dim(key[0]) and not only_own_noise(system, key):
            uncovered.append((edged[0], key[0][0]))
    if uncovered:
        source, target = uncovered[0]
        warn(
            f"the density of node {source!r} has edges, and a parameter may move them in "
            f"{target!r}. A score cannot see that, so the result may be wrong beyond its error; "
            f"add a little Gaussian noise to {target!r}"
        )


def _refuse_atoms(system: System, target: Names) -> None:
    """Refuse a point mass, as a noiseless relu or clip makes: it has no density."""
    noiseless = [name for name in target if system.nodes[name].noise is None]
    values = system.forward(probe(system)) if noiseless else {}
    for name in noiseless:
        for column in values[name].T:
            levels, counts = np.unique(column, return_counts=True)
            if len(levels) > 1 and counts.max() > TIED * len(column):
                raise ValueError(
                    f"node {name!r} equals {levels[counts.argmax()]:g} on "
                    f"{counts.max() / len(column):.0%} of the samples, as a relu or a clip does, "
                    f"so it has no density and no score; add a little noise to {name!r}"
                )

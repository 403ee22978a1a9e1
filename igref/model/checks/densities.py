"""A score exists only for a density, and it cannot see that density's edges."""

from collections.abc import Iterable

from ...common.runtime import warn
from ..objective import Key
from ..structure import free_noises, only_own_noise, without_density
from ..system import System


def check_densities(system: System, keys: Iterable[Key]) -> None:
    """Refuse a score that does not exist, and warn of one whose edges no smooth noise covers."""
    doubtful = []
    for key in keys:
        missing = without_density(system, key)
        if missing:
            raise ValueError(
                f"the gradient needs the score of node {missing[0]!r}, which is discrete or "
                "noiseless and has no density; add noise to it, or ask about the source that it "
                "comes from"
            )
        free = free_noises(system, *key)
        edged = [node.name for node, law in free if law.edges]
        smooth = sum(node.dim for node, law in free if not (law.edges or law.discrete))
        if edged and smooth < system.dim(key[0]) and not only_own_noise(system, key):
            doubtful.append((edged[0], key[0][0]))
    if doubtful:
        source, target = doubtful[0]
        warn(
            f"the density of node {source!r} has edges, and a parameter may move them in "
            f"{target!r}. A score cannot see that, so the result may be wrong beyond its error; "
            f"add a little Gaussian noise to {target!r}"
        )

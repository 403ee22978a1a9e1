"""The limits of learned scores, checked before any memory is spent."""

from collections.abc import Iterable

from ..model.objective import Key
from ..model.system import System

# Empirical: within these, one estimate stays under 4 GB.
MOST_SCORE_INPUTS = 1024
MOST_COORDINATES = 16_384


class TooLarge(ValueError):
    """The graph is valid, but beyond what learned scores can do."""


def check_size(system: System, learned: Iterable[Key] = ()) -> None:
    """Refuse a graph that is too large. `learned` are the scores that a network must give."""
    for target, given in learned:
        inputs = system.dim(target + given)
        if inputs > MOST_SCORE_INPUTS:
            raise TooLarge(
                f"the nodes {list(target + given)} have {inputs} coordinates, over the limit of "
                f"{MOST_SCORE_INPUTS} for one network; ask about fewer coordinates, or give exact "
                "scores"
            )
    coordinates = system.dim(system.nodes)
    if coordinates > MOST_COORDINATES:
        raise TooLarge(
            f"the queried nodes and their ancestors have {coordinates} coordinates, over the limit "
            f"of {MOST_COORDINATES} for learned scores; merge noiseless nodes, or shrink the graph"
        )

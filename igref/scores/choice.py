"""The rule that chooses between the mixture's two kinds of nodes and a network.

A small pilot measures each candidate's error and cost:

1. A grid serves if it resolves the noise and misses none of the pilot's rows; unless sampled nodes
   are about as close, and several times cheaper.
2. Sampled nodes serve if they cover the pilot's rows, and cost no more than a network on this
   graph would. Where a network has a known blind spot, they need only cover.
3. Else a network serves.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..checks.batches import averaging_nodes
from ..method.learner import Samples
from ..model.draws import CHUNK, on_enough_rows, sobol
from ..model.laws import OutOfDomain
from ..model.objective import Key, spell
from .blind_spots import blind_spots, has_too_many_modes
from .fit import Caveat, Fit, Fits
from .from_graph import GraphDraw
from .mixture import Grid, Sampled

# All empirical. Work is that of one row, in evaluations of one component.
QUICK = 2**12  # the work up to which a grid needs no rival
GRID_FACTOR = 4  # times the work of sampled nodes
PILOT_WORK, PILOT_ROWS = 2**20, (2**8, 2**12)  # a grid's pilot at effort 1, and its rows' range
COORDINATE_WORK = 8  # a forward pass's work for each coordinate
MISSED = 1e-5  # nats, that a grid's pilot may gain from its own draws
# The gain allowed to sampled nodes, for a gradient and for a value, which errs at second order.
# They are reached where y tells about 4.5 and 5.5 nats about the draws.
UNCOVERED, UNCOVERED_VALUE = 0.05, 0.15
CLOSE = 0.005  # the same, up to which sampled nodes are about as close as a grid
NETWORK_COMPONENTS = 400  # that a network costs, for each coordinate of the graph's draws


def mixture_of(samples: Samples, for_value: bool = False) -> Fit | None:
    """The mixture at the request's effort, unless the rule leaves the score to a network."""
    draw = samples.draw
    if not isinstance(draw, GraphDraw):
        return None
    grid = draw.grid(QUICK)
    if grid is None and isinstance(samples.previous, Fit) and samples.previous.learned:
        grid = draw.grid()  # a pilot of sampled nodes would cost more than the fine-tuning
        if grid is None:
            return None
    if grid is None:
        rival = _covering(draw, CLOSE)
        grid = draw.grid(GRID_FACTOR * rival.work) if rival else draw.grid()
    if grid:
        missed = _uncovered(draw, grid, samples.effort)
        closer = _covering(draw, missed) if missed > MISSED else None
        return (
            _sampled_fit(closer, draw, samples.effort)
            if closer
            else grid.fit(samples.effort, samples.rng)
        )

    sampled = _covering(draw, UNCOVERED_VALUE if for_value else UNCOVERED)
    if sampled is None:
        return None
    cost = sampled.needed + 2 * sampled.work  # to build the components, and to sum them
    is_cheaper = cost <= NETWORK_COMPONENTS * sum(draw.system.widths.values())
    if for_value or is_cheaper or blind_spots(samples, None):
        return _sampled_fit(sampled, draw, samples.effort)
    return None


def has_a_quick_grid(samples: Samples) -> bool:
    """Whether a grid serves with no rival."""
    return isinstance(samples.draw, GraphDraw) and samples.draw.grid(QUICK) is not None


def has_nodes(samples: Samples) -> bool:
    """Whether there is any mixture, however badly it covers y."""
    draw = samples.draw
    return isinstance(draw, GraphDraw) and bool(draw.grid(QUICK) or draw.sampled or draw.grid())


def mixtures_of(requests: Mapping[Key, Samples], effort: float) -> Fits:
    """A mixture for each request that `has_nodes`, where a network would take too long."""
    fits, sampled = {}, {}
    for key, samples in requests.items():
        draw = samples.draw
        assert isinstance(draw, GraphDraw)
        grid = draw.grid(QUICK) or (None if draw.sampled else draw.grid())
        if grid:
            fits[key] = grid.fit(effort, samples.rng)
        elif draw.sampled:
            sampled[key] = draw.sampled
        else:
            raise OutOfDomain(f"no mixture serves {spell(key)}; go on with scores=DSM()")
    is_covered = all(each.uncovered <= UNCOVERED_VALUE for each in sampled.values())
    return fits | {key: each.fit(effort, is_covered) for key, each in sampled.items()}


def has_a_mixture(samples: Samples, for_value: bool = True) -> bool:
    """Whether either kind of nodes covers y well enough: for a value, or else for a gradient."""
    draw, nats = samples.draw, UNCOVERED_VALUE if for_value else UNCOVERED
    if not isinstance(draw, GraphDraw):
        return False
    return bool(draw.grid(QUICK) or _covering(draw, nats) or draw.grid())


def is_out_of_reach(samples: Samples) -> bool:
    """Whether y has too many modes for the mixture and for a network alike."""
    return has_too_many_modes(samples) and not has_a_mixture(samples)


def _sampled_fit(sampled: Sampled, draw: GraphDraw, effort: float) -> Fit:
    """A node that averages over its batch is biased by about one row, in nodes and rows alike."""
    fit = sampled.fit(effort)
    if averaging_nodes(draw.system):
        return replace(fit, caveats=(*fit.caveats, Caveat("", 1 / CHUNK)))
    return fit


def _covering(draw: GraphDraw, nats: float) -> Sampled | None:
    """The sampled nodes, if their pilot gains no more than this from its own draws."""
    return draw.sampled if draw.sampled and draw.sampled.uncovered <= nats else None


def _uncovered(draw: GraphDraw, grid: Grid, effort: float) -> float:
    """The mean nats that a pilot gains from its own draws, on this grid."""
    if grid.is_sure:
        return 0.0
    system, rng = draw.system, np.random.default_rng(0)
    work = grid.centred.work + COORDINATE_WORK * system.dim(system.nodes)

    def mean_gain(rows: int) -> float:
        total = 0.0
        for draws in sobol(system.widths, rows, rng):
            y, c = system.sides(system.forward(draws.z), draw.key)
            total += draws.weights @ grid.centred.uncovered(y, c, draws.z)
        return total

    return on_enough_rows(mean_gain, int(np.clip(PILOT_WORK / work, *PILOT_ROWS) * effort) + 1)

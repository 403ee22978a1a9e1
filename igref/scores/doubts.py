"""Where a network can miss the same structure at every effort, so that its fits agree."""

import math
from decimal import Decimal  # it formats a whole number of any size

import numpy as np

from ..method.learner import Samples
from ..model.draws import CHUNK, independent
from ..model.guards import allowing_nan
from ..model.objective import spell
from ..model.structure import free_noises
from ..model.system import System
from .fit import Doubt
from .from_graph import GraphDraw
from .whitening import TAIL, whiten

# All empirical: set between systems where networks fail and the dense layers where they do not.
LEARNABLE = 16  # modes
THINNEST = 0.1  # of y's spread: the noise across a curved sheet
UNEVEN, FEW_INPUTS = 0.3, 3  # the variance over c of y's whitened covariance; and where it is easy


def blind_spots(samples: Samples, too_wide: Doubt | None) -> tuple[Doubt, ...]:
    """What a network may have missed in this request. `too_wide` is the caller's own doubt."""
    if not isinstance(samples.draw, GraphDraw) or samples.draw.grid:  # a mixture checks it
        return ()
    system, name = samples.draw.system, spell(samples.key)
    rng = np.random.default_rng(0)
    y, c = system.sides(system.forward(independent(system, CHUNK, rng)), samples.key)
    whitening = whiten(samples, y, c)

    causes = []
    if samples.noise is None:
        modes_apart, is_thin = samples.modes > LEARNABLE**samples.dim, False
    else:
        widths = np.linalg.svd(samples.noise @ whitening.matrix, compute_uv=False)
        # Symbols blur into a Gaussian if the noise lets far less than their entropy through.
        resolved = -np.log(widths).sum() > math.log(samples.modes) / 2
        modes_apart = samples.modes > LEARNABLE and resolved
        is_thin = widths.min() < THINNEST and _hidden_coordinates(system, samples) < samples.dim
    if modes_apart:
        causes.append(f"has up to {Decimal(samples.modes):.8g} modes, which may lie apart")
    elif is_thin:
        causes.append("lies close to a curved sheet, with little noise across it")
    if c.size and samples.dim + c.shape[1] > FEW_INPUTS:
        again = allowing_nan(system).forward(
            independent(system, CHUNK, rng), held=system.split(c, samples.given)
        )
        u, v = (whitening(each, c)[0] for each in (y, system.stack(again, samples.target)))
        # For two draws with the same c, E(u·v)² is the trace of the squared covariance.
        # The clip keeps heavy tails from passing for an uneven one.
        products = np.sum(u.clip(-TAIL, TAIL) * v.clip(-TAIL, TAIL), axis=1)
        if np.nanmean(products**2) > (1 + UNEVEN) * samples.dim:
            causes.append("has a covariance that what is given reshapes, as a fading matrix does")
    doubts = [
        Doubt(
            f"{name} {cause}, and is beyond the Gaussian mixture. A network can miss that at every "
            "effort, so the result may be wrong beyond its error; try a smaller system with "
            "Gaussian noise on the output, or give exact scores"
        )
        for cause in causes
    ]
    return (*doubts, too_wide) if too_wide else tuple(doubts)


def too_many_dimensions(samples: Samples, allowance: float) -> Doubt:
    warning = (
        f"the scores fit too badly to trust: in the {samples.dim} dimensions of "
        f"{spell(samples.key)} a network can miss the same structure at every effort, so the error "
        "is only an allowance. Ask about fewer coordinates"
    )
    return Doubt(warning, allowance)


def _hidden_coordinates(system: System, samples: Samples) -> float:
    """How many continuous draws lie behind y's signal. Symbols alone make no sheet."""
    free = free_noises(system, *samples.key)
    hidden = [n.dim for n, law in free if n.name not in samples.target and not law.discrete]
    return sum(hidden) or np.inf

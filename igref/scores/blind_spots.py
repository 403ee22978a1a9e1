"""The structures that a network can miss at every effort, so that its fits agree and are wrong."""

import math
from decimal import Decimal  # it formats a whole number of any size

import numpy as np

from ..checks.probe import probe
from ..method.learner import Samples
from ..model.draws import CHUNK, independent
from ..model.guards import allowing_nan
from ..model.objective import spell
from ..model.structure import free_noises
from ..model.system import System
from .fit import Caveat
from .from_graph import GraphDraw
from .whitening import TAIL, Whitening, whiten

# All empirical: set between systems where networks fail and the dense layers where they do not.
LEARNABLE = 16  # the most modes that a network learns
THINNEST = 0.1  # the least noise across a curved sheet, relative to y's spread
# The most variance over c of y's whitened covariance, and the inputs up to which any is easy.
UNEVEN, FEW_INPUTS = 0.3, 3


def blind_spots(samples: Samples, too_wide: Caveat | None) -> tuple[Caveat, ...]:
    """What a network may have missed in this request. `too_wide` is the caller's own caveat."""
    if not isinstance(samples.draw, GraphDraw) or samples.draw.grid():  # a mixture checks it
        return ()
    system, name = samples.draw.system, spell(samples.key)
    rng = np.random.default_rng(1)  # not the probe's seed, for its draws must be other ones
    y, c = system.sides(system.forward(probe(system, CHUNK)), samples.key)
    whitening = whiten(samples, y, c)

    causes = []
    if has_too_many_modes(samples):
        causes.append(
            f"has up to {Decimal(samples.modes):.8g} modes, which may lie apart and so carry too "
            "much information for any method here"
        )
    elif _is_thin(system, samples, whitening):
        causes.append("lies close to a curved sheet, with little noise across it")
    if c.size and samples.dim + c.shape[1] > FEW_INPUTS:
        again = allowing_nan(system).forward(
            independent(system, len(c), rng), held=system.split(c, samples.given)
        )
        u, v = (whitening(each, c)[0] for each in (y, system.stack(again, samples.target)))
        # For two draws with the same c, E(u·v)² is the trace of the squared covariance.
        # The clip keeps heavy tails from passing for an uneven one.
        products = np.sum(u.clip(-TAIL, TAIL) * v.clip(-TAIL, TAIL), axis=1)
        if np.nanmean(products**2) > (1 + UNEVEN) * samples.dim:
            causes.append("has a covariance that what is given reshapes, as a fading matrix does")
    caveats = [
        Caveat(
            f"{name} {cause}. A network can miss that at every effort, so the result may be wrong "
            "beyond its error; use the default scores on a smaller system, with more Gaussian "
            "noise on the output, or give exact scores"
        )
        for cause in causes
    ]
    return (*caveats, too_wide) if too_wide else tuple(caveats)


def has_too_many_modes(samples: Samples) -> bool:
    """Whether symbols give y more separate modes than a network can learn."""
    if not isinstance(samples.draw, GraphDraw) or samples.modes <= LEARNABLE:
        return False
    if samples.noise is None:
        return samples.modes > LEARNABLE**samples.dim
    system = samples.draw.system
    whitening = whiten(samples, *system.sides(system.forward(probe(system, CHUNK)), samples.key))
    # Symbols blur into a Gaussian if the noise lets far less than their entropy through.
    nats = -np.linalg.slogdet(samples.noise @ whitening.matrix)[1]
    return bool(nats > math.log(samples.modes) / 2)


def too_many_dimensions(samples: Samples, bias: float) -> Caveat:
    warning = (
        f"the scores fit too badly to trust: in the {samples.dim} dimensions of "
        f"{spell(samples.key)} a network can miss the same structure at every effort, so the error "
        "is only a rough guess. Ask about fewer coordinates"
    )
    return Caveat(warning, bias)


def _is_thin(system: System, samples: Samples, whitening: Whitening) -> bool:
    """Whether y has more coordinates than continuous draws lie behind it, and little noise."""
    free = free_noises(system, *samples.key)
    hidden = sum(n.dim for n, law in free if n.name not in samples.target and not law.discrete)
    if samples.noise is None or not 0 < hidden < samples.dim:  # symbols alone make no sheet
        return False
    return bool(np.linalg.svd(samples.noise @ whitening.matrix, compute_uv=False)[-1] < THINNEST)

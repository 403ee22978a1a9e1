"""One Gaussian mixture for every score that has a formula.

Some of the draws that c leaves free enter y linearly, once the others are fixed. Fix those others
at a value k, a *node* as in quadrature. Then y is Gaussian, so

    p(y|c) = Σₖ wₖ N(y; mₖ, Σₖ),    s(y|c) = Σₖ P(k | y, c) Σₖ⁻¹(mₖ - y).

There are two choices of nodes. grid.py lists every symbol, times a grid on the other draws, after
formula.py has sorted them. sampled.py samples them, and merging.py keeps the components few. Either
way sums.py takes the sum, and own_draw.py holds it against the draws of the rows that it is asked
about. For the steps of an ascent, minibatch.py takes a batch's own rows as the nodes.
"""

from .formula import formula_of, is_upstream, own_noise
from .grid import Grid, first_grid, grid_of, refined
from .minibatch import BatchMixture, Minibatches, minibatches_of
from .pool import Pool
from .sampled import Channel, Sampled, sampled_of

__all__ = [
    "BatchMixture",
    "Channel",
    "Grid",
    "Minibatches",
    "Pool",
    "Sampled",
    "first_grid",
    "formula_of",
    "grid_of",
    "is_upstream",
    "minibatches_of",
    "own_noise",
    "refined",
    "sampled_of",
]

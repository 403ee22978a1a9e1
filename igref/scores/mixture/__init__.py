"""One Gaussian mixture for every score that has a formula.

Sort the draws that c leaves free into three kinds: those that y is linear in once the others are
fixed, the discrete ones, and the rest. Fix the last two kinds at a value k. Then y is Gaussian, so

    p(y|c) = Σₖ wₖ N(y; mₖ, Σₖ),    s(y|c) = Σₖ P(k | y, c) Σₖ⁻¹(mₖ - y),

where k runs over every symbol, times a grid on the rest. formula.py sorts the draws, sums.py takes
the sum, and grid.py chooses the grid or leaves the score to a network.
"""

from .formula import formula_of, own_noise
from .grid import Grid, grid_of

__all__ = ["Grid", "formula_of", "grid_of", "own_noise"]

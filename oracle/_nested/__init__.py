"""The information of a plain Python function, as a mean of nested sums.

`system` checks and runs the user's function, and `slopes` differentiates it. `lattice` lists the
values of the sources, `density` sums over them, `bounds` turns those sums into a bound from each
side, and `estimate` averages batches of the bounds until the error is small. `unseen` adds to that
error what rare draws may hide. `scores` takes the same sums for a score.
"""

from .estimate import solve_function
from .scores import score_function

__all__ = ["score_function", "solve_function"]

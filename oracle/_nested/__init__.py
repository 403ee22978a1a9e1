"""The information of a plain Python function, as a mean of nested sums.

`system` checks and runs the user's function, and `derivatives` differentiates it, with the `steps`
that suit its rounding. `density` sums over values of the sources. For few sources those are a
`lattice`, as fine as its `covering` of random draws needs, and `bounds` turns the sums into a bound
from each side. For many sources they are random, and `sampled` gives the two bounds. `estimate`
averages batches of the bounds until the error is small, and `unseen` adds to that error what rare
draws may hide. `scores` takes the same sums for a score.
"""

from .estimate import solve_function
from .scores import score_function

__all__ = ["score_function", "solve_function"]

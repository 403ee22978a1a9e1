"""What a problem of a suite gives back."""

from typing import NamedTuple


class Trial(NamedTuple):
    off: float  # the distance from the truth; for a twin, from maximum likelihood
    error: float  # the error that igref claimed, in the same units; 0 if it claims none
    missed: float = 0.0  # the fraction of a gradient's entries that are beyond their own errors
    uncounted: float = 0.0  # the seconds that went into this seed's own truth
    is_tolerance: bool = False  # whether `error` is an ascent's stopping tolerance, and no error

"""The information and its gradient by posterior sampling, for graphs too dense for quadrature.

`covariance` holds the idea. `scope` says which models it serves, `chains` samples the draws behind
an observed output, `tuning` sets those chains up, and `estimate` averages batches of them until
the error is small. `value` anneals the same chains for the information itself.
"""

from .estimate import simulate

__all__ = ["simulate"]

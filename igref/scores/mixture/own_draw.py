"""The mixture's defence against what it missed: each row's own draw.

An average knows the draws that made each row, and so one term of the sum that is surely there: the
row's own component. Whatever the nodes missed, be it a rare state, a narrow spike or a bend that
passed for linear, that term shows it by outweighing the whole sum.
"""

import numpy as np

from ..fit import Density

MARGIN = 2  # times the sum, that a term may reach by rounding and by a grid's own error


def with_term(total: Density, term: Density) -> Density:
    """The density of `total` plus `term`."""
    log_p = np.logaddexp(total.log_p, term.log_p)
    fraction = np.exp(term.log_p - log_p)[:, None]
    return Density(log_p, total.score + fraction * (term.score - total.score))


def with_excess(total: Density, own: Density) -> Density:
    """A sum that should hold the `own` term already, plus as much of that as it is missing."""
    with np.errstate(divide="ignore", invalid="ignore"):
        missing = -np.expm1(np.minimum(total.log_p + np.log(MARGIN) - own.log_p, 0))
        if not np.any(missing > 0):
            return total
        log_excess = np.where(missing > 0, own.log_p + np.log(missing), -np.inf)
    return with_term(total, Density(log_excess, np.nan_to_num(own.score)))

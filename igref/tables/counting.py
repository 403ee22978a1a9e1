"""The information between discrete columns, from how often each row occurs."""

import numpy as np
from scipy import special

from .columns import Side, counts, is_discrete
from .terms import Terms

# All empirical.
MOST_SINGLES = 0.25  # the fraction of rows that occur once; past it too many cells are unseen
UNCERTAIN = 0.25  # the fraction of the correction for unseen cells that counts as error
BAND = 4  # cells are alike if chance would fill them equally, to within this factor


def can_count(x: Side, y: Side) -> bool:
    return all(map(is_discrete, x + y)) and np.mean(counts(x + y) == 1) <= MOST_SINGLES


def counted(x: Side, y: Side) -> Terms:
    """The information as H(x) + H(y) - H(x, y), each entropy corrected for unseen cells."""
    in_x, in_y = counts(x), counts(y)
    one_band = np.zeros_like(in_x)
    bands = np.floor(np.log(in_x * in_y) / np.log(BAND)).astype(int)
    of_x, _ = _surprise(in_x, one_band)
    of_y, _ = _surprise(in_y, one_band)
    of_both, unseen = _surprise(counts(x + y), bands)
    return Terms(of_x + of_y - of_both, UNCERTAIN * unseen, "counting")


def _surprise(equals: np.ndarray, bands: np.ndarray) -> tuple[np.ndarray, float]:
    """Each row's -log p, and the nats of their mean that stand for unseen cells.

    A row in a cell of mean count λ has 1 + Poisson(λ) equals, whose digamma averages log λ + E₁(λ).
    The excess E₁(λ) matters only in rare cells. There a row is single with probability exp(-λ),
    and λ is about the ratio of the rows in pairs to the single ones, in its band of like cells.
    """
    is_single = equals == 1
    rates = (np.bincount(bands, equals == 2) + 1) / (np.bincount(bands, is_single) + 1)
    unseen = is_single * special.hyperu(1, 1, rates)[bands]  # exp(λ)·E₁(λ)
    return special.digamma(len(equals)) - special.digamma(equals) + unseen, unseen.mean()

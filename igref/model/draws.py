"""Where the randomness comes from: weighted sets of standard normal draws."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import linalg, special
from scipy.stats import qmc

from .laws import NotFinite
from .system import System

T = TypeVar("T")

CHUNK = 4096  # rows in memory at once: enough to hide Python's overhead; empirical
CHUNK_NUMBERS = 2**22  # and at most this many numbers, 32 MiB
REACH = 6.0  # standard deviations: no Sobol point lies much further out
HALF_CELL = 2.0**-31  # SciPy's Sobol points have 30 bits; a cell's centre is never 0


@dataclass(frozen=True)
class Draws:
    """A rule for the expectation over all randomness: weighted rows of standard normals.

    Parameters
    ----------
    z : dict
        For each node, an array of shape (n, width). The width is the node's dimension, or 1 for
        a `Choice` of vectors, or 0 for a node without noise.
    weights : ndarray
        One for each of the n rows. They sum to 1.

    Examples
    --------
    >>> import igref, numpy as np
    >>> x, noise = np.random.default_rng(0).standard_normal((2, 1000, 1))
    >>> plain_monte_carlo = igref.Draws({"X": x, "Y": noise}, np.full(1000, 1 / 1000))
    """

    z: Mapping[Any, np.ndarray]
    weights: np.ndarray


def independent(system: System, n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """`n` plain random draws for each node."""
    return {name: rng.standard_normal((n, width)) for name, width in system.widths.items()}


def on_enough_rows(trial: Callable[[int], T], rows: int) -> T:
    """The result of `trial(rows)`, or of a larger batch if a node is not finite on so few.

    A node may divide by its batch's mean power, which is 0 if a sparse signal is off in every row.
    """
    while rows < 4 * CHUNK:  # by then a batch holds whatever the estimate's own batches do
        try:
            return trial(rows)
        except NotFinite:
            rows *= 4
    return trial(rows)


def sobol(widths: Mapping[Any, int], n: float, rng: np.random.Generator) -> Iterator[Draws]:
    """At least `n` scrambled Sobol points, in chunks. Over all chunks the weights sum to 1.

    This is randomised quasi-Monte Carlo: the points are more even than independent ones, and each
    scrambling gives an unbiased replicate of an average.
    """
    n, total = power_of_two(n), sum(widths.values())
    rows = min(n, CHUNK, power_of_two(CHUNK_NUMBERS / (total + 1) / 2))
    engine = qmc.Sobol(min(total, qmc.Sobol.MAXDIM), rng=int(rng.integers(2**63)))
    for _ in range(n // rows):
        z = special.ndtri(engine.random(rows) + HALF_CELL)
        if total > engine.d:
            z = np.hstack([z, rng.standard_normal((rows, total - engine.d))])
        yield Draws(by_node(z, widths), np.full(rows, 1 / n))


def antithetic(draws: Draws, names: Collection[str]) -> list[Draws]:
    """Antithetic variates: the draws, and their mirror image with -z at the named nodes."""
    mirrored = {name: -z if name in names else z for name, z in draws.z.items()}
    return [Draws(z, draws.weights / 2) for z in (draws.z, mirrored)]


def match_moments(draws: Draws, system: System) -> Draws:
    """Moment matching: give the draws exactly the mean 0 and covariance I, if they are enough.

    Then the average of any quadratic is exact, and with it all of a linear-Gaussian graph. On any
    other graph this would add a bias.
    """
    if not 0 < 2 * sum(system.widths.values()) <= len(draws.weights):
        return draws
    z = system.stack(draws.z, system.nodes)
    z -= z.mean(axis=0)
    root = linalg.cholesky(z.T @ z / len(z))
    return Draws({**draws.z, **by_node(z @ linalg.inv(root), system.widths)}, draws.weights)


def power_of_two(n: float) -> int:
    """The first power of two from n up, since Sobol points balance at those."""
    return 1 << max(int(np.ceil(n)) - 1, 1).bit_length()


def by_node(z: np.ndarray, widths: Mapping[Any, int]) -> dict[Any, np.ndarray]:
    blocks = np.split(np.asfortranarray(z), np.cumsum(list(widths.values())), axis=1)
    return dict(zip(widths, blocks, strict=False))

"""Where the randomness comes from: weighted sets of standard normal draws."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from scipy.stats import qmc

from ._graph import DAG, bind
from ._params import Params

CHUNK = 4096  # rows in memory at once


@dataclass(frozen=True)
class Draws:
    """Standard normals `z[node]` of shape (n, width), and a weight for each of the n rows."""

    z: Mapping[Any, np.ndarray]
    weights: np.ndarray


def sobol(
    widths: Mapping[Any, int], n: int, rng: np.random.Generator, shuffle: bool = False
) -> Iterator[Draws]:
    """`n` scrambled Sobol points in chunks. `n` is a power of two, and the weights sum to 1."""
    total, rows = sum(widths.values()), min(n, CHUNK)
    engine = qmc.Sobol(min(total, qmc.Sobol.MAXDIM), rng=int(rng.integers(2**63)))
    columns = rng.permutation(total) if shuffle else slice(None)
    for _ in range(n // rows):
        z = special.ndtri(engine.random(rows) + 2.0**-31)  # cell centres, so never 0
        if total > engine.d:
            z = np.hstack([z, rng.standard_normal((rows, total - engine.d))])
        yield Draws(_by_node(z[:, columns], widths), np.full(rows, 1 / n))


def mirror(draws: Draws, names: Collection[str]) -> Draws:
    """The draws followed by their antithetic twins, in which the named nodes' noise is -z."""
    z = {name: np.vstack([z, -z if name in names else z]) for name, z in draws.z.items()}
    return Draws(z, np.tile(draws.weights, 2) / 2)


def cubature(dag: DAG, params: Params) -> list[Draws]:
    """Draws that integrate every quadratic exactly, as on a linear-Gaussian DAG with exact scores.

    In n dimensions, the points ±r·eᵢ with weight 1/(2r²) and the origin with the rest have the
    first three moments of N(0, I). The two rules, r² = n and 2n, disagree on other integrands,
    which then shows in `.error`.
    """
    widths = bind(dag, params).widths
    n = max(sum(widths.values()), 1)
    points = np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
    return [
        Draws(_by_node(np.sqrt(r2) * points, widths), np.r_[1 - n / r2, np.full(2 * n, 0.5 / r2)])
        for r2 in (n, 2 * n)
    ]


def power_of_two(n: float) -> int:
    """The first power of two from n up, since Sobol points balance at those."""
    return 1 << max(int(np.ceil(n)) - 1, 1).bit_length()


def _by_node(z: np.ndarray, widths: Mapping[Any, int]) -> dict[Any, np.ndarray]:
    blocks = np.split(np.asfortranarray(z), np.cumsum(list(widths.values())), axis=1)
    return dict(zip(widths, blocks, strict=False))

"""One Sobol sample of a graph, from which several scores take their nodes.

That saves forward passes. It also makes the scores' errors alike, so that they cancel in a
difference.
"""

from collections.abc import Iterable

import numpy as np

from ...method.learner import Batch
from ...model.draws import on_enough_rows, sobol
from ...model.objective import Key
from ...model.system import System, Values


class Pool:
    """The rows of a graph for these `keys`, in any number. The same seed gives the same rows."""

    def __init__(self, system: System, keys: Iterable[Key], seed: int) -> None:
        self._system, self._seed = system, seed
        self._names = {name for target, given in keys for name in target + given}
        self._drawn: dict[tuple[int, bool], tuple[Values, Values]] = {}

    def rows(self, key: Key, n: int, is_pilot: bool = False) -> Batch:
        """A batch of at least n rows, whose first half is a Sobol sample too.

        A pilot's rows are always the same, so that a choice owes nothing to the user's seed.
        """
        if (n, is_pilot) not in self._drawn:
            rng = np.random.default_rng([0 if is_pilot else self._seed, n])
            self._drawn[n, is_pilot] = on_enough_rows(lambda rows: self._draw(rows, rng), n)
        values, z = self._drawn[n, is_pilot]
        y, c = self._system.sides(values, key)
        return Batch(y, c, self._system.stack(z, key[0]), y[:, :0])

    def _draw(self, n: int, rng: np.random.Generator) -> tuple[Values, Values]:
        """The named nodes' values and draws."""
        values, z = [], []
        for draws in sobol(self._system.widths, n, rng):
            found = self._system.forward(draws.z)
            values.append({name: found[name] for name in self._names})
            z.append({name: draws.z[name].copy() for name in self._names})  # and frees the rest
        return _joined(values), _joined(z)


def _joined(chunks: list[dict[str, np.ndarray]]) -> Values:
    return {name: np.vstack([chunk[name] for chunk in chunks]) for name in chunks[0]}

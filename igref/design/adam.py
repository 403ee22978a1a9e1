"""Adam under constraints, for gradients that are mostly noise.

A projection may take far longer than a minibatch does, and Adam's scaling would turn the outward
part of a gradient sideways. So each active inequality c(η) ≤ 0 has a multiplier λ, which is updated
as in the augmented Lagrangian method. Adam follows ∇I - Σ λ∇c, and a damped Newton step on each c
leads back toward the set. Only the bounds and the graph's domains are kept exactly.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .domains import nearest_valid
from .feasible import FeasibleSet
from .projection import Inequalities

BETA_1, BETA_2 = 0.9, 0.99  # Kingma and Ba's, but with a shorter memory for a short run
# Both empirical: the fractions of its error that one update takes from each c, and from each λ.
RESTORED, LEARNED = 0.5, 0.1


class Adam:
    """The point η, and what Adam and the multipliers remember of the way there."""

    def __init__(self, eta: np.ndarray, rates: np.ndarray, feasible: FeasibleSet) -> None:
        self.eta, self.rates, self._feasible = eta, rates, feasible  # a rate for each entry
        self._mean, self._square, self._count = np.zeros_like(eta), np.zeros_like(eta), 0
        self._metric = np.zeros_like(eta)  # the move that a unit gradient makes in each entry
        self._multipliers: dict[tuple[int, int], float] = defaultdict(float)

    def update(self, gradient: np.ndarray, sets: Sequence[Inequalities], decay: float) -> None:
        """One step uphill at `decay` times the rates, and back toward the `sets`."""
        gradient, back = self._along(sets, gradient)
        self._count += 1
        self._mean += (1 - BETA_1) * (gradient - self._mean)
        self._square += (1 - BETA_2) * (gradient**2 - self._square)
        mean = self._mean / (1 - BETA_1**self._count)
        sizes = np.sqrt(self._square / (1 - BETA_2**self._count))
        self._metric = self.rates / np.where(sizes, sizes, np.inf)

        domains = [domain.near(self.eta) for domain in self._feasible.domains]
        moved = nearest_valid(domains, self.eta + decay * (self._metric * mean + back))
        self.eta = np.clip(moved, *self._feasible.bounds)

    def _along(
        self, sets: Sequence[Inequalities], gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradient less Σ λ∇c, and the step that restores the active c."""
        active = {}
        for owner, inequalities in enumerate(sets):
            values, normals = inequalities.linearise(self.eta)
            for entry, value in enumerate(values):
                if value > 0 or self._multipliers[owner, entry] > 0:
                    active[owner, entry] = value, normals(entry)
        along = gradient - sum(self._multipliers[i] * normal for i, (_, normal) in active.items())

        low, high = self._feasible.bounds
        is_held = np.where(self._mean > 0, self.eta >= high, self.eta <= low)  # by its bound
        rates, metric = (np.where(is_held, 0, each) for each in (self.rates, self._metric))
        back = np.zeros_like(gradient)
        for i, (value, normal) in active.items():
            if compliance := normal @ (metric * normal):  # by which a unit of λ lowers c
                way = rates * normal / (normal @ (rates * normal))
                back -= RESTORED * (value + normal @ back) * way
                # The numerator is the c that a step along the gradient would lead to.
                change = ((metric * normal) @ along + value) / compliance
                self._multipliers[i] = max(self._multipliers[i] + LEARNED * change, 0)
        return along, back

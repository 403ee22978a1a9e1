"""The result of a calibration, in the user's units, and the ways in which it may mean little."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..common.display import axes
from ..common.runtime import warn
from ..model.params import parameter_table
from ..model.trees import lookup
from .moments import APART, FALSE_ALARMS, Match, Twin

ON_BOUND = 0.1  # errors from a bound; empirical


class Fit(NamedTuple):
    unit: np.ndarray  # the position in the bounds
    error: np.ndarray
    method: str


@dataclass(frozen=True, repr=False)
class Calibration:
    """A fitted twin, with three verdicts on it. Each verdict also warns.

    Attributes
    ----------
    params, error : dict
        All parameters, and the standard errors of the fitted ones.
    identifiable : bool
        Whether the outputs determine the parameters.
    flat_directions : list of dict
        If they do not, the changes that they cannot see.
    on_bound : list of str
        The entries that sit on a bound.
    misfit : bool
        No parameters in the bounds make the twin's outputs look like the data.
    method : {"hyvarinen", "paper", "moments"}
        The method that gave this answer.

    Examples
    --------
    >>> import igref, oracle
    >>> twin, start, _ = igref.from_model(oracle.systems.tanh_channel())
    >>> y = twin.sample({"eta": 1.5}, 5000, rng=0)["Y"]
    >>> fit = igref.calibrate(twin, start, y, bounds={"eta": (0.5, 3)}, method="moments", rng=0)
    >>> fit.identifiable, fit.misfit, fit.on_bound, fit.method
    (True, False, [], 'moments')
    """

    params: Any
    error: dict[str, Any]
    identifiable: bool
    flat_directions: list[dict[str, Any]]
    on_bound: list[str]
    misfit: bool
    _outputs: tuple[np.ndarray, np.ndarray, np.ndarray] = field(compare=False)
    method: str = "hyvarinen"

    def __repr__(self) -> str:
        values = {name: lookup(self.params, name) for name in self.error}
        return (
            f"{parameter_table(value=values, error=self.error)}\nmethod: {self.method}, "
            f"identifiable: {self.identifiable}, misfit: {self.misfit}, on a bound: {self.on_bound}"
        )

    def plot(self, ax: Any = None, column: int = 0) -> Any:
        """One column of the observed outputs, with the twin's before and after, on `ax`."""
        ax, (observed, before, after) = axes(ax), (y[:, column] for y in self._outputs)
        low, high = np.quantile(np.r_[observed, before], [0.002, 0.998])
        bins = np.linspace(low, high, 61)
        heights = [
            np.histogram(y, bins)[0] / len(y) / np.diff(bins) for y in (observed, before, after)
        ]
        ax.stairs(heights[0], bins, label="observed", fill=True, color="0.8")
        ax.stairs(heights[1], bins, label="twin before", linestyle="--")
        ax.stairs(heights[2], bins, label="twin after", linewidth=2)
        ax.set(xlabel="output", ylabel="density (per unit of output)")
        ax.legend()
        return ax


def verdict(
    twin: Twin,
    found: Match,
    fit: Fit,
    names: Iterable[str],
    outputs: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> Calibration:
    """The `fit` as a result, judged by the moments that were `found`."""
    system, span, (unit, error, method) = twin.system, twin.span, fit
    labels = np.array(system.layout.labels())[span.index]

    def named(fractions: np.ndarray) -> dict[str, Any]:
        flat = np.zeros_like(system.eta)
        flat[span.index] = fractions * (span.high - span.low)
        return {name: lookup(system.layout.unflatten(flat), name) for name in names}

    misfit = found.p_value < FALSE_ALARMS
    flat = list(found.flat)
    if found.rival is not None:
        flat.append(found.rival - unit)
        error = np.maximum(error, np.abs(flat[-1]) / 2)
    outermost = np.abs(np.array([unit, found.unit]) - 0.5).max(axis=0)
    on_bound = labels[outermost > 0.5 - ON_BOUND * error].tolist()
    if misfit:
        warn(
            f"misfit: no parameters within the bounds make the twin fit the data (p = "
            f"{found.p_value:.1g}); check the twin's form and its inputs, or widen the bounds"
        )
    for direction in flat:
        moves = zip(labels, direction * (span.high - span.low), np.abs(direction), strict=True)
        change = ", ".join(
            f"{label} by {move:+.3g}" for label, move, fraction in moves if fraction > APART
        )
        warn(
            f"not identifiable: the outputs hardly tell the estimate from one that changes "
            f"{change}; fix a parameter, or observe more nodes or more rows"
        )
    if on_bound:
        warn(f"the estimate of {', '.join(map(repr, on_bound))} sits on a bound; widen the bounds")
    params = system.layout.unflatten(span.place(system.eta, unit))
    return Calibration(
        params, named(error), not flat, [*map(named, flat)], on_bound, misfit, outputs, method
    )

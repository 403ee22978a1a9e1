"""Calibrate a digital twin from the real system's outputs alone."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from .._checks import check_functions
from .._graph import DAG, System, bind
from .._objective import Names
from .._params import Params, as_names, positive
from .._plan import restrict, without_density
from .._results import axes, parameter_table
from .._runtime import one_thread, progress, warn
from .._samples import Learner, as_learner
from .._scores.conditioned import Span, over_span, span_of
from .._scores.dsm import DSM, Sliced
from .._scores.observed import as_batch, as_columns, recorded
from .._scores.whiten import whiten
from .divergence import BLURS, Level, blurred, descend
from .moments import FALSE_ALARMS, FINE, Match, Twin, match


@dataclass(frozen=True, repr=False)
class Calibration:
    """All `params`, with an `error` for each fitted one, and three verdicts.

    `identifiable`: the outputs determine the parameters. If not, each dict in `flat_directions`
    is a change that they cannot see. `on_bound`: the entries that sit on a bound. `misfit`: no
    parameters in the bounds make the twin's outputs look like the data.
    """

    params: dict[str, Any]
    error: dict[str, Any]
    identifiable: bool
    flat_directions: list[dict[str, Any]]
    on_bound: list[str]
    misfit: bool
    _outputs: tuple[np.ndarray, np.ndarray, np.ndarray] = field(compare=False)

    def __repr__(self) -> str:
        values = {name: self.params[name] for name in self.error}
        return (
            f"{parameter_table(value=values, error=self.error)}\nidentifiable: "
            f"{self.identifiable}, misfit: {self.misfit}, on a bound: {self.on_bound}"
        )

    def plot(self, ax: Any = None, column: int = 0) -> Any:
        """One column of the observed outputs, with the twin's before and after."""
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


@one_thread()
def calibrate(
    dag: DAG,
    params: Params,
    observed: Any,
    *,
    output: str | Iterable[str] | None = None,
    bounds: Mapping[str, tuple[Any, Any]],
    method: str = "hyvarinen",
    scores: Learner | None = None,
    effort: float = 4,
    rng: Any = None,
) -> Calibration:
    """Fit the parameters named in `bounds`, {name: (low, high)}, by the least Fisher divergence.

    `observed` has a row for each independent observation of the `output` nodes, side by side: by
    default, of the graph's leaves. The twin's score networks take η as an input. The method
    "paper" compares them with sliced score matching on the data; "hyvarinen" needs none of that.
    """
    if method not in ("hyvarinen", "paper"):
        raise ValueError(f"method must be 'hyvarinen' or 'paper', not {method!r}")
    learner, rng = as_learner(scores, DSM()), np.random.default_rng(rng)
    twin, start = _twin(bind(dag, params), output, bounds)
    data = rng.permutation(_data(observed, twin))
    centre, whitening = _whitening(data, rng)
    found, seed = match(twin, data, whitening, start, rng), int(rng.integers(2**63))

    # A network over a part of the bounds is more accurate than one over all of them.
    reach = found.error * max(0.2 * np.sqrt(min(len(data), FINE)), 6)
    low, high = (found.unit - reach).clip(0), (found.unit + reach).clip(None, 1)
    near = Span(np.arange(len(low)), low, high)  # the part, within the bounds' unit box
    part = Span(twin.span.index, twin.span.value(low), twin.span.value(high))
    request = over_span(twin.system, (twin.output, ()), part, rng, positive(effort, "effort"))
    request = replace(request, draw=cache(request.draw))
    real = recorded(data, data[:, :0], rng, effort / 2)
    levels = [
        Level(
            blur,
            learner(blurred(request, blur, centre, whitening)),
            Sliced()(blurred(real, blur, centre, whitening)) if method == "paper" else None,
        )
        for blur in progress(BLURS, "scores")
    ]
    unit, error = descend(
        levels,
        (data - centre) @ whitening,
        lambda unit, n: (twin.sample(near.value(unit), n, seed) - centre) @ whitening,
        near.unit(found.unit),
        found.flat * (high - low),
        rng,
    )
    unit, error = near.value(unit), error * (high - low)
    # A descent that errs or moves by far more than the moments' error had poor networks.
    trust = min(1, *(1.5 * found.error / np.maximum(error, np.abs(unit - found.unit))))
    unit = found.unit + trust**2 * (unit - found.unit)
    error = np.maximum(trust * error, found.error)
    outputs = data[:FINE].copy(), twin.sample(start, FINE, seed), twin.sample(unit, FINE, seed)
    return _verdict(twin, found, unit, error, bounds, outputs)


def _verdict(
    twin: Twin,
    found: Match,
    unit: np.ndarray,
    error: np.ndarray,
    names: Iterable[str],
    outputs: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> Calibration:
    """The result in the user's units, with a warning for each way in which it means little."""
    system, span = twin.system, twin.span
    labels = np.array(system.layout.labels())[span.index]

    def named(shares: np.ndarray) -> dict[str, Any]:
        flat = np.zeros_like(system.eta)
        flat[span.index] = shares * (span.high - span.low)
        return {name: system.layout.unflatten(flat)[name] for name in names}

    misfit = found.p_value < FALSE_ALARMS
    flat = [*found.flat, *([] if found.rival is None else [found.rival - unit])]
    if found.rival is not None:
        error = np.maximum(error, np.abs(flat[-1]) / 2)
    outermost = np.abs(np.array([unit, found.unit]) - 0.5).max(axis=0)
    on_bound = labels[outermost > 0.5 - np.minimum(error / 10, 1e-3)].tolist()
    if misfit:
        warn(
            f"misfit: no parameters within the bounds make the twin fit the data (p = "
            f"{found.p_value:.1g}); check the twin's form and its inputs, or widen the bounds"
        )
    for direction in flat:
        moves = zip(labels, direction * (span.high - span.low), np.abs(direction), strict=True)
        change = ", ".join(
            f"{label} by {move:+.3g}" for label, move, share in moves if share > 0.02
        )
        warn(
            f"not identifiable: the outputs hardly tell the estimate from one that changes "
            f"{change}; fix a parameter, or observe more nodes or more rows"
        )
    if on_bound:
        warn(f"the estimate of {', '.join(map(repr, on_bound))} sits on a bound; widen the bounds")
    params = system.layout.unflatten(span.place(system.eta, unit))
    return Calibration(
        params, named(error), not flat, [*map(named, flat)], on_bound, misfit, outputs
    )


def _twin(
    system: System, output: str | Iterable[str] | None, bounds: Mapping[str, tuple[Any, Any]]
) -> tuple[Twin, np.ndarray]:
    """The twin, and where it starts in the bounds."""
    parents = {parent for node in system.nodes.values() for parent in node.parents}
    leaves = [name for name in system.nodes if name not in parents]
    names: Names = as_names(leaves if output is None else output, "output")
    system, span = restrict(system, names), span_of(bounds, system)
    for name in without_density(system, (names, ())):
        raise ValueError(f"output {name!r} has no density, and so no score; add noise to it")
    for i in span.index[np.abs(span.unit(system.eta) - 0.5) > 0.5 + 1e-12]:
        raise ValueError(
            f"parameter {system.layout.labels()[i]!r} starts at {system.eta[i]:g}, outside its "
            "bounds; start it inside them, or widen them"
        )
    check_functions(system)
    return Twin(system, names, span), span.unit(system.eta).clip(0, 1)


def _data(observed: Any, twin: Twin) -> np.ndarray:
    data, dim = as_columns(observed, "observed"), twin.system.dim(twin.output)
    if data.shape[1] != dim:
        raise ValueError(
            f"observed has {data.shape[1]} columns, but the output {list(twin.output)} has width "
            f"{dim}; give one column for each coordinate"
        )
    for column in np.flatnonzero(np.ptp(data, axis=0) == 0):
        raise ValueError(f"column {column} of observed is constant; the outputs must be noisy")
    return data


def _whitening(data: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    y = data[:FINE]
    fitted = whiten(recorded(y, y[:, :0], rng, 1.0), as_batch(y, y[:, :0], rng))
    return fitted.mean, fitted.matrix

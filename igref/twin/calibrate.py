"""Calibrate a digital twin from the real system's outputs alone."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..checks.batches import check_batches
from ..checks.size import check_size
from ..common.arguments import as_names, positive, warn_if_reordered
from ..common.runtime import one_thread, progress, warn
from ..estimate.gradient.conditioned import over_span
from ..estimate.gradient.pathwise import DRAWS
from ..method.learner import Learner
from ..model.complex_values import to_columns
from ..model.dag import DAG, bind
from ..model.params import Params
from ..model.query import restrict
from ..model.span import span_of
from ..model.structure import without_density
from ..model.system import System
from ..scores.default import as_learner
from ..scores.from_data import as_columns, recorded
from ..scores.network import DSM
from ..scores.sliced import Sliced
from ..scores.whitening import Whitening, whiten
from .divergence import BLURS, Level, blurred, descend
from .moments import FALSE_ALARMS, FINE, Match, Twin, match
from .verdict import Calibration, Fit, verdict

METHODS = ("hyvarinen", "paper", "moments")
# All empirical.
LEARNER = DSM(steps=80, width=40)  # small, since the descent takes off the networks' bias
LEAST_EFFORT = 1.0  # below it, so small a network is often useless
POOR = 6  # errors of the moments: a descent that moves or errs by more had poor networks
SIMULATED = (2**14, 2**18)  # the twin's own outputs are as many as the rows, within this range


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
    """Fit a twin's parameters to the real system's outputs, by the least Fisher divergence.

    Parameters
    ----------
    dag, params
        The twin, and where its parameters start.
    observed : array
        A row for each of 200 or more independent observations of the `output` nodes, side by side.
    output : str or list of str, optional
        By default the graph's leaves.
    bounds : dict
        ``{name: (low, high)}``, for the parameters to fit.
    method : {"hyvarinen", "paper", "moments"}
        "moments" matches simulated moments, with no network. The other two descend from there:
        "paper" compares the twin's scores with scores learned on the data, and "hyvarinen" needs
        only the twin's. If their networks are poor, they warn and give the moments' answer.
    scores, effort : optional
        The learner of the twin's scores, which take the parameters as inputs, and its effort.
        For the default learner, an effort below 1 counts as 1.
    rng : seed or Generator, optional

    Returns
    -------
    Calibration

    Examples
    --------
    >>> import igref, oracle
    >>> twin, start, _ = igref.from_model(oracle.systems.tanh_channel())
    >>> y = twin.sample({"eta": 1.5}, 5000, rng=0)["Y"]
    >>> fit = igref.calibrate(twin, start, y, bounds={"eta": (0.5, 3)}, effort=0.25, rng=0)
    >>> abs(fit.params["eta"] - 1.5) < 4 * fit.error["eta"]
    True
    """
    if method not in METHODS:
        raise ValueError(f"method must be 'hyvarinen', 'paper' or 'moments', not {method!r}")
    learner, effort = as_learner(LEARNER if scores is None else scores), positive(effort, "effort")
    if scores is None:
        effort = max(effort, LEAST_EFFORT)
    rng = np.random.default_rng(rng)
    twin, start = _twin(bind(dag, params), output, bounds)
    rows = rng.permutation(_rows(observed, twin))
    whitening = whiten(recorded(rows, rows[:, :0], rng, 1.0), rows[:FINE], rows[:FINE, :0])
    found = match(twin, rows, whitening.matrix, start, rng)
    fit = Fit(found.unit, found.error, "moments")
    if method != "moments":
        fit = _vetted(_descent(twin, rows, whitening, found, method, learner, effort, rng), found)
    seed = int(rng.integers(2**63))
    before, after = (twin.sample(unit, FINE, seed) for unit in (start, fit.unit))
    return verdict(twin, found, fit, bounds, (rows[:FINE].copy(), before, after))


def _descent(
    twin: Twin,
    rows: np.ndarray,
    whitening: Whitening,
    found: Match,
    method: str,
    learner: Learner,
    effort: float,
    rng: np.random.Generator,
) -> Fit:
    """Train score networks over the bounds, and descend on the divergence from the moments' fit."""
    seed = int(rng.integers(2**63))
    simulated = over_span(twin.system, (twin.output, ()), twin.span, rng, effort)
    simulated = replace(simulated, draw=cache(simulated.draw))
    # The data's score must see every row equally often, or it fits another sample than theirs.
    sliced = Sliced(samples=math.ceil(DRAWS * effort / len(rows)) * len(rows))
    real, levels = recorded(rows, rows[:, :0], rng, 1.0), []
    for blur in progress(BLURS, "scores"):
        of_twin = learner(blurred(simulated, blur, whitening))
        of_data = sliced(blurred(real, blur, whitening)) if method == "paper" else None
        levels.append(Level(blur, of_twin, of_data))

    def simulate(unit: np.ndarray) -> np.ndarray:
        return whitening.alone(twin.sample(unit, np.clip(len(rows), *SIMULATED), seed))

    unit, error = descend(levels, whitening.alone(rows), simulate, found.unit, found.flat, rng)
    return Fit(unit, error, method)


def _vetted(fit: Fit, found: Match) -> Fit:
    """The descent's fit, if it bears comparison with the moments'.

    Both saw the same rows, so a move past the moments' error is mostly the networks' noise.
    """
    move = fit.unit - found.unit
    excess = np.max(np.maximum(fit.error, np.abs(move)) / found.error)
    if excess <= POOR:
        return fit._replace(error=np.maximum(fit.error, np.hypot(found.error, move)))
    cause = "the score networks are too poor; raise effort, or the learner's steps and width"
    if found.p_value < FALSE_ALARMS:
        cause = "under a misfit the two methods seek different things"
    warn(
        f"method {fit.method!r} fell back on 'moments': the descent erred or moved by "
        f"{excess:.2g} times the moments' error, as {cause}"
    )
    return Fit(found.unit, found.error, "moments")


def _twin(
    system: System, output: str | Iterable[str] | None, bounds: Mapping[str, tuple[Any, Any]]
) -> tuple[Twin, np.ndarray]:
    """The twin, and where it starts in the bounds."""
    parents = {parent for node in system.nodes.values() for parent in node.parents}
    leaves = [name for name in system.nodes if name not in parents]
    names = as_names(leaves if output is None else output, "output")
    system, span = restrict(system, names), span_of(bounds, system)
    check_size(system, [(names, ())])
    noiseless = without_density(system, (names, ()))
    if noiseless:
        raise ValueError(
            f"output {noiseless[0]!r} has no density, and so no score; add noise to it"
        )
    for i in span.outside(system.eta):
        raise ValueError(
            f"parameter {system.layout.labels()[i]!r} starts at {system.eta[i]:g}, outside its "
            "bounds; start it inside them, or widen them"
        )
    check_batches(system)
    return Twin(system, names, span), span.unit(system.eta).clip(0, 1)


def _real_columns(rows: np.ndarray, twin: Twin) -> np.ndarray:
    """The observed rows as the engine holds them: each complex node as [Re, Im]."""
    nodes = [twin.system.nodes[name] for name in twin.output]
    widths = [node.dim // 2 if node.is_complex else node.dim for node in nodes]
    if rows.shape[1] != sum(widths):
        raise ValueError(
            f"observed has {rows.shape[1]} columns, but the output {list(twin.output)} has width "
            f"{sum(widths)}; give one column for each coordinate"
        )
    blocks = []
    for node, block in zip(nodes, np.split(rows, np.cumsum(widths)[:-1], axis=1), strict=True):
        if block.imag.any() and not node.is_complex:
            raise ValueError(f"observed is complex, but the output {node.name!r} is real")
        blocks.append(to_columns(block) if node.is_complex else block.real)
    return np.hstack(blocks)


def _rows(observed: Any, twin: Twin) -> np.ndarray:
    rows = _real_columns(as_columns(observed, "observed"), twin)
    names = {"the columns of observed": getattr(observed, "columns", []), "output": twin.output}
    warn_if_reordered(names, "give output=list(observed.columns)")
    constant = np.flatnonzero(np.ptp(rows, axis=0) == 0)
    if constant.size:
        raise ValueError(f"column {constant[0]} of observed is constant; the outputs must be noisy")
    return rows

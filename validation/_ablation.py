"""Each refinement turned off in turn, on a case that needs it. The engine has no switches for
that, so each is replaced here by its plain stand-in."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import Any
from unittest import mock

import numpy as np
from _ablation_cases import CASES
from igref.scores.optimisers import adam

import igref
from igref.estimate.entropy import Terms
from igref.estimate.problem import mirrors
from igref.method.learner import unwarped
from igref.method.network import uniform_start
from igref.model.draws import Draws, by_node, power_of_two
from igref.scores.whitening import whiten
from igref.tables import columns
from igref.twin.divergence import own_slope

SEEDS = 4


def unwhitened(samples: Any, batch: Any) -> Any:
    fit = whiten(samples, batch)
    return replace(fit, mean=0 * fit.mean, slope=0 * fit.slope, matrix=np.eye(samples.dim))


def trained_head(weights: Any, pairs: Any) -> np.ndarray:
    """The network's own last layer, as a head on the features."""
    skipped = pairs.u.shape[2] + pairs.x.shape[1] + weights[0].shape[1]
    return np.vstack([weights[-1][-1], np.zeros((skipped, pairs.u.shape[2])), weights[-1][:-1]])


def plain_start(x: np.ndarray, width: int, outputs: int, rng: np.random.Generator) -> Any:
    return uniform_start([x.shape[1], width, width, outputs], rng)


def unsquashed(*columns: np.ndarray) -> np.ndarray:
    return np.hstack(columns, dtype=np.float32)


def random_draws(widths: Any, n: float, rng: np.random.Generator) -> Iterator[Draws]:
    z = rng.standard_normal((power_of_two(n), sum(widths.values())))
    yield Draws(by_node(z, widths), np.full(len(z), 1 / len(z)))


def nothing(*_: Any) -> None:
    return None


def first(value: Any, *_: Any) -> Any:
    return value


def unbiased(*given: Any) -> Any:
    found = own_slope(*given)
    return found._replace(hyvarinen=0 * found.hyvarinen)


def no_information(x: Any, *_: Any) -> Terms:
    return Terms(np.zeros(len(x[0].values)), 0.0, "none")


def labels_only(column: columns.Column) -> np.ndarray:
    found = columns.indicators(column)
    return found if column.is_label else found[:, :0]


def tied_target(column: columns.Column, *_: Any) -> np.ndarray:
    return columns.normal_scores(column.values)


REFINEMENTS, TABLES = "scores.refinements.", "tables."
# Each refinement: the case that needs it, and what stands in for what.
ABLATIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "Sobol points": (
        "tanh",
        {"scores.from_graph.sobol": random_draws, "estimate.problem.sobol": random_draws},
    ),
    "Antithetic draws": ("two quiet stages, 4 wide", {"estimate.problem.mirrors": lambda *_: []}),
    "The second mirror": (
        "two quiet stages, 4 wide",
        {"estimate.problem.mirrors": lambda *given: mirrors(*given)[:1]},
    ),
    "The Gaussian fit": ("multipath", {"scores.default.gaussian_score": nothing}),
    "Matched moments": (
        "multipath",
        {REFINEMENTS + "gaussian.match_moments": first, "estimate.problem.match_moments": first},
    ),
    "The mixture": (
        "32-PAM",
        {"scores.default.mixture_score": nothing, "scores.dsm.checked_for_modes": first},
    ),
    "Exact shares of symbols": (
        "a symbol's probability of 0.0001",
        {REFINEMENTS + "mixture.stratified": first},
    ),
    "Whitening": ("tanh in millivolts", {REFINEMENTS + "baseline.whiten": unwhitened}),
    "Whitening the bulk alone": (
        "tanh, Cauchy noise",
        {REFINEMENTS + "whitening._bulk": lambda columns: np.ones(len(columns), bool)},
    ),
    "The guess": ("a quiet hidden sine", {REFINEMENTS + "whitening._with_guess": first}),
    "Squashed inputs": (
        "tanh, t(0.6) noise",
        {"scores.dsm.squash": unsquashed, REFINEMENTS + "head.squash": unsquashed},
    ),
    "The fitted start": ("tanh, Laplace noise", {"scores.budget.fitted_start": plain_start}),
    "The rotated Adam": ("8 mixed tanh, `Sliced`", {"scores.budget.RotatedAdam": adam}),
    "The solved head": ("tanh", {"scores.dsm.solve_head": trained_head}),
    "Less than the best ridge": (
        "8 mixed tanh, `Sliced`",
        {REFINEMENTS + "head.UNDERSMOOTHING": 1},
    ),
    "The ridge floor": ("tanh, Gumbel noise, `DSM`, worst of 5", {REFINEMENTS + "head.NARROW": 0}),
    "Narrow slices for the head": ("tanh, Laplace noise", {"scores.dsm.NARROW_SLICE": 0.03}),
    "The lean network": ("cascade", {"scores.default.FOR_FEW_DIMENSIONS": igref.DSM()}),
    "The inversion": ("16 mixed tanh", {REFINEMENTS + "inversion.MOST_DRAWS": 0}),
    "Its two more stages": ("4 inputs, 32 outputs", {REFINEMENTS + "inversion.SHARP_STAGES": 0}),
    "The control variate": ("4 inputs, 32 outputs", {"estimate.products.estimating_key": nothing}),
    "The warp": (
        "noiseless exp(2V)",
        {"scores.from_graph.warp_of": lambda *_: unwarped, "estimate.problem.comoving": first},
    ),
    "A warp that follows η": ("noiseless b·tanh(V)", {"estimate.problem.comoving": first}),
    "A floor on each entry's spread": (
        "16-QAM's error bars, worst of 5",
        {"estimate.estimator.floored": first},
    ),
    "Pooled fitting errors": ("32 mixed tanh's error bars", {"estimate.estimator.pooled": first}),
    "Momentum": ("a precoder in 25 steps", {"design.optimiser.MOMENTUM": 0}),
    "A step for each entry": (
        "gains that differ a hundredfold",
        {"design.optimiser._entry_scale": np.ones_like},
    ),
    "Shaking": ("ascent from 16-QAM", {"design.run.SHAKES": 0}),
    "A third point on bent steps": (
        "an ascent's progress",
        {"design.ascent.BENT": np.inf, "design.ascent.STRAIGHT": np.inf},
    ),
    "Three blurs": (
        "calibrating an offset",
        {"twin.calibrate.BLURS": (0.05,), "twin.calibrate.POOR": np.inf},
    ),
    "The networks' bias taken off": (
        "calibrating within wide bounds",
        {"twin.divergence.own_slope": unbiased, "twin.calibrate.POOR": np.inf},
    ),
    "Networks near the moments' fit": (
        "calibrating within wide bounds",
        {"twin.calibrate.REACH": np.inf, "twin.calibrate.POOR": np.inf},
    ),
    "Counting": ("50 text labels", {TABLES + "from_samples.can_count": nothing}),
    "Unseen cells": (
        "50 text labels",
        {TABLES + "counting.special.hyperu": lambda a, b, rates: 0 * rates},
    ),
    "A margin for sparse counts": ("independent Poisson(40)", {TABLES + "from_samples.MARGIN": 0}),
    "The classifier": ("Student-t, 5 + 5", {TABLES + "from_samples.classified": no_information}),
    "The integral": ("Gaussians, 25 + 25", {TABLES + "from_samples.can_integrate": nothing}),
    "Normal scores": (
        "log-normal, 3 + 3",
        {
            TABLES + "integral._better_raw": lambda numbers: {column.name for column in numbers},
            TABLES + "classifier.normal_scores": columns.standardised,
        },
    ),
    "Raw tight columns": ("noise of 0.001", {TABLES + "integral.TIGHT": 0}),
    "The Gaussian fit's loss": (
        "Gaussians, 25 + 25",
        {TABLES + "integral._gaussian_excess": lambda *_: 0.0},
    ),
    "Spread ties": ("zero-inflated, correlated", {TABLES + "integral._as_target": tied_target}),
    "Indicators of frequent values": (
        "100 numeric codes and a number",
        {TABLES + "classifier.indicators": labels_only},
    ),
    "Each side's norms": (
        "a spiral, 25 + 25",
        {TABLES + "classifier._norms": lambda scores: scores[:, :0]},
    ),
    "The lasso": ("a curve among 20 columns", {TABLES + "classifier.LASSO": 0}),
    "Early stops": ("a curve in 300 rows", {TABLES + "classifier.STOPS": (1,)}),
    "Sharp bends": ("a fast sine", {TABLES + "classifier.fitted_start": plain_start}),
    "Repeated rows count once": (
        "each row five times",
        {TABLES + "from_samples.without_repeated_rows": lambda *sides: sides},
    ),
}


def measure(name: str, seed: int, stand_ins: dict[str, Any]) -> str:
    case, unit = CASES[name]
    with ExitStack() as stack:
        for path, stand_in in stand_ins.items():
            stack.enter_context(mock.patch(f"igref.{path}", stand_in))
        errors, seconds = [], []
        for each in range(seed, seed + SEEDS):
            start = time.process_time()
            errors.append(case(each))
            seconds.append(time.process_time() - start)
    # The median time, as the first call also finds the truth.
    return f"{np.sqrt(np.mean(np.square(errors))):.2g}{unit}, {np.median(seconds):.1f} s"


def ablation(seed: int) -> Iterator[dict[str, Any]]:
    as_it_is = cache(lambda name: measure(name, seed, {}))
    for refinement, (name, stand_ins) in ABLATIONS.items():
        on, off = as_it_is(name), measure(name, seed, stand_ins)
        yield {"refinement": refinement, "case": name, "on": on, "off": off}

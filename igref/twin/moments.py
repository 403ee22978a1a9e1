"""The method of simulated moments: compare a twin with the data on smooth moments of the outputs.

The Fisher divergence cannot say whether its minimum is a fit, and a score network means little
far from its own samples. These moments say where to start the descent, and judge the outcome.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from ..model.draws import CHUNK, sobol
from ..model.objective import Names
from ..model.span import Span
from ..model.symbols import shaped_sources
from ..model.system import System

FALSE_ALARMS = 1e-5  # how often a right twin is called a misfit
UNIFORM_STD = 12**-0.5  # the error along a flat direction: that of a uniform law on the bounds
# The rest are empirical.
STARTS = 8
MOST_STEPS = 20  # the most steps that a fit takes
SETTLED = 1e-3  # the relative fall of the cost at which a fit ends
STEP = 0.02  # the finite-difference step in η, to outgrow float32's rounding or change a symbol
ROUGH, FINE = 2**11, 2**16  # simulated draws
MOST_DIAGONALS, MOMENTS, KNOTS = 30, 48, (4, 12)  # projections; moments in all; and on each one
OUTERMOST = 1.9  # the knots' range, as a Gaussian's quantiles in standard deviations
SHARPEST = 0.02  # the least spacing of knots, in standard deviations
DEGENERATE = 1e-7  # a combination of moments with less of the largest variance is dropped
AS_GOOD = 6  # half a χ²: fits closer than this are rivals. For one parameter it is 3.5σ
FINALISTS = 3  # the rough fits that are refined
APART = 0.02  # positions closer than this fraction of the bounds' width are the same


@dataclass(frozen=True)
class Twin:
    """The twin's outputs, as a function of the position in the bounds."""

    system: System
    output: Names
    span: Span

    def sample(self, unit: np.ndarray, n: int, seed: int) -> np.ndarray:
        system = self.system.at(self.span.place(self.system.eta, unit))
        chunks = sobol(system.widths, n, np.random.default_rng(seed))
        return np.vstack([system.stack(system.forward(d.z), self.output) for d in chunks])


class Moments:
    """Soft steps asinh((p - knot)/h) of projections p of the output. They never go flat."""

    def __init__(self, data: np.ndarray, whitening: np.ndarray, rng: np.random.Generator) -> None:
        eye = np.eye(data.shape[1])
        pairs = [a + sign * b for a, b in combinations(eye, 2) for sign in (1, -1)]
        self.axes = whitening @ np.array([*eye, *rng.permutation(pairs)[:MOST_DIAGONALS]]).T
        self.centre = np.median(data, axis=0)
        count = int(np.clip(min(np.sqrt(len(data)) / 4, MOMENTS / self.axes.shape[1]), *KNOTS))
        projections = (data[:FINE] - self.centre) @ self.axes
        levels = special.ndtr(np.linspace(-OUTERMOST, OUTERMOST, count))
        self.knots = np.quantile(projections, levels, axis=0)
        self.h = np.maximum(np.gradient(self.knots, axis=0), SHARPEST) / 2

    def __call__(self, y: np.ndarray) -> np.ndarray:
        projections = (y - self.centre) @ self.axes
        return np.arcsinh((projections[:, None] - self.knots) / self.h).reshape(len(y), -1)

    def mean(self, y: np.ndarray) -> np.ndarray:
        return np.sum([self(y[i : i + CHUNK]).sum(0) for i in range(0, len(y), CHUNK)], 0) / len(y)


class Match(NamedTuple):
    unit: np.ndarray  # the best position in the bounds
    error: np.ndarray  # its standard errors, as fractions of the width
    flat: np.ndarray  # directions that the outputs do not determine, one a row
    rival: np.ndarray | None  # a distant position that fits as well
    p_value: float


def match(
    twin: Twin, data: np.ndarray, whitening: np.ndarray, start: np.ndarray, rng: np.random.Generator
) -> Match:
    """Least squares on the moments from several starts, and a χ² test of the best."""
    moments, (seed, other_seed) = Moments(data, whitening, rng), rng.integers(2**63, size=2)
    observed = moments.mean(data)
    step = STEP if shaped_sources(twin.system) else None

    def fit(
        unit: np.ndarray, n: int, metric: np.ndarray, seed: int = seed, most: int = MOST_STEPS
    ) -> optimize.OptimizeResult:
        def residuals(unit: np.ndarray) -> np.ndarray:
            return (moments.mean(twin.sample(unit, n, seed)) - observed) @ metric

        return optimize.least_squares(
            residuals, unit, bounds=(0, 1), ftol=SETTLED, max_nfev=most, diff_step=step
        )

    # Unweighted moments lead in from afar. Among equal fits, the one from the caller's start leads.
    starts = [start, *stats.qmc.LatinHypercube(len(start), rng=int(seed)).random(STARTS - 1)]
    rough = [fit(unit, ROUGH, np.eye(len(observed))) for unit in starts]
    ranked = [found.x for found in sorted(rough, key=lambda found: found.cost)]
    finalists = _distinct([rough[0].x, *ranked])[:FINALISTS]

    # These weights make the residuals standard normal, if the twin has the law of the data.
    pooled = np.vstack([data[: FINE // 2], twin.sample(ranked[0], FINE // 2, seed)])
    variances, axes = np.linalg.eigh(np.cov(moments(pooled).T))
    kept = variances > DEGENERATE * variances[-1]
    weights = axes[:, kept] / np.sqrt(variances[kept] * (1 / len(data) + 1 / FINE))
    fine = [fit(unit, FINE, weights) for unit in finalists]
    best, *rivals = [found for found in fine if found.cost < AS_GOOD + min(f.cost for f in fine)]

    # Along a flat direction the moments move by no more than two simulations differ.
    _, singular, directions = np.linalg.svd(best.jac)
    singular = np.r_[singular, np.zeros(len(directions) - len(singular))]
    noise = (best.jac - fit(best.x, FINE, weights, other_seed, 1).jac) @ directions.T
    flat = (singular < 1 / UNIFORM_STD) | (singular < 2 * np.linalg.norm(noise, axis=0))
    error = np.linalg.norm(directions.T / np.where(flat, 1 / UNIFORM_STD, singular), axis=1)
    apart = np.maximum(np.sqrt(2 * AS_GOOD) * error, APART)  # as far as the best's own valley goes
    far = [found.x for found in rivals if np.any(np.abs(found.x - best.x) > apart)]
    p_value = stats.chi2.sf(2 * best.cost, max(weights.shape[1] - np.sum(~flat), 1))
    return Match(best.x, error, directions[flat], far[0] if far else None, float(p_value))


def _distinct(units: list[np.ndarray]) -> list[np.ndarray]:
    return [u for i, u in enumerate(units) if all(np.abs(u - v).max() > APART for v in units[:i])]

"""Choosing the points of the sums, and averaging batches on them until the error is small."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from .._answer import Answer, Estimate, by_parameter
from .._model.errors import Unsupported
from .._model.files import Array
from .._quadrature.refinement import COVERING_DRAWS
from .._tally import ROUNDING, SIGNIFICANT, Tally, check_rtol
from .bounds import FEWEST_BATCHES, LatticeBatch
from .covering import covering_lattice
from .density import MOST_ENTRIES
from .derivatives import Jacobian
from .lattice import TooManyPoints, coarsest_lattice
from .sampled import FEWEST_ROWS, MOST_COMPONENTS, SampledBatch
from .steps import choose_steps
from .system import Draws, as_system, check_rows
from .unseen import Unseen, unseen_by_lattice, unseen_by_sampling

RTOL = 0.01

# All of these are empirical.
TRIAL_DRAWS = 4096  # The draws on which f is checked, and its steps are chosen.
TAIL = 1e-3  # This times rtol is the probability outside the lattice's ball,
UNCOVERED = 1e-2  # and that of the draws that no point of the lattice acts like.
LATTICE_GAP = 0.05  # This times rtol is the nats that each axis may add to the bounds' gap,
SAMPLED_GAP = 0.2  # and half the gap that sampled components start from.
LATTICE_ROWS, SAMPLED_ROWS = 20.0, 80.0  # These over rtol are the outputs in a batch,
BATCH_ROWS = (64, 2**14)  # and the fewest and the most.
MOST_WORK = 2e10  # The terms that may be summed at the default rtol or above: under a minute.
SAMPLED_WORK = 0.35  # The part of that for sampled components, whose every term costs an exp.


def solve_function(
    f: Callable[..., Any],
    params: Mapping[str, Any],
    sources: Mapping[str, Any],
    a: str | Sequence[str],
    given: str | Sequence[str] = (),
    *,
    std: Any,
    rng: Any = None,
    rtol: float = RTOL,
) -> Answer:
    """I(a; Y | given) and its gradient, for Y = f(params, **sources) + std * N(0, I).

    The sources that are not given are summed over: on a grid if they have up to three Gaussian
    coordinates and 4,096 combinations of symbols, and otherwise at random draws. Those serve any
    number of sources, as long as Y tells no more than about 5 nats about them.

    Parameters
    ----------
    f : callable
        Takes a dict like `params`, and for each source a NumPy array with one row for each of n
        draws. Returns a real array of shape (n, d), each row from its own draw alone. It is only
        called, so it may wrap any framework.
    params : dict
        Numbers, vectors or matrices.
    sources : dict
        For each independent source, a number of standard normal coordinates, or an array of
        equally likely rows, which keep their type. A vector counts as one column. A tuple
        `(rows, n)` is n independent symbols, side by side.
    a, given : str or list of str
        Names of sources.
    std : float, vector or callable
        Of the noise on each of Y's coordinates. A function is called like `f`.
    rng : optional
        Anything that `numpy.random.default_rng` takes.
    rtol : float, optional
        The error to reach, relative to the value and to the norm of the gradient.

    Returns
    -------
    Answer
        With `mi`, `gradient` and the `error` of both: a standard error, plus the sums' bias,
        plus what draws too rare to have been made may add.

    Raises
    ------
    ModelError
        For a wrong argument, and for an `f` that is random or mixes its rows.
    Unsupported
        If Y tells too much about the sources for either kind of sum, or if `f` jumps.

    Warns
    -----
    RuntimeWarning
        If `rtol` would take too long. The error says what was reached.

    Examples
    --------
    A channel whose fading h the receiver knows:

    >>> import oracle
    >>> def faded(p, x, h):
    ...     return p["eta"] * h * x
    >>> answer = oracle.solve_function(faded, {"eta": 2}, {"x": 1, "h": 1}, "x", "h", std=1, rng=0)
    >>> round(answer.mi, 2), round(answer.gradient["eta"], 2)
    (0.58, 0.28)
    """
    check_rtol(rtol)
    a = () if a is None else a
    system, rng = as_system(f, params, sources, a, given, std), np.random.default_rng(rng)
    trial = system.draw(TRIAL_DRAWS, rng)
    check_rows(system, trial, rng)
    jacobian = Jacobian(system, choose_steps(system, trial, rng))
    with tqdm(desc="summing", unit="batch", total=FEWEST_BATCHES, leave=False, disable=None) as bar:
        found = Run(jacobian, trial, rtol, rng, bar).estimate()
    gradient, errors = (by_parameter(x[1:], system.params) for x in (found.value, found.error))
    error = {"mi": float(found.error[0]), "gradient": errors}
    return Answer(max(float(found.value[0]), 0.0), gradient, error, method="nested")


@dataclass(frozen=True)
class Run:
    """One call of `solve_function`. Its estimates hold the value, and then the gradient."""

    jacobian: Jacobian
    trial: Draws
    rtol: float
    rng: np.random.Generator
    bar: tqdm

    def estimate(self) -> Estimate[Array]:
        """The estimate on a lattice, which converges faster, or else on sampled components."""
        try:
            batch, unseen = self._on_lattice()
            if batch.affordable < FEWEST_BATCHES:  # It differentiates f at too many points.
                with suppress(Unsupported):
                    return self._average(*self._sampled())
            return self._average(batch, unseen)
        except TooManyPoints as refusal:
            reason = str(refusal)
        try:
            return self._average(*self._sampled())
        except Unsupported as refusal:
            raise Unsupported(f"{reason}; and {refusal}") from None

    @property
    def _effort(self) -> float:
        """The factor on the limit of work."""
        return max(RTOL / self.rtol, 1.0) ** 2

    def _sizes(self, rows: float) -> tuple[int, int, float]:
        """A batch's outputs, their coordinates, and the work for all batches."""
        count = 2 ** round(math.log2(np.clip(rows, *BATCH_ROWS)))
        return (
            count,
            self.jacobian.system.output(self.trial).mean.shape[1],
            MOST_WORK * self._effort,
        )

    def _on_lattice(self) -> tuple[LatticeBatch, Unseen]:
        system, rtol, rng = self.jacobian.system, self.rtol, self.rng
        rows, dim, budget = self._sizes(LATTICE_ROWS / rtol)
        lattice = coarsest_lattice(system, TAIL * rtol)
        count = min(COVERING_DRAWS, max(MOST_ENTRIES // 4 // (system.width + dim), TRIAL_DRAWS))
        draws = system.draw(count, rng)
        lattice, uncovered = covering_lattice(system, lattice, draws, UNCOVERED * min(rtol, RTOL))
        batch = LatticeBatch(self.jacobian, rows, dim, budget, lattice)
        batch = batch.resolved(LATTICE_GAP * rtol, rng)
        return batch, unseen_by_lattice(self.jacobian, lattice, self.trial, uncovered, rng)

    def _sampled(self) -> tuple[SampledBatch, Unseen]:
        rows, dim, budget = self._sizes(max(SAMPLED_ROWS / self.rtol, FEWEST_ROWS))
        most = MOST_COMPONENTS * math.sqrt(self._effort)
        batch = SampledBatch(self.jacobian, rows, dim, SAMPLED_WORK * budget, most)
        batch = batch.resolved(SAMPLED_GAP * self.rtol, self.rng)
        return batch, unseen_by_sampling(self.jacobian, self.trial, self.rng)

    def _average(self, batch: LatticeBatch | SampledBatch, unseen: Unseen) -> Estimate[Array]:
        """The mean of enough batches. A bias that shows starts them anew, with more points."""
        middle, half_gap = Tally(), Tally()
        while True:
            bracket = batch.bracket(self.rng)
            middle, half_gap = middle.add(bracket.middle), half_gap.add(bracket.half_gap)
            self.bar.update(middle.count - self.bar.n)
            if middle.count < FEWEST_BATCHES:
                continue
            rare = unseen.error(middle.count * batch.independent_rows)
            error = middle.error + abs(half_gap.mean) + rare
            aim = np.maximum(self.rtol * _norms(middle.mean), ROUNDING)
            shortfall = np.max(_norms(error) / aim)
            if shortfall <= 1:
                return Estimate(middle.mean, error)
            # More points do not help once the scatter that the budget will leave is larger.
            bias = _norms(half_gap.mean) - SIGNIFICANT * _norms(half_gap.error)
            scatter = _norms(middle.error) * math.sqrt(min(middle.count / batch.affordable, 1))
            if np.any(bias > np.maximum(aim / 2, scatter)) and (finer := batch.finer(middle.count)):
                batch, middle, half_gap = finer, Tally(), Tally()
                continue
            if middle.count >= batch.affordable:
                _warn_short(middle.mean, error, self.rtol)
                return Estimate(middle.mean, error)
            self.bar.total = math.ceil(min(middle.count * shortfall**2, batch.affordable))


def _norms(entries: Array) -> Array:
    """The norms of the value and of the gradient."""
    return np.array([abs(entries[0]), np.linalg.norm(entries[1:])])


def _warn_short(mean: Array, error: Array, rtol: float) -> None:
    (value, gradient), (value_error, gradient_error) = _norms(mean), _norms(error)
    warnings.warn(
        f"the sums stopped short of a relative error of {rtol:g}: the value is {value:.3g} with an "
        f"error of {value_error:.2g}, and the gradient's norm {gradient:.2g} with an error of "
        f"{gradient_error:.2g}; an rtol below {RTOL:g} runs longer",
        RuntimeWarning,
        stacklevel=5,
    )

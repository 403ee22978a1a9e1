"""Averaging independent batches of chains until the gradient's error is small enough."""

import copy
import math
import warnings
from typing import Any

import numpy as np
from scipy.linalg import norm
from tqdm import tqdm

from .._answer import Answer, Estimate, by_parameter
from .._model.forward import Channel
from .._model.parse import ModelLike, load_model
from .._tally import ROUNDING, SIGNIFICANT, Tally, check_rtol
from .covariance import RECORDS, Batch, Sampler, entropy_gradient
from .scope import as_channel
from .tuning import lengthen, tuned_samplers
from .value import information

# All of these are empirical.
BEST, WORST = 0.005, 0.016  # The relative errors that the default aims at, and may settle for.
ENOUGH_WORK = 24e6  # Chains times coordinates, after which it settles: about half a minute.
MOST_SPREAD = 20.0  # One chain's error, relative to the gradient. Past it, rtol is given up.
BATCH_ENTRIES = 2**15  # The entries of a batch's widest array, to fit the processor's cache.
BATCH_SCALE = 0.5  # A batch has (this / rtol)^2 chains: a loose rtol needs few.
BATCH_CHAINS = (256, 2048)  # The fewest and the most.
FEWEST_BATCHES = 32  # Their scatter then gives the standard error to 13%.
FIRST_LOOK = 8  # The lag is checked after this many batches, and whenever their number doubles.
LONGER = 1.5  # What a lag that proves too short is multiplied by.
STUCK_MARGIN = 3.0  # Stuck chains may cost one part in this many of the final error.
HARMFUL_BIAS = 2.0  # A bias of this many final errors discards the batches at the old lag.
VALUE_FRACTION = 0.9  # The value may make this fraction of the gradient's moves.


def simulate(model: ModelLike, rng: Any = None, rtol: float | None = None) -> Answer:
    """The information of a model's query and its gradient, by posterior sampling.

    One side of the query must be nodes with Gaussian noise. The other side, and the given nodes,
    must be sources. Any graph may lie between them.

    Parameters
    ----------
    model : Model, dict or path
    rng : optional
        Anything that `numpy.random.default_rng` takes.
    rtol : float, optional
        The norm of the standard errors to reach, relative to the norm of the gradient. By default
        0.005, or up to 0.016 on a graph where that would be slow.

    Returns
    -------
    Answer
        With `gradient` and its standard errors. `mi` is the middle of a lower and an upper bound,
        found in less time than the gradient, and `error["mi"]` includes half their gap.

    Raises
    ------
    Unsupported
        For any other query, and if the chains do not mix.

    Warns
    -----
    RuntimeWarning
        If the gradient is too near zero to reach `rtol`. The error says what was reached.

    Examples
    --------
    >>> import oracle
    >>> answer = oracle.simulate(oracle.systems.tanh_channel(), rng=0)
    >>> round(answer.gradient["eta"], 2), round(answer.error["gradient"]["eta"], 3)
    (0.25, 0.001)
    >>> round(answer.mi, 1)
    0.5
    """
    if rtol is not None:
        check_rtol(rtol)
    best, worst = (BEST, WORST) if rtol is None else (rtol, rtol)
    model, rng = load_model(model), np.random.default_rng(rng)
    channel = as_channel(model)
    widest = max(node.dim for node in channel.model.nodes)
    chains = int(np.clip(min(BATCH_ENTRIES / widest, (BATCH_SCALE / best) ** 2), *BATCH_CHAINS))
    if channel.model.query.a and model.params:
        tally, moves = _average(channel, chains, best, worst, rng)
        mean, error = tally.mean, tally.error
    else:  # No source reaches the outputs, or there is nothing to tune.
        mean, error = np.zeros((2, sum(value.size for value in model.params.values())))
        moves = RECORDS * (MOST_SPREAD / worst) ** 2
    mi = Estimate(0.0, 0.0)
    if channel.model.query.a:
        # A stream of its own leaves the caller's generator where the gradient left it.
        apart = np.random.default_rng(copy.deepcopy(rng).integers(2**63))
        mi = information(channel, VALUE_FRACTION * moves, chains, apart)
    gradient, errors = by_parameter(mean, model.params), by_parameter(error, model.params)
    return Answer(mi.value, gradient, {"mi": mi.error, "gradient": errors}, method="sampling")


def _average(
    channel: Channel, chains: int, best: float, worst: float, rng: np.random.Generator
) -> tuple[Tally, float]:
    """Run batches until the relative error is `best`, or after enough work, at most `worst`.

    Returns their tally, and the number of moves that their chains made in all.
    """
    most = max((MOST_SPREAD / worst) ** 2 / chains, FEWEST_BATCHES)
    enough = min(ENOUGH_WORK / sum(node.dim for node in channel.model.nodes) / chains, most)
    gradient, drift, stuck = Tally(), Tally(), Tally()
    needed: float = FEWEST_BATCHES
    moves = 0.0
    with tqdm(desc="sampling", unit="batch", total=needed, leave=False, disable=None) as bar:
        samplers = tuned_samplers(channel, best, rng)
        while gradient.count < min(needed, most):
            batch = _batch(channel, samplers, chains, rng)
            moves += chains * (RECORDS - 1) * sum(each.spacing for each in samplers.values())
            gradient = gradient.add(batch.gradient)
            drift, stuck = drift.add(batch.drift), stuck.add(batch.stuck)
            if gradient.count >= FIRST_LOOK:
                needed = _batches_needed(gradient, best, worst, enough)
            if drift.count >= FIRST_LOOK and drift.count.bit_count() == 1:
                final_error = norm(gradient.error) * math.sqrt(gradient.count / min(needed, most))
                excess = _bias_bound(gradient, drift, stuck) / max(final_error, ROUNDING)
                if excess > 1:
                    samplers = {sign: lengthen(each, LONGER) for sign, each in samplers.items()}
                    drift, stuck = Tally(), Tally()
                if excess > HARMFUL_BIAS:
                    gradient, needed = Tally(), FEWEST_BATCHES
            bar.total = max(math.ceil(min(needed, most)), gradient.count)
            bar.update(gradient.count - bar.n)
    if gradient.count < needed:
        warnings.warn(
            f"sampling stopped short of a relative error of {worst:g}: the gradient's norm is "
            f"{norm(gradient.mean):.2g}, and that of its error {norm(gradient.error):.2g}; "
            "a smaller rtol runs more chains",
            RuntimeWarning,
            stacklevel=3,
        )
    return gradient, moves


def _batch(
    channel: Channel, samplers: dict[int, Sampler], chains: int, rng: np.random.Generator
) -> Batch:
    """One batch, with both entropies at the same outputs, so that some of their noise cancels."""
    origin = channel.sample(chains, rng)
    terms = {sign: entropy_gradient(sampler, origin, rng) for sign, sampler in samplers.items()}
    return Batch(
        gradient=np.sum([sign * term.gradient for sign, term in terms.items()], axis=0),
        drift=np.sum([sign * term.drift for sign, term in terms.items()], axis=0),
        stuck=np.sum([term.stuck for term in terms.values()], axis=0),
    )


def _bias_bound(gradient: Tally, drift: Tally, stuck: Tally) -> float:
    """A few times what the lag takes off the gradient, as far as the batches can show it.

    The drift is the bias that the short lags have on top of that. It sees any slow mixing, but it
    is noisy. Stuck chains are only one cause, but they can be counted.
    """
    stuck_weight, total_weight = stuck.mean
    stuck_fraction = stuck_weight / total_weight if total_weight else 0.0
    return max(drift.size(margin=SIGNIFICANT), STUCK_MARGIN * stuck_fraction * gradient.size())


def _batches_needed(gradient: Tally, best: float, worst: float, enough: float) -> float:
    """The error falls as 1 / sqrt(batches)."""
    size, error = gradient.size(), float(norm(gradient.error))
    if error < ROUNDING and size <= SIGNIFICANT * error:
        return FEWEST_BATCHES
    if size == 0:
        return math.inf
    for_best, for_worst = (gradient.count * (error / (rtol * size)) ** 2 for rtol in (best, worst))
    return max(min(for_best, enough), for_worst, FEWEST_BATCHES)

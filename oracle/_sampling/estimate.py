"""Averaging independent batches of chains until the gradient's error is small enough."""

import math
import numbers
import warnings
from typing import Any

import numpy as np
from scipy.linalg import norm
from tqdm import tqdm

from .._answer import Answer, like_params
from .._errors import ModelError
from .._files import Array
from .._parse import ModelLike, load_model
from .channel import Channel
from .covariance import Sampler, entropy_gradients
from .scope import as_channel
from .tally import Tally
from .tuning import SIGNIFICANT, lengthen, tuned_samplers

# All of these are empirical.
BEST, WORST = 0.005, 0.016  # Relative errors: the default aims at one, and settles for the other
ENOUGH_CHAINS = 400_000  # once it has run this many chains.
MOST_SPREAD = 20.0  # One chain's error, relative to the gradient. Past it, rtol is given up.
BATCH_ENTRIES = 2**15  # In the widest array of a batch, so that it stays in the processor's cache.
BATCH_SCALE = 0.5  # Over rtol and squared, the chains in a batch: a loose rtol needs few.
BATCH_CHAINS = (256, 2048)  # The fewest and the most.
FEWEST_BATCHES = 32  # Their scatter then gives the standard error to 13%.
FIRST_LOOK = 8  # The lag is checked after this many batches, and whenever their number doubles.
LONGER = 1.5  # What a lag that proves too short is multiplied by.
HARMFUL_DRIFT = 2.0  # In final errors. Past it, the batches at the old lag are thrown away.
ROUNDING = 1e-8  # An error below this, on a gradient that it does not tell from zero, is enough.


def simulate(model: ModelLike, rng: Any = None, rtol: float | None = None) -> Answer:
    """The gradient of a model's query by posterior sampling, with its standard error.

    One side of the query must be nodes with Gaussian noise. The other side, and the given nodes,
    must be sources. Any graph may lie between them.

    Parameters
    ----------
    model : Model, dict or path
    rng : optional
        Anything that `numpy.random.default_rng` takes.
    rtol : float, optional
        The norm of the standard errors to reach, relative to the norm of the gradient. By default
        0.005, or up to 0.016 where that would take more than 400,000 chains.

    Returns
    -------
    Answer
        With `gradient` and `error["gradient"]`. Its `mi` is None.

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
    """
    if rtol is not None and not (isinstance(rtol, numbers.Real) and 0 < rtol < 1):
        raise ModelError(f"rtol must be a number between 0 and 1, such as 0.01, not {rtol!r}")
    best, worst = (BEST, WORST) if rtol is None else (rtol, rtol)
    model, rng = load_model(model), np.random.default_rng(rng)
    channel = as_channel(model)
    if channel.model.query.a and model.params:
        tally = _average(channel, best, worst, rng)
        mean, error = tally.mean, tally.error
    else:  # No source reaches the outputs, or there is nothing to tune.
        mean, error = np.zeros((2, sum(value.size for value in model.params.values())))
    gradient, errors = _by_parameter(mean, model.params), _by_parameter(error, model.params)
    return Answer(None, gradient, {"gradient": errors})


def _average(channel: Channel, best: float, worst: float, rng: np.random.Generator) -> Tally:
    widest = max(node.dim for node in channel.model.nodes)
    chains = int(np.clip(min(BATCH_ENTRIES / widest, (BATCH_SCALE / best) ** 2), *BATCH_CHAINS))
    most = max((MOST_SPREAD / worst) ** 2 / chains, FEWEST_BATCHES)
    gradient, drift, needed = Tally(), Tally(), float(FEWEST_BATCHES)
    with tqdm(
        desc="sampling", unit="batch", total=FEWEST_BATCHES, leave=False, disable=None
    ) as bar:
        samplers = tuned_samplers(channel, best, rng)
        while gradient.count < min(needed, most):
            at_lags, at_short_lags = _batch(channel, samplers, chains, rng)
            gradient, drift = gradient.add(at_lags), drift.add(at_lags - at_short_lags)
            if gradient.count >= FIRST_LOOK:
                needed = _batches_needed(gradient, best, worst, ENOUGH_CHAINS / chains)
            if drift.count >= FIRST_LOOK and drift.count.bit_count() == 1:
                # The lags in use have a fraction of the short lags' bias, which the drift measures.
                final_error = norm(gradient.error) * math.sqrt(gradient.count / min(needed, most))
                bias = drift.size(margin=SIGNIFICANT)
                if bias > max(final_error, ROUNDING):
                    samplers = {sign: lengthen(each, LONGER) for sign, each in samplers.items()}
                    drift = Tally()
                if bias > max(HARMFUL_DRIFT * final_error, ROUNDING):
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
    return gradient


def _batch(
    channel: Channel, samplers: dict[int, Sampler], chains: int, rng: np.random.Generator
) -> Array:
    """Both entropies are taken at the same outputs, so that some of their noise cancels."""
    origin = channel.forward(channel.draw(chains, rng), {})
    terms = [sign * entropy_gradients(sampler, origin, rng) for sign, sampler in samplers.items()]
    return np.sum(terms, axis=0)


def _batches_needed(gradient: Tally, best: float, worst: float, enough: float) -> float:
    """The error falls as 1 / sqrt(batches)."""
    size, error = gradient.size(), float(norm(gradient.error))
    if error < ROUNDING and size <= SIGNIFICANT * error:
        return FEWEST_BATCHES
    if size == 0:
        return math.inf
    for_best, for_worst = (gradient.count * (error / (rtol * size)) ** 2 for rtol in (best, worst))
    return max(min(for_best, enough), for_worst, FEWEST_BATCHES)


def _by_parameter(entries: Array, params: dict[str, Array]) -> dict[str, Any]:
    arrays, start = {}, 0
    for name, value in params.items():
        arrays[name] = entries[start : start + value.size].reshape(value.shape)
        start += value.size
    return like_params(arrays)

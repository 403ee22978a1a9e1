"""Which models sampling takes, and why it refuses the others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._model.errors import Unsupported
from .._model.files import Array
from .._model.forward import Channel, Columns, Pass
from .._model.graph import Model, Query, check_size, has_full_noise, upstream

MAX_COORDINATES = 1024
TRIAL_DRAWS = 256
MOST_ROUNDING = 1e-3  # The rounding allowed, in stds of the outputs' noise. Empirical.


def as_channel(model: Model) -> Channel:
    """The graph behind the query, whose a and b are swapped if that makes b the outputs."""
    a, b, given = model.query.a, model.query.b, model.query.given
    model = upstream(model, a + b + given)
    nodes = {node.name: node for node in model.nodes}
    inner_a, inner_b = ([name for name in side if nodes[name].inputs] for side in (a, b))
    if inner_a and inner_b:
        raise Unsupported(
            f"sampling needs only sources on one side of the query; node {inner_a[0]!r} has inputs "
            f"on one, and {inner_b[0]!r} on the other"
        )
    if inner_a or (not inner_b and any(nodes[name].points is not None for name in b)):
        a, b = b, a
    for name in given:
        if nodes[name].inputs:
            raise Unsupported(f"sampling conditions only on sources, and node {name!r} has inputs")
    for name in b:
        if not has_full_noise(model, nodes[name]):
            raise Unsupported(f"sampling needs Gaussian noise on each coordinate of node {name!r}")
    check_size(model, MAX_COORDINATES, "sampling")

    # A queried source that does not reach the outputs says nothing about them.
    behind = upstream(model, b).nodes
    names = {node.name for node in behind}
    a, given = (tuple(name for name in side if name in names) for side in (a, given))
    channel = Channel(Model(model.params, behind, Query(a, b, given)), np.float64)
    with np.errstate(all="ignore"):  # An overflow ends in a refusal.
        trial = channel.sample(TRIAL_DRAWS, np.random.default_rng(0))
        fastest = _in_enough_precision(channel, trial)
    _refuse_kink(channel, trial)
    return fastest


def _in_enough_precision(double: Channel, trial: Pass) -> Channel:
    """Single precision is twice as fast, and serves if it recovers the outputs' noise."""
    for channel in (Channel(double.model, np.float32), double):
        draws = {
            name: each.astype(channel.dtype) if each.dtype.kind == "f" else each
            for name, each in trial.draws.items()
        }
        observed = {name: trial.values[name].astype(channel.dtype) for name in channel.outputs}
        recovered = channel.forward(draws, observed).draws
        errors = {name: np.max(abs(recovered[name] - draws[name])) for name in channel.outputs}
        lost = [name for name, error in errors.items() if not error < MOST_ROUNDING]
        if not lost:
            return channel
    raise Unsupported(f"the noise of node {lost[0]!r} is lost in rounding")


def _refuse_kink(channel: Channel, trial: Pass) -> None:
    """A relu exactly at zero has two one-sided derivatives, and both must give one gradient."""
    cotangents = {name: trial.draws[name] for name in channel.outputs}
    relus = [node.name for node in channel.model.nodes if node.activation == "relu"]

    def gradient(rounded: Callable[[Columns], Columns]) -> dict[str, Array]:
        derivatives = trial.slopes | {name: rounded(trial.slopes[name]) for name in relus}
        return channel.vjp(replace(trial, slopes=derivatives), cotangents)

    from_left, from_right = gradient(np.floor), gradient(np.ceil)
    for name in from_left:
        if not np.allclose(from_left[name], from_right[name], rtol=1e-9, atol=0):
            raise Unsupported(
                f"parameter {name!r} holds a relu exactly at its kink, where there is no "
                "gradient; move it a little"
            )

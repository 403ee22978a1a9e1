"""The families of model files that an implementation is judged on."""

import copy
import functools
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.linalg import norm

from ... import systems
from ..._answer import entries
from ..._model.build import model, node, random_linear
from ..._model.errors import ModelError
from ..._model.parse import known, load_model
from ..._solve import solve
from .corners import linear_corners, nonlinear_corners
from .draw import Cases, Draw
from .internal import nonlinear_internal
from .stages import linear_vjp, terms

FIRST_FAMILIES = ("linear", "nonlinear-scalar", "constellation", "nonlinear-vector", "extreme")
SAMPLED_FAMILIES = ("dense",)  # The truths of these families take minutes.


def cases(family: str | Iterable[str] = "linear", seed: int = 0) -> Cases:
    """The model dicts of one or more families, or of "all", by name.

    The seed draws their values and graphs. It is part of each name, so that an answer can never
    be judged against another seed's model.

    Parameters
    ----------
    family : str or iterable of str
        Names of families, or "all".
    seed : int

    Returns
    -------
    dict
        A model for each name, which has the form FAMILY_CASE_seedN.

    Examples
    --------
    >>> from oracle import kit
    >>> list(kit.cases("constellation", seed=3))[:2]
    ['constellation_binary_seed3', 'constellation_unequal-probabilities_seed3']
    """
    chosen = [family] if isinstance(family, str) else list(family)
    for name in chosen:
        known(name, [*FAMILIES, "all"], "family", "cases")
    if seed < 0:
        raise ModelError(f"the seed must be zero or more, not {seed}")
    return {
        f"{name}_{case}_seed{seed}": copy.deepcopy(system)
        for name in FAMILIES
        if name in chosen or "all" in chosen
        for case, system in _family(name, seed).items()
    }


def case_named(name: str) -> dict[str, Any]:
    """One case, whose name holds its family and its seed."""
    parts = re.fullmatch(r"([^_]+)_.+_seed([0-9]+)", name)
    if parts is None:
        raise ModelError(f"{name!r} is not the name of a case, such as 'linear_scalar_seed0'")
    family = known(parts[1], FAMILIES, "family", f"case {name!r}")
    models = cases(family, int(parts[2]))
    return models[known(name, models, "case", f"family {family!r}")]


def left_out(names: Iterable[str]) -> tuple[str, ...]:
    """The families that none of these cases belongs to."""
    present = {name.partition("_")[0] for name in names}
    return tuple(family for family in FAMILIES if family not in present)


@functools.lru_cache(maxsize=64)
def _family(name: str, seed: int) -> Cases:
    return FAMILIES[name](Draw(seed))


def _linear(draw: Draw) -> Cases:
    gain, std, matrix, x = draw.gain, draw.std, draw.matrix, node("X")

    def mimo(rows: int, columns: int, **noise: Any) -> dict[str, Any]:
        output = node("Y", {"X": "H"}, std(), rows, **noise)
        return model({"H": matrix(rows, columns)}, [node("X", dim=columns), output])

    def relay(*query: list[str], direct: Any = 0.0) -> dict[str, Any]:
        inputs = {"V": "b", "X": "c"} if direct else {"V": "b"}
        params = {"a": gain(), "b": gain()} | ({"c": direct} if direct else {})
        return model(params, [x, node("V", {"X": "a"}, std()), node("Y", inputs, std())], *query)

    def weak(dim: int) -> dict[str, Any]:
        """A channel with signal and noise so small that any noise added for training shows."""
        output = node("Y", {"X": "H"}, std() / 2, dim)
        return model({"H": matrix(dim, dim) / 2}, [node("X", std=0.6, dim=dim), output])

    def mac(*query: list[str]) -> dict[str, Any]:
        nodes = [node("X1"), node("X2"), node("Y", {"X1": "a1", "X2": "a2"}, std())]
        return model({"a1": gain(), "a2": gain()}, nodes, *query)

    x2, x3, stage = node("X", dim=2), node("X", dim=3), node("V", {"X": "g"}, std())
    precoded = [x2, node("S", {"X": "F"}, None, 3), node("Y", {"S": matrix(2, 3)}, std(), 2)]
    two_hops = [x2, node("V", {"X": "A"}, std(), 3), node("Y", {"V": "B"}, std(), 2)]
    two_outputs = [x, node("Y1", {"X": "g"}, std()), node("Y2", {"X": "h"}, std())]
    users = [node("X1", dim=2), node("X2"), node("Y", {"X1": "H1", "X2": "H2"}, std(), 2)]
    named = {
        "scalar": model({"g": gain()}, [x, node("Y", {"X": "g"}, std())]),
        "paper-cascade": systems.linear_cascade(),
        "paper-multipath": systems.multipath(),
        "cascade": relay(),
        "cascade-with-bypass": relay(direct=gain() / 2),
        "cascade-of-matrices": model({"A": matrix(3, 2), "B": matrix(2, 3)}, two_hops),
        **{f"mimo-{m}x{n}": mimo(m, n) for m, n in [(2, 2), (3, 3), (3, 2), (2, 4), (1, 3)]},
        "mimo-coloured-noise": mimo(2, 2, noise={"cov": draw.cov(2)}),
        **{f"weak-signal-{dim}x{dim}": weak(dim) for dim in (2, 3)},
        "precoder": model({"F": matrix(3, 2)}, precoded),
        "diagonal": model({"d": gain(3)}, [x3, node("Y", {"X": "d"}, std(3), 3, bias=gain(3))]),
        "two-outputs": model({"g": gain(), "h": gain()}, two_outputs, b=["Y1", "Y2"]),
        "mac-user-1": mac(["X1"], ["Y"], ["X2"]),
        "mac-user-2": mac(["X2"], ["Y"], ["X1"]),
        "mac-sum": mac(["X1", "X2"]),
        "mac-interference": mac(["X1"]),
        "mac-vector": model({"H1": matrix(2, 2), "H2": matrix(2, 1)}, users, ["X1"], given=["X2"]),
        "shared-gain": model({"g": gain()}, [x, stage, node("Y", {"V": "g"}, std())]),
        "tunable-noise": model({"g": gain(), "s": std()}, [x, node("Y", {"X": "g"}, "s")]),
        "tunable-noise-vector": model({"s": std(2)}, [x2, node("Y", {"X": matrix(2, 2)}, "s", 2)]),
        "internal-input": relay(["V"]),
        "internal-input-with-bypass": relay(["V"], direct=gain() / 2),
        "internal-given": relay(["X"], ["Y"], ["V"], direct=gain()),
        "zero-gradient": model({"b": gain()}, [x, node("Y", {"X": 1.0}, std(), bias="b")]),
    }
    return named | {f"random-{index:02}": _random_graph(draw) for index in range(11)}


def _random_graph(draw: Draw) -> dict[str, Any]:
    """A graph that is fair to Monte Carlo: 100,000 draws get its gradient to about 1%."""
    while True:
        system = random_linear(lambda count: int(draw.rng.integers(count)))
        truth, parsed = solve(system), load_model(system)
        if len(parsed.nodes) < 3 or not 0.2 < (truth.mi or 0.0) < 3:
            continue
        exact = entries(truth.gradient)
        batches = draw.rng.normal(size=(6, 1000, sum(node.dim for node in parsed.nodes)))
        vjps = (linear_vjp(parsed, terms(parsed, "bac"), batch) for batch in batches)
        gaps = (norm(entries(vjp) - exact) for vjp in vjps)
        if norm(exact) > 0.1 and all(gap < 0.15 * norm(exact) for gap in gaps):
            return system


def _nonlinear_scalar(draw: Draw) -> Cases:
    gain, std, x = draw.gain, draw.std, node("X")

    def channel(activation: str) -> dict[str, Any]:
        output = node("Y", {"X": "g"}, std() / 2, bias="b", activation=activation)
        return model({"g": gain(), "b": gain() - 0.5}, [x, output])

    tunable = node("Y", {"X": "g"}, "s", activation="tanh")
    hidden = node("V", {"X": "a"}, std(), activation="tanh")
    bypass = [x, hidden, node("Y", {"V": "b", "X": 0.5}, std(), activation="tanh")]
    mac = [node("X1"), node("X2"), node("Y", {"X1": "a", "X2": "b"}, std(), activation="tanh")]
    return {
        "paper-tanh": systems.tanh_channel(),
        "tanh-steep": systems.tanh_channel(gain() + 1),
        **{name: channel(name) for name in ["tanh", "sigmoid", "softplus", "sin"]},
        "tunable-noise": model({"g": gain(), "s": std()}, [x, tunable]),
        "cascade": systems.tanh_cascade(gain(), gain() + 0.5),
        "bypass": model({"a": gain(), "b": gain() / 2}, bypass),
        "mac-user-1": model({"a": gain(), "b": gain()}, mac, ["X1"], given=["X2"]),
    }


def _constellation(draw: Draw) -> Cases:
    def amplified(points: Any, std: float, **source: Any) -> dict[str, Any]:
        dim = len(points[0])
        x = node("X", None, None, dim, points=points, **source)
        return model({"g": draw.gain()}, [x, node("Y", {"X": "g"}, std, dim)])

    return {
        "binary": amplified([[-1.0], [1.0]], 1.2),
        "unequal-probabilities": amplified([[-1.0], [0.0], [1.5]], 0.8, probs=[0.5, 0.3, 0.2]),
        "pam-4": systems.constellation(np.cumsum(draw.gain(4)).round(3) - 2.5, draw.std()),
        "qam-4": amplified(systems.qam(4), 0.8),
        "qam-16": systems.constellation(systems.qam(16), (draw.std() / 2).round(3)),
        "free-points": systems.constellation(draw.matrix(6, 2), draw.std()),
    }


def _nonlinear_vector(draw: Draw) -> Cases:
    x, seed = node("X", dim=2), int(draw.rng.integers(2**31))
    coupled = node("Y", {"X": "W"}, draw.std(), 2, activation="tanh")
    parallel = node("Y", {"X": "g"}, draw.std(3), 3, activation="tanh")

    def mixed(dim: int) -> dict[str, Any]:
        etas = (draw.gain(dim) * np.linspace(0.4, 1.5, dim)).round(3)
        return systems.mixed_tanh(dim, seed) | {"params": {"eta": etas.tolist()}}

    return {
        "parallel": model({"g": draw.gain(3)}, [node("X", dim=3), parallel]),
        "coupled": model({"W": draw.matrix(2, 2)}, [x, coupled]),
        **{f"mixed-{dim}": mixed(dim) for dim in (2, 4, 8)},
    }


def _extreme(draw: Draw) -> Cases:
    def channel(std: float, source: float = 1.0, **more: Any) -> dict[str, Any]:
        return model(
            {"g": draw.gain()}, [node("X", std=source), node("Y", {"X": "g"}, std, **more)]
        )

    squashed = [node("X"), node("U", {"X": "g"}, None, activation="tanh")]
    units = node("Y", {"U": [1e-6, 1e6]}, [5e-7, 5e5], 2)
    mixed = [node("X", dim=2), node("U", {"X": "H"}, None, 2), units]
    return {
        "snr-80-db": channel(1e-4),
        "snr-minus-20-db": channel(10.0),
        "microvolts": channel(5e-7, source=1e-6),
        "megavolts": channel(5e5, source=1e6),
        "offset": channel(0.5, bias=1e4),
        "mixed-units": model({"H": draw.matrix(2, 2)}, mixed),
        "tanh-low-noise": systems.tanh_channel(draw.gain() / 2, 0.05),
        "tanh-microvolts": model({"g": draw.gain()}, [*squashed, node("Y", {"U": 1e-6}, 5e-7)]),
        "tanh-offset": model({"g": draw.gain()}, [*squashed, node("Y", {"U": 1}, 0.5, bias=100)]),
    }


def _dense(draw: Draw) -> Cases:
    def dense(sizes: list[int], std: float) -> dict[str, Any]:
        system = systems.dense(sizes, std, seed=int(draw.rng.integers(2**31)))
        params = {name: np.round(value, 3).tolist() for name, value in system["params"].items()}
        return system | {"params": params}

    return {
        "layer-4": dense([4, 4], 0.3),
        "layer-8": dense([8, 8], 0.3),
        "layer-16": dense([16, 16], 0.4),
        "encoder": _without_hidden_noise(dense([4, 16, 2], 0.3)),
        "two-layers": dense([4, 4, 4], 0.3),
        "sensors": dense([4, 32], 0.5),
    }


def _without_hidden_noise(system: dict[str, Any]) -> dict[str, Any]:
    source, hidden, output = system["nodes"]
    noiseless = {key: value for key, value in hidden.items() if key != "noise"}
    return system | {"nodes": [source, noiseless, output]}


FAMILIES: dict[str, Callable[[Draw], Cases]] = {
    "linear": _linear,
    "nonlinear-scalar": _nonlinear_scalar,
    "constellation": _constellation,
    "nonlinear-vector": _nonlinear_vector,
    "extreme": _extreme,
    "linear-corners": linear_corners,
    "nonlinear-corners": nonlinear_corners,
    "dense": _dense,
    "nonlinear-internal": nonlinear_internal,
}

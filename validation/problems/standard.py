"""The field's standard systems, each for the engine and for `oracle.solve_function` at once."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

import igref
import oracle
from oracle import systems

QAM = systems.qam(16)


class Standard(NamedTuple):
    """Y = f(params, **sources) + noise, in the terms of `oracle.solve_function`."""

    f: Callable[..., Any]
    params: dict[str, Any]
    sources: dict[str, Any]
    std: float
    given: tuple[str, ...] = ()
    a: str | tuple[str, ...] = "x"

    @property
    def system(self) -> tuple[igref.DAG, dict[str, Any], igref.MI]:
        dag = igref.DAG()
        for name, source in self.sources.items():
            if np.ndim(source):
                dag.source(name, igref.Choice(source))
            else:
                dag.source(name, igref.Normal(std=1.0), source)
        dag.node("Y", self.f, list(self.sources), igref.Normal(std=self.std))
        return dag, self.params, igref.MI(self.a, "Y", self.given)

    def truth(self, params: Any = None, **options: Any) -> oracle.Answer:
        return oracle.solve_function(
            self.f, params or self.params, self.sources, self.a, self.given, std=self.std, **options
        )

    def value(self, params: Any, **options: Any) -> tuple[float, float]:
        """The true value and its error, which are far quicker than a large gradient."""
        fixed = self._replace(f=lambda _, **sources: self.f(params, **sources))
        answer: Any = fixed.truth({"unused": 0.0}, **options)
        return answer.mi, answer.error["mi"]


def symbols(levels: Any, streams: int) -> np.ndarray:
    """Every combination of the levels, at unit power a stream."""
    return np.array(list(product(levels, repeat=streams))) / np.sqrt(np.mean(np.square(levels)))


def times(a: Any, b: Any) -> Any:
    """The product of complex numbers, each a row (Re, Im)."""
    return a[:, :1] * b + a[:, 1:] * b[:, ::-1] * np.array([-1, 1])


def point(p: Any, x: Any) -> Any:
    """The tuned point whose number x holds."""
    return p["points"][x[:, 0].astype(int)]


def fading_matrix(rng: np.random.Generator, binary: bool, size: int = 3) -> Standard:
    def f(p: Any, x: Any, h: Any) -> Any:
        matrices = anp.reshape(h, (-1, size, size)) / np.sqrt(size)
        return anp.einsum("nij,nj->ni", matrices, anp.dot(x, p["F"].T))

    precoder = np.eye(size) + rng.standard_normal((size, size)) / (2 * np.sqrt(size))
    x = symbols([-1, 1], size) if binary else size
    return Standard(f, {"F": precoder}, {"x": x, "h": size**2}, 0.5, ("h",))


def rayleigh(rng: np.random.Generator, known: bool) -> Standard:
    def f(p: Any, x: Any, h: Any) -> Any:
        return times(h / np.sqrt(2), point(p, x))

    params = {"points": QAM + 0.1 * rng.standard_normal(QAM.shape)}
    sources = {"x": np.arange(16.0)[:, None], "h": 2}
    return Standard(f, params, sources, 0.05**0.5, ("h",) * known)


def phase_noise(rng: np.random.Generator) -> Standard:
    def f(p: Any, x: Any, phase: Any) -> Any:
        return times(np.c_[np.cos(0.15 * phase), np.sin(0.15 * phase)], point(p, x))

    params = {"points": QAM + 0.05 * rng.standard_normal(QAM.shape)}
    return Standard(f, params, {"x": np.arange(16.0)[:, None], "phase": 1}, 0.15)


def pam_precoder(rng: np.random.Generator, streams: int = 6) -> Standard:
    channel, start = rng.standard_normal((2, streams, streams)) / np.sqrt(streams)

    def f(p: Any, x: Any) -> Any:
        return anp.dot(x, anp.dot(channel, p["F"]).T)

    sources = {"x": symbols([-3, -1, 1, 3], streams)}
    return Standard(f, {"F": np.eye(streams) + start / 2}, sources, 0.25)


def sensors(rng: np.random.Generator) -> Standard:
    def f(p: Any, x: Any) -> Any:
        squares = (x[:, :1] - p["places"][:, 0]) ** 2 + (x[:, 1:] - p["places"][:, 1]) ** 2
        return anp.log(0.1 + 1 / (0.05 + squares))

    return Standard(f, {"places": rng.standard_normal((5, 2))}, {"x": 2}, 0.25)


def layer(rng: np.random.Generator, bend: Any, outputs: int, std: float) -> Standard:
    def f(p: Any, x: Any) -> Any:
        return bend(anp.dot(x, p["W"].T) + p["b"])

    params = {"W": rng.standard_normal((outputs, 2)), "b": rng.standard_normal(outputs) / 3}
    return Standard(f, params, {"x": 2}, std)


def sampling_times(rng: np.random.Generator) -> Standard:
    """A drug's concentration, with unknown rates of uptake and clearance and an unknown volume."""

    def f(p: Any, x: Any) -> Any:
        uptake, clearance, dose = np.split(np.exp(0.25 * x) * [1.0, 0.1, 20.0], 3, axis=1)
        curve = anp.exp(-clearance * p["t"]) - anp.exp(-uptake * p["t"])
        return dose * uptake / (uptake - clearance) * curve

    return Standard(f, {"t": np.array([0.5, 2, 7, 16]) * rng.uniform(0.8, 1.2, 4)}, {"x": 3}, 0.5)


def nuisance_amplitude(rng: np.random.Generator) -> Standard:
    def f(p: Any, x: Any, amplitude: Any) -> Any:
        return (1 + 0.3 * amplitude) * anp.exp(-np.exp(0.5 * x) * p["t"])

    return Standard(f, {"t": np.sort(rng.uniform(0.1, 2.5, 4))}, {"x": 1, "amplitude": 1}, 0.04)


def tone(rng: np.random.Generator) -> Standard:
    """So few samples alias, and the frequency's posterior has far modes."""

    def f(p: Any, x: Any) -> Any:
        return anp.sin((6 + 2 * x) * p["t"])

    return Standard(f, {"t": np.sort(rng.uniform(0.5, 6, 4))}, {"x": 1}, 0.2)


STANDARD: dict[str, Callable[[np.random.Generator], Standard]] = {
    "3 × 3 fading, known; binary input": partial(fading_matrix, binary=True),
    "3 × 3 fading, known; Gaussian input": partial(fading_matrix, binary=False),
    "16 points, Rayleigh fading, known": partial(rayleigh, known=True),
    "16 points, Rayleigh fading, not known": partial(rayleigh, known=False),
    "6 × 6 precoder for 4-PAM": pam_precoder,
    "16 points, phase noise": phase_noise,
    "five sensors": sensors,
    "tanh layer 2 → 4, noise std 0.04": partial(layer, bend=anp.tanh, outputs=4, std=0.04),
    "relu layer 2 → 6": partial(layer, bend=partial(anp.maximum, 0), outputs=6, std=0.2),
    "four sampling times, three unknowns": sampling_times,
    "a decay of unknown amplitude": nuisance_amplitude,
    "a tone's frequency": tone,
}

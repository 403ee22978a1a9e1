"""Known mistakes in a score, and which of them a wrong score looks like.

Each candidate is a factor times a base: the true score, or that of a law which is easily learned
in its place. The candidate with the fewest slips wins, of those that fit about as well as any.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from ..._model.errors import ModelError, Unsupported
from ..._model.files import Array
from ..._model.forward import sample_rows
from ..._model.graph import Model, Node, noise_factor
from ..._solve import score
from .._cases.scores import Names
from .error import label, relative_error, rms

# All of these are empirical.
CLOSE = 0.25  # The largest misfit of a candidate. It leaves room for a network's own error.
EXPLAINED = 3  # Undoing a candidate's slips must cut the error by this factor.
TIED, ROUNDING = 1.3, 0.003  # Misfits within this ratio, plus the oracle's error, are equal.
MOMENT_DRAWS = 100_000  # The Gaussian fit takes its moments from so many draws.
GAUSSIAN_ERROR = 0.02  # That fit's sampling error is below this. A score so near it is Gaussian.
LOG_BLURS = np.linspace(-2, 2, 5)  # Variances to try: log10 of each times the Fisher information.


@dataclass(frozen=True)
class Draws:
    """Draws of y and c, a row for each, and the true score at them."""

    model: Model  # Only the nodes of y and c, and their ancestors.
    of: Names
    given: Names
    y: Array
    c: Array
    exact: Array

    def columns(self, names: Names) -> NDArray[np.bool_]:
        """The mask of the columns of c that belong to these nodes."""
        dims = {node.name: node.dim for node in self.model.nodes}
        return np.array([name in names for name in self.given for _ in range(dims[name])], bool)


@dataclass(frozen=True)
class Candidate:
    """What some slips would give at the rows."""

    values: Array
    advice: dict[str, str] = field(default_factory=dict)  # The advice for each slip.
    complexity: int = 0  # The number of slips. A free factor for each coordinate counts twice.
    scale: Any = None
    blur: Any = None


def diagnose(
    draws: Draws, found: Array, at: Callable[[Array], Array], rng: np.random.Generator
) -> list[Candidate]:
    """The best explanations of the values `found`. `at(c)` gives them for another condition."""
    ignored = _ignored(draws, found, at)
    bases = [
        Candidate(draws.exact),
        *_unconditioned(draws, ignored),
        *_gaussian(draws, rng),
        *_blurred(draws, found),
    ]
    best = _simplest(draws, found, [each for base in bases for each in _scaled(draws, found, base)])
    if ignored and not any("score-unconditioned" in each.advice for each in best):
        best.append(Candidate(found, _unconditioned_advice(ignored)))
    return best


def _simplest(draws: Draws, found: Array, candidates: list[Candidate]) -> list[Candidate]:
    error = relative_error(found, draws.exact)
    fits = []
    for each in candidates:
        misfit = relative_error(each.values, found)
        error_without_slips = relative_error(draws.exact + (found - each.values), draws.exact)
        if each.advice and misfit <= CLOSE and error_without_slips <= error / EXPLAINED:
            fits.append((misfit, each))
    if not fits:
        return []
    # More slips always fit a little better, so they must halve the misfit and more.
    enough = 2 * min(misfit for misfit, _ in fits) + min(error / 10, GAUSSIAN_ERROR)
    fewest = min(each.complexity for misfit, each in fits if misfit <= enough)
    fits = [(misfit, each) for misfit, each in fits if each.complexity == fewest]
    fits.sort(key=lambda fit: fit[0])
    return [each for misfit, each in fits if misfit <= TIED * fits[0][0] + ROUNDING]


def _scaled(draws: Draws, found: Array, base: Candidate) -> Iterator[Candidate]:
    """The base itself, and the base times each kind of wrong factor."""
    yield base
    flipped = {
        "score-sign": "the sign is flipped; a score is the gradient of log p, and so minus the "
        "gradient of an energy, and minus a predicted noise over its std"
    }
    yield replace(
        base, values=-base.values, advice=flipped | base.advice, complexity=base.complexity + 1
    )
    by_coordinate, spread = _factors(found, base.values), draws.y.std(axis=0)
    for factor, complexity in [(np.mean(by_coordinate), 1), (spread, 1), (by_coordinate, 2)]:
        if not np.all(factor):  # A score of zero is no multiple of anything.
            continue
        advice = {"score-scale": _scale_advice(factor, spread)}
        if np.all(factor < 0):
            advice = flipped | advice
        complexity += base.complexity + len(advice) - 1
        yield Candidate(factor * base.values, advice | base.advice, complexity, factor, base.blur)


def _factors(found: Array, base: Array) -> Array:
    """For each coordinate, the k that brings k * base nearest to `found`."""
    sizes = rms(base)
    varies = sizes > 0
    factors = np.mean(found[:, varies] * (base[:, varies] / sizes[varies]), axis=0) / sizes[varies]
    every = np.full(len(sizes), np.mean(factors))  # Any factor serves for a constant coordinate.
    every[varies] = factors
    return every


def _scale_advice(factor: Any, spread: Array) -> str:
    size = abs(np.asarray(factor))
    text = f"the score is {_shown(size)} times what it should be"
    if np.allclose(size, spread, rtol=0.1, atol=0):
        return (
            f"{text}, which is the std of y; a score learned on (y - mean) / std must be divided "
            "by std on the way back"
        )
    if size.ndim:
        return f"{text}, by coordinate; look at how each is standardised, and scaled back"
    cause, sigma = ("is not divided by", size) if size < 1 else ("is divided twice by", 1 / size)
    return (
        f"{text}, as when a predicted noise {cause} its std of {_shown(sigma)}; the score is "
        "-noise / std, for a standard normal noise"
    )


def _ignored(draws: Draws, found: Array, at: Callable[[Array], Array]) -> Names:
    """The given nodes that change the true score, though the one under test never notices them."""
    ignored = []
    for name in draws.given:
        mixed = np.where(draws.columns((name,)), np.roll(draws.c, 1, axis=0), draws.c)
        if relative_error(at(mixed), found) <= ROUNDING:
            with suppress(ModelError, Unsupported):
                if relative_error(_without(draws, (name,)), draws.exact) > GAUSSIAN_ERROR:
                    ignored.append(name)
    return tuple(ignored)


def _unconditioned(draws: Draws, ignored: Names) -> Iterator[Candidate]:
    """The scores that lack all of the given nodes, one of them, or those seen to be ignored."""
    choices = [ignored, draws.given, *((name,) for name in draws.given)]
    for names in filter(None, dict.fromkeys(choices)):
        with suppress(ModelError, Unsupported):
            values = _without(draws, names)
            if relative_error(values, draws.exact) > ROUNDING:
                yield Candidate(values, _unconditioned_advice(names), 1)


def _without(draws: Draws, names: Names) -> Array:
    kept = tuple(name for name in draws.given if name not in names)
    return score(draws.model, draws.of, kept)(draws.y, draws.c[:, draws.columns(kept)])


def _unconditioned_advice(names: Names) -> dict[str, str]:
    return {
        "score-unconditioned": f"the condition on {', '.join(names)} is ignored; give the model "
        "all of c, and keep each row of c with its own y in training"
    }


def _gaussian(draws: Draws, rng: np.random.Generator) -> Iterator[Candidate]:
    """The score of the Gaussian that has the mean and the covariance of (y, c)."""
    if all(node.linear for node in draws.model.nodes):
        return
    sample = np.hstack(sample_rows(draws.model, [draws.of, draws.given], MOMENT_DRAWS, rng))
    mean, std = sample.mean(axis=0), np.where(np.ptp(sample, axis=0) > 0, sample.std(axis=0), 1.0)
    white = (sample - mean) / std
    precision = np.linalg.pinv(white.T @ white / MOMENT_DRAWS, hermitian=True)
    joint = -((np.hstack([draws.y, draws.c]) - mean) / std) @ precision / std
    values = joint[:, : draws.y.shape[1]]
    if (error := relative_error(values, draws.exact)) > GAUSSIAN_ERROR:
        advice = (
            f"the fit is no better than a Gaussian, whose score is off by {error:.2g}; use a "
            "nonlinear model, or train it for longer"
        )
        yield Candidate(values, {"score-gaussian": advice}, 1)


def _blurred(draws: Draws, found: Array) -> Iterator[Candidate]:
    """The best-fitting scores of y plus noise, added in the units of y or in standardised ones."""
    variances, fisher = draws.y.var(axis=0), rms(draws.exact) ** 2
    shapes: list[Any] = [1.0]
    if not np.allclose(variances, variances[0], rtol=0.1, atol=0):
        shapes.append(variances)
    for shape in shapes:
        unit = shape / np.mean(shape * fisher)

        @cache
        def blurred(decades: float, unit: Any = unit) -> Candidate:
            return _with_extra_noise(draws, unit * 10**decades)

        with suppress(ModelError, Unsupported):
            for rescaled in (False, True):
                yield blurred(_least(partial(_misfit, blurred, found, rescaled)))


def _misfit(blurred: Callable[..., Candidate], found: Array, rescaled: bool, at: float) -> float:
    values = blurred(at).values
    return relative_error(values * (np.mean(_factors(found, values)) if rescaled else 1), found)


def _least(misfit: Callable[[float], float]) -> float:
    """The decade of the best blur: the best of a coarse grid, refined if a blur may fit."""
    start = min(LOG_BLURS, key=misfit)
    if not misfit(start) < (4 * CLOSE if start > LOG_BLURS[0] else GAUSSIAN_ERROR):
        return start
    bounds = (max(start - 1, LOG_BLURS[0]), start + 1)  # Less noise would need a far finer grid.
    return minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 0.005}).x


def _with_extra_noise(draws: Draws, variance: Any) -> Candidate:
    """The score of y + N(0, variance), which is what denoising score matching converges to."""
    nodes = {node.name: node for node in draws.model.nodes}
    parents = {parent for node in nodes.values() for parent in node.inputs}
    extra, of = np.broadcast_to(variance, draws.y.shape[1]), []
    for name in draws.of:
        node = nodes[name]
        own, extra = extra[: node.dim], extra[node.dim :]
        if name in parents:
            node = Node(f"{name}\0", node.dim, {name: np.ones(())}, std=np.sqrt(own))
        elif node.cov is None:  # A noisy copy would serve here too, but would enlarge the grid.
            stds = np.diag(noise_factor(draws.model, node))
            node = replace(node, std=np.sqrt(stds**2 + own))
        else:
            node = replace(node, cov=node.cov + np.diag(own))
        nodes[node.name] = node
        of.append(node.name)
    model = replace(draws.model, nodes=tuple(nodes.values()))
    advice = (
        f"this is {label(draws.of, draws.given)} with extra noise of variance {_shown(variance)} "
        "on y, as from denoising score matching at a fixed noise; use less of it, or denoise "
        "the node's own noise"
    )
    values = score(model, of, draws.given)(draws.y, draws.c)
    return Candidate(values, {"score-blur": advice}, 1, blur=variance)


def _shown(value: Any) -> str:
    text = ", ".join(f"{entry:.3g}" for entry in np.ravel(value))
    return f"[{text}]" if np.ndim(value) else text

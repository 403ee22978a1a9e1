"""Features from the graph itself: estimate the draws behind y, by a few linear regressions.

The score is -E[z | y, c] @ L⁻ᵀ for y's own draws z, so denoising is one part of estimating all the
draws. Each stage regresses them on tanh features of the last stage's estimates, and on the forward
pass at those estimates. In many dimensions a network would need long to find such features, so it
is left to learn only what they miss.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...common.precision import SINGLE
from ...method.learner import Samples
from ...method.network import CACHED_ROWS
from ...model.draws import REACH, by_node
from ...model.guards import allowing_nan
from ...model.objective import Key
from ...model.query import restrict
from ...model.system import System
from ..from_graph import GraphDraw, training_draws
from ..whitening import Whitening

# All empirical.
FEWEST_DIMENSIONS = 3  # with fewer in y, a network alone is as good and cheaper
MOST_DRAWS = 256  # the most coordinates of noise. The cost grows as the square
STAGES = 3  # regressions at effort 1. Each fourfold effort adds one
SHARP_STAGES = 2  # extra ones, if y has more coordinates than lie behind it, and so pins them down
PAIRS = 2**15  # antithetic pairs for the last stage at effort 1
EARLY = 0.25  # the fraction of those pairs for each earlier stage, and the least for any
# The tanh features' centres, in standard deviations, and their gain.
CENTRES, STEEPNESS = (-1.2, -0.4, 0.4, 1.2), 1.2


class Stage(NamedTuple):
    """One linear regression of the draws."""

    coefficients: np.ndarray  # from the features to all the draws
    spread: np.ndarray  # the standard deviations of those estimates


@dataclass(frozen=True)
class Inversion:
    """The fitted stages for one score."""

    system: System
    key: Key
    noise: np.ndarray  # L
    whitening: Whitening
    centre: np.ndarray  # y's mean
    scale: np.ndarray
    stages: tuple[Stage, ...] = ()

    def __call__(self, y: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The score s(u|x), and an estimate of each node's draws.

        That estimate is the last stage but one's, whose errors are independent of the score's.
        """
        *_, earlier, last = self.estimates(y, c)
        factor = self.noise @ self.whitening.matrix
        return -self._own(last) @ np.linalg.inv(factor).T, self._upstream(earlier)

    def estimates(self, y: np.ndarray, c: np.ndarray) -> list[np.ndarray]:
        """For each stage, its estimate of all the draws, side by side."""
        found: list[np.ndarray] = []
        for stage in self.stages:
            z = np.vstack([block @ stage.coefficients for block in self.features(y, c, found)])
            found.append(z.clip(-REACH, REACH))
        return found

    def features(self, y: np.ndarray, c: np.ndarray, found: list) -> Iterator[np.ndarray]:
        """The features of the stage that follows the estimates `found`, in blocks of rows."""
        linear = np.hstack([np.ones((len(y), 1)), *self.whitening(y, c)], dtype=np.float32)
        if not found:
            yield linear
            return
        (target, given), z, system = self.key, found[-1], self.system
        values = system.forward(self._upstream(z), held=system.split(c, given))
        passed = self._standard(system.stack(values, target))
        misfit = (y - self.centre - self.scale * passed) @ np.linalg.inv(self.noise)
        draws = by_node(z / self.stages[len(found) - 1].spread, system.widths)
        hidden = [draws[name] for name in system.nodes if name not in target + given]
        estimates = np.hstack([*hidden, self._standard(y - self._own(z) @ self.noise)])
        misfit = misfit.astype(np.float32)
        for rows in (slice(i, i + CACHED_ROWS) for i in range(0, len(y), CACHED_ROWS)):
            block = [linear[rows], misfit[rows], *_tanh_features(estimates[rows])]
            if len(found) > 1:  # the first estimates were linear, and so told nothing new
                block += [
                    estimates[rows],
                    *(misfit[rows] * b for b in _tanh_features(passed[rows])),
                ]
            yield np.hstack(block)

    def _standard(self, y: np.ndarray) -> np.ndarray:
        standard = np.nan_to_num((y - self.centre) / self.scale)
        return standard.clip(-REACH, REACH).astype(np.float32)

    def _own(self, z: np.ndarray) -> np.ndarray:
        return self.system.stack(by_node(z, self.system.widths), self.key[0])

    def _upstream(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """The draws by node, with the target's own noise silenced."""
        draws = by_node(z.astype(float), self.system.widths)
        return draws | {name: np.zeros_like(draws[name]) for name in self.key[0]}


def _tanh_features(a: np.ndarray) -> list[np.ndarray]:
    return [np.tanh(STEEPNESS * (a - shift)) for shift in CENTRES]


def invertible_graph(samples: Samples) -> System | None:
    """The request's graph, if y is a vector under Gaussian noise and the graph is not too wide."""
    is_noisy_vector = samples.noise is not None and samples.dim >= FEWEST_DIMENSIONS
    if not is_noisy_vector or not isinstance(samples.draw, GraphDraw):
        return None
    system = restrict(samples.draw.system, samples.target + samples.given)
    return allowing_nan(system) if sum(system.widths.values()) <= MOST_DRAWS else None


def inversion_of(samples: Samples, whitening: Whitening, y: np.ndarray) -> Inversion | None:
    """Fit the stages in turn, each on fresh draws. `y` is a sample, for its centre and scale."""
    system = invertible_graph(samples)
    if system is None or samples.noise is None:
        return None
    inversion = Inversion(system, samples.key, samples.noise, whitening, y.mean(0), y.std(0))
    count = max(STAGES + round(np.log2(samples.effort) / 2), 2)
    if 2 * samples.dim > sum(system.widths.values()):
        count += SHARP_STAGES
    # The first stage gets all the pairs too: it is cheap, and sets the directions.
    for fraction in [1.0, *[EARLY] * (count - 2), 1.0]:
        pairs = PAIRS * max(fraction * samples.effort, EARLY)
        stage = _next_stage(inversion, pairs, samples.rng)
        inversion = replace(inversion, stages=(*inversion.stages, stage))
    return inversion


def _next_stage(inversion: Inversion, pairs: float, rng: np.random.Generator) -> Stage:
    system, (target, given) = inversion.system, inversion.key
    gram = moment = np.zeros(())
    for half in training_draws(system.widths, pairs, rng):
        z = {name: np.vstack([z, -z if name in target else z]) for name, z in half.items()}
        values, draws = system.forward(z), system.stack(z, z).astype(np.float32)
        y, c = system.stack(values, target), system.stack(values, given)
        for block in inversion.features(y, c, inversion.estimates(y, c)):
            gram, moment = gram + block.T @ block, moment + block.T @ draws[: len(block)]
            draws = draws[len(block) :]
    coefficients = np.linalg.solve(gram + SINGLE * np.diag(np.diag(gram) + 1), moment)
    explained = np.sum(coefficients * moment, axis=0) / gram[0, 0]
    spread = np.sqrt(np.maximum(explained, 0) + SINGLE)  # rounding may leave `gram` indefinite
    return Stage(coefficients.astype(np.float32), spread.astype(np.float32))

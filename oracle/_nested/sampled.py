"""The two bounds of `bounds`, with random draws in place of the lattice's points.

This is nested Monte Carlo. Each density is a mixture over components drawn from the sources' own
law. They need only cover the output at the width of its noise, so their number grows with the
information, and not with the number of sources. Without the draw that made y, the mean log density
is too low, and with it too high (Foster et al., cited in `bounds`).

The gradient of an entropy is -E[s(y) . dy/dparameter], where s is the mixture's score. So f is
differentiated at the outputs' own draws, and at no component.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from .._model.errors import Unsupported
from .._model.files import Array
from .bounds import FEWEST_BATCHES, PAIR, Bracket, antithetic, sobol
from .density import MOST_ENTRIES, Outputs, Rows, Sum, groups_alike, mixture_sum
from .derivatives import Jacobian
from .system import Draws, Normal, System, select

# All of these are empirical.
CHUNK = 4096  # Components that are drawn, and that f gets, at once.
FEWEST_COMPONENTS, MOST_COMPONENTS = 256, 2**18  # The most, at the default rtol.
PILOT_DIVISOR = 32  # A first sum over one in this many finds the outputs that need them all,
USUAL_FRACTION = 0.2  # and the others take about this fraction.
PILOT_FACTOR, RESTART_FACTOR = 2, 4  # What too few components are multiplied by.
LATEST_RESTART = 0.3  # Past this fraction of the budget, starting anew loses more than it gains.
SCATTER = 2.0  # A gap below this / sqrt(affordable outputs) is lost in their scatter.
CHEAP = 0.85  # Even such a gap is narrowed, if that leaves this fraction of the outputs.
FEWEST_ROWS, PILOT_ROWS = 128, 1024
MOST_REPEATS = 32  # Draws that share one value of the known sources, and so one pass of f.
WIDEST_GAP = 0.1  # Past this half gap between the bounds, in nats, there is no answer.
# The cost of a row of f: a base, and a part for each number of its draws and of its parameters.
ROW_WORK, SOURCE_WORK, ENTRY_WORK = 60, 3.0, 0.03
GROUP_WORK, CALL_WORK = 1e5, 2e4  # The overhead of a pass over a chunk, and of a call of f.


@dataclass(frozen=True)
class SampledBatch:
    """How to make `rows` outputs, and how many `components` each of the two entropies sums over.

    The entropies are h(Y | given) and h(Y | a, given). `budget` is the work for all batches.
    """

    jacobian: Jacobian
    rows: int
    dim: int
    budget: float
    most_components: float
    components: tuple[int, int] = (CHUNK, FEWEST_COMPONENTS)

    @property
    def system(self) -> System:
        return self.jacobian.system

    @property
    def known(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The sources that each entropy is conditioned on."""
        return self.system.given, self.system.given + self.system.a

    @property
    def repeats(self) -> tuple[int, int]:
        """How many consecutive draws share their value of the given sources, and of a.

        Each value costs a pass of f over the components. That should cost about what its draws do.
        """
        repeats = []
        for known, count in zip(self.known, self._counts, strict=True):
            balanced = pass_work(self.system, count) / self._draw_work
            shared = 2 ** round(math.log2(np.clip(balanced, 1, MOST_REPEATS)))
            # Few symbols repeat of their own accord.
            few = self.system.combinations(known) <= self.rows / PAIR / shared
            repeats.append(1 if few else shared)
        return max(repeats), repeats[1]

    @property
    def independent_rows(self) -> float:
        """The rows, less those that repeat a value of some source."""
        return self.rows / max(self.repeats)

    @property
    def affordable(self) -> float:
        """How many batches the budget allows."""
        draws = self.rows / PAIR
        work = draws * self._draw_work + CALL_WORK * self.jacobian.calls
        for known, count, shared in zip(self.known, self._counts, self.repeats, strict=True):
            work += min(self.system.combinations(known), draws / shared) * pass_work(
                self.system, count
            )
        return self.budget / work

    def bracket(self, rng: np.random.Generator) -> Bracket:
        outputs = self._outputs(rng)
        (low, high), (low_given_a, high_given_a) = (self._sums(outputs, i, rng) for i in (0, 1))
        # The information's middle and half its gap: as values, and as cotangents of y.
        weights = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]]) / 2
        sums = low, high, low_given_a, high_given_a
        values = weights @ [each.log_total.mean() for each in sums]
        at_y = np.tensordot(weights, [each.score for each in sums], 1)
        # The two outputs of a pair share their draw, and so their differences of f.
        by_draw = [x.reshape(2, -1, PAIR, self.dim).sum(2) for x in (at_y, at_y * outputs.noise)]
        draws = select(outputs.draws, np.arange(0, self.rows, PAIR))
        gradients = self.jacobian.vjp(draws, Normal(*by_draw), rng) / self.rows
        return Bracket(*np.column_stack([values, gradients]))

    def resolved(self, gap: float, rng: np.random.Generator) -> "SampledBatch":
        """The batch with enough components for half a `gap` in nats, or with all it can have."""
        batch = self._within_limits()
        for entropy in (0, 1):
            while True:
                pilot = replace(batch, rows=min(batch.rows, PILOT_ROWS))
                low, high = pilot._sums(pilot._outputs(rng), entropy, rng)
                found = float(np.mean(high.log_total - low.log_total)) / 2
                # The gap falls at best as 1 / components, once they are many.
                own_weight = float(np.mean(-np.expm1(low.log_total - high.log_total)))
                best = own_weight * batch.components[entropy] / self.most_components
                more = batch._with_more(entropy, PILOT_FACTOR)
                if more is None or found <= gap or best >= WIDEST_GAP:
                    break
                outputs = batch.affordable * batch.rows
                hidden = found <= min(SCATTER / math.sqrt(outputs), WIDEST_GAP)
                if hidden and more.affordable * more.rows < CHEAP * outputs:
                    break
                batch = more
            if found > WIDEST_GAP:
                unknown = [name for name in self.system.sources if name not in self.known[entropy]]
                raise Unsupported(
                    f"Y tells too much about {', '.join(map(repr, unknown))} for a sum: with "
                    f"{batch.components[entropy]:,} random components the bounds are "
                    f"{2 * found:.2g} nats apart, and no affordable number closes them; raise std, "
                    "or put some sources in given. For a model file, try oracle.simulate"
                )
        return batch

    def finer(self, done: int) -> "SampledBatch | None":
        """The batch with more components, if enough of the budget is left after `done` batches."""
        spent = done / self.affordable
        if spent > LATEST_RESTART:
            return None
        rest = replace(self, budget=(1 - spent) * self.budget)
        first = rest._with_more(0, RESTART_FACTOR)
        if not self.system.nuisances:
            return first
        return (first or rest)._with_more(1, RESTART_FACTOR) or first

    def _with_more(self, entropy: int, factor: int) -> "SampledBatch | None":
        counts = list(self.components)
        counts[entropy] = int(min(factor * counts[entropy], self.most_components))
        batch = replace(self, components=(counts[0], counts[1]))._within_limits()
        grew = batch.components != self.components
        return batch if grew and batch.affordable >= FEWEST_BATCHES else None

    def _within_limits(self) -> "SampledBatch":
        """The batch with few enough outputs for the limits on memory and work, if any number is."""
        batch, width = self, self.system.width + self.dim
        while batch.rows > FEWEST_ROWS and (
            batch.rows * width > MOST_ENTRIES / 4 or batch.affordable < FEWEST_BATCHES
        ):
            batch = replace(batch, rows=batch.rows // 2)
        return batch

    @property
    def _counts(self) -> tuple[int, int]:
        """The components that are drawn: none where all sources are known."""
        return self.components[0], self.components[1] if self.system.nuisances else 0

    @property
    def _draw_work(self) -> float:
        terms = PAIR * sum(min(count, CHUNK + USUAL_FRACTION * count) for count in self._counts)
        return terms * (1 + self.dim / 32) + self.jacobian.calls * row_work(self.system)

    def _outputs(self, rng: np.random.Generator) -> Outputs:
        """Sources that are repeated equally often take their draws from one Sobol sequence."""
        system, count = self.system, self.rows // PAIR
        repeats = dict.fromkeys(system.sources, 1)
        for known, shared in zip((system.given, system.a), self.repeats, strict=True):
            repeats |= dict.fromkeys(known, shared)
        draws: Draws = {}
        for shared in sorted({1, *repeats.values()}, reverse=True):
            names = [name for name in repeats if repeats[name] == shared]
            width = sum(system.sources[name].uniforms for name in names)
            # The shuffle keeps two sequences apart. The last columns are for the noise.
            cube = rng.permutation(sobol(count // shared, width + self.dim, rng))
            rows = np.repeat(np.arange(len(cube)), PAIR * shared)
            draws |= select(system.quantiles(names, cube), rows)
        return Outputs(draws, system.output(draws), antithetic(ndtri(cube[:, width:])))

    def _sums(self, outputs: Outputs, entropy: int, rng: np.random.Generator) -> tuple[Sum, Sum]:
        """One entropy's log density and score at each output: without its own draw, and with it."""
        own, count = Sum.of_one(outputs.y, outputs.law), self._counts[entropy]
        if not count:
            return own, own
        known = {name: outputs.draws[name] for name in self.known[entropy]}
        others, counts = self._sum_of_others(outputs.y, known, count, rng)
        # In the own draw's place, one component as wide as Y itself keeps a lone output's log
        # density finite: Hesterberg's defensive mixture. Any density gives a lower bound.
        spread = np.sqrt(outputs.law.mean.var(axis=0) + np.mean(outputs.law.std**2, axis=0))
        wide = Sum.of_student(outputs.y, outputs.law.mean.mean(axis=0), spread)
        return (others + wide).over(counts + 1), (others + own).over(counts + 1)

    def _sum_of_others(
        self, y: Array, known: Draws, most: int, rng: np.random.Generator
    ) -> tuple[Sum, Array]:
        """Each row's sum over fresh components, and their number.

        A row's bias goes as 1 / (effective sample size), so for a given total the gap is least if
        its components go as the root of that. A sum of its own decides, which keeps the bounds.
        """
        system, groups = self.system, groups_alike(known, len(y))
        unknown = [name for name in system.sources if name not in known]

        def chunk_sum(groups: list[Rows], size: int) -> tuple[Sum, Array]:
            # More are drawn than a short sum needs, so that its groups get different ones.
            drawn = system.draw(max(size, CHUNK), rng, unknown)
            return sum_by_group(system, y, known, groups, drawn, size, rng)

        if most <= CHUNK:
            return chunk_sum(groups, most)[0], np.full(len(y), most)
        effective = chunk_sum(groups, min(most // PILOT_DIVISOR, 2 * CHUNK))[1]
        chunks, total = np.ceil(most / CHUNK / np.sqrt(effective)), Sum.empty(y.shape)
        for done in range(int(chunks.max())):
            groups = [rows[chunks[rows] > done] for rows in groups]
            groups = [rows for rows in groups if len(rows)]
            total += chunk_sum(groups, CHUNK)[0]
        return total, chunks * CHUNK


def row_work(system: System) -> float:
    """The rough cost of one row of f. The unit is one term of a sum."""
    return ROW_WORK + SOURCE_WORK * system.width + ENTRY_WORK * system.entries


def pass_work(system: System, components: int) -> float:
    """The rough cost of f on this many components, for one value of the known sources."""
    return components * row_work(system) + GROUP_WORK * math.ceil(components / CHUNK)


def sum_by_group(
    system: System,
    y: Array,
    known: Draws,
    groups: list[Rows],
    drawn: Draws,
    size: int,
    rng: np.random.Generator,
) -> tuple[Sum, Array]:
    """`mixture_sum` for the rows of each group, over `size` of the `drawn` unknown sources.

    A group's rows have the same known sources. Rows in no group get an empty sum.
    """
    total, effective = Sum.empty(y.shape), np.zeros(len(y))
    for rows in groups:
        start = rng.integers(len(next(iter(drawn.values()))) - size + 1)
        components = {name: values[start : start + size] for name, values in drawn.items()}
        law = system.output(components | select(known, np.full(size, rows[0])))
        found, effective[rows] = mixture_sum(y[rows], law)
        total.log_total[rows], total.score[rows] = found.log_total, found.score
    return total, effective

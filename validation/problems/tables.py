"""Tables whose mutual information is known. Each function derives its own truth.

An invertible map of either side changes no information, so one truth serves many tables.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import integrate, special, stats


class Table(NamedTuple):
    x: Any
    y: Any
    truth: float
    given: Any = None


Task = Callable[[Generator, int], Table]  # from a generator and a number of rows
Map = Callable[[np.ndarray], np.ndarray]


def gaussian(covariance: np.ndarray) -> Task:
    """Two halves of a Gaussian vector: I = (log det Σxx + log det Σyy - log det Σ) / 2."""
    d = len(covariance) // 2
    blocks = covariance[:d, :d], covariance[d:, d:], covariance
    of_x, of_y, of_both = (np.linalg.slogdet(block)[1] for block in blocks)

    def draw(rng: Generator, n: int) -> Table:
        both = rng.standard_normal((n, 2 * d)) @ np.linalg.cholesky(covariance).T
        return Table(both[:, :d], both[:, d:], (of_x + of_y - of_both) / 2)

    return draw


def dense(d: int, rho: float = 0.5) -> Task:
    """Every two columns have the correlation ρ."""
    return gaussian(rho + (1 - rho) * np.eye(2 * d))


def sparse(d: int, pairs: int = 2, rho: float = 0.8) -> Task:
    """The first few columns of x are correlated with the same ones of y. The rest is noise."""
    cross = np.diag(rho * (np.arange(d) < pairs))
    return gaussian(np.block([[np.eye(d), cross], [cross, np.eye(d)]]))


def student(d: int, dof: float) -> Task:
    """Two halves of a Student-t vector of identity scale, which share nothing but that scale."""

    def entropy(k: int) -> float:
        half = (dof + k) / 2
        volume = special.gammaln(dof / 2) - special.gammaln(half) + k / 2 * np.log(dof * np.pi)
        return volume + half * (special.digamma(half) - special.digamma(dof / 2))

    def draw(rng: Generator, n: int) -> Table:
        both = rng.standard_normal((n, 2 * d)) / np.sqrt(rng.chisquare(dof, (n, 1)) / dof)
        return Table(both[:, :d], both[:, d:], 2 * entropy(d) - entropy(2 * d))

    return draw


def uniform_noise(reach: float) -> Task:
    """U(0, 1) plus U(-reach, reach). A sum of widths a ≥ b has the entropy log a + b / 2a."""
    narrow, wide = sorted((1, 2 * reach))
    truth = np.log(wide) + narrow / (2 * wide) - np.log(2 * reach)

    def draw(rng: Generator, n: int) -> Table:
        x = rng.random((n, 1))
        return Table(x, x + rng.uniform(-reach, reach, (n, 1)), truth)

    return draw


def noisy_function(f: Map, std: float) -> Task:
    """y = f(x) + N(0, std²) for x ~ N(0, 1): I = h(y) - h(noise), with h(y) on a grid."""

    def draw(rng: Generator, n: int) -> Table:
        means = f(special.ndtri((np.arange(4000) + 0.5) / 4000))
        x = rng.standard_normal((n, 1))
        return Table(x, f(x) + std * rng.standard_normal((n, 1)), _mixture_information(means, std))

    return draw


def _mixture_information(means: np.ndarray, std: float) -> float:
    """The information between one of these equally likely means and itself plus N(0, std²)."""
    grid = np.arange(means.min() - 8 * std, means.max() + 8 * std, std / 4)
    density = stats.norm.pdf(grid[:, None], means, std).mean(axis=1)
    return integrate.trapezoid(special.entr(density), grid) - stats.norm.entropy(scale=std)


def mapped(task: Task, of_x: Map, of_y: Map | None = None) -> Task:
    """The same information after an invertible map of each side, by default the same one."""

    def draw(rng: Generator, n: int) -> Table:
        table = task(rng, n)
        return table._replace(x=of_x(table.x), y=(of_y or of_x)(table.y))

    return draw


def spiral(task: Task) -> Task:
    """Turn a plane of each side by the angle ‖v‖² / d. The radius stays, so this can be undone."""

    def turn(v: np.ndarray, first: int) -> np.ndarray:
        plane = (v[:, first] + 1j * v[:, first + 1]) * np.exp(1j * np.mean(v**2, axis=1))
        return np.column_stack([v[:, :first], plane.real, plane.imag, v[:, first + 2 :]])

    return mapped(task, lambda x: turn(x, 0), lambda y: turn(y, 1))


def swiss_roll(v: np.ndarray) -> np.ndarray:
    angle = 1.5 * np.pi * (1 + 2 * special.ndtr(v))
    return np.hstack([angle * np.cos(angle), angle * np.sin(angle)])


def half_cube(v: np.ndarray) -> np.ndarray:
    return v * np.sqrt(np.abs(v))


def wiggly(v: np.ndarray) -> np.ndarray:
    return v + 0.4 * np.sin(v) + 0.2 * np.sin(1.7 * v + 1) + 0.03 * np.sin(3.3 * v - 2.5)


def bimodal(v: np.ndarray) -> np.ndarray:
    return v + 2 * np.tanh(8 * (v + 0.5))


def relabelled(codes: int, redrawn: float) -> Task:
    """y renames a uniform label, and is sometimes drawn afresh: I = log codes - H(y|x)."""
    conditional = redrawn / codes + (1 - redrawn) * (np.arange(codes) == 0)

    def draw(rng: Generator, n: int) -> Table:
        x, fresh = rng.integers(codes, size=(2, n))
        y = np.where(rng.random(n) < redrawn, fresh, rng.permutation(codes)[x])
        return Table(x, y, np.log(codes) - stats.entropy(conditional))

    return draw


def classes(count: int, spacing: float, idle: int = 0) -> Task:
    """A uniform label k as text, and N(spacing·k, 1) beside some columns of pure noise."""

    def draw(rng: Generator, n: int) -> Table:
        k, y = rng.integers(count, size=n), rng.standard_normal((n, 1 + idle))
        y[:, 0] += spacing * k
        truth = _mixture_information(spacing * np.arange(count), 1.0)
        return Table(np.char.add("class ", k.astype(str)), y, truth)

    return draw


def zero_inflated(share: float, rho: float = 0.0) -> Task:
    """Two exponentials, 0 on the same rows: I = H(zero or not) + (1 - share)·I(the other rows)."""

    def draw(rng: Generator, n: int) -> Table:
        x, y, rest, _ = dense(1, rho)(rng, n)
        kept = rng.random((n, 1)) >= share
        x, y = (-special.log_ndtr(v) * kept for v in (x, y))
        return Table(x, y, stats.bernoulli.entropy(share) + (1 - share) * rest)

    return draw


def mixed(rng: Generator, n: int) -> Table:
    """A label and a number on each side. The two pairs are independent, so their nats add."""
    labels, numbers = relabelled(3, 0.3)(rng, n), dense(1, 0.7)(rng, n)
    x, y = np.column_stack([labels.x, numbers.x]), np.column_stack([numbers.y, labels.y])
    return Table(x, y, labels.truth + numbers.truth)


def counts(mean: float) -> Task:
    """Two independent Poisson counts."""
    return lambda rng, n: Table(rng.poisson(mean, n), rng.poisson(mean, n), 0.0)


def words(rng: Generator, n: int) -> Table:
    """Two independent columns of 100 labels, a few common and most rare, as by Zipf's law."""
    weights = np.arange(1.0, 101) ** -1.5
    x, y = rng.choice(100, (2, n), p=weights / weights.sum()).astype(str)
    return Table(x, y, 0.0)


def shares(rng: Generator, n: int) -> Table:
    """Five class probabilities. They keep the four contrasts of their noisy logits."""
    x, noise = rng.standard_normal((2, n, 5))
    return Table(x, special.softmax(4 * (x + 0.7 * noise), axis=1), 2 * np.log(1 + 1 / 0.7**2))


def repeated(task: Task, times: int) -> Task:
    """Each row several times over, which adds nothing."""

    def draw(rng: Generator, n: int) -> Table:
        table, rows = task(rng, n // times), rng.permutation(n) % (n // times)
        return table._replace(x=table.x[rows], y=table.y[rows])

    return draw


def confounded(task: Task, effect: Map) -> Task:
    """Add a function of z to both sides. Given z that is a shift, which changes nothing."""

    def draw(rng: Generator, n: int) -> Table:
        table, z = task(rng, n), rng.standard_normal((n, 1))
        return Table(table.x + effect(z), table.y + effect(z), table.truth, z)

    return draw


def opposite_groups(rng: Generator, n: int) -> Table:
    """The correlation is 0.8 in one group and -0.8 in the other. The group is given."""
    table, group = dense(1, 0.8)(rng, n), rng.random((n, 1)) < 0.5
    return table._replace(y=np.where(group, table.y, -table.y), given=group)


def exclusive_or(rng: Generator, n: int) -> Table:
    """Two independent bits, each of which tells the other once their parity is given."""
    x, y = rng.random((2, n)) < 0.5
    return Table(x, y, np.log(2), x ^ y)


PAIR = dense(1, 0.75)
STUDENTS = [(1, 1), (2, 1), (2, 2), (3, 2), (3, 3), (5, 2), (5, 3), (5, 5)]  # columns a side, dof

CONTINUOUS: dict[str, Task] = {
    "Gaussian 1+1": PAIR,
    "uniform margins 1+1": mapped(PAIR, special.ndtr),
    "half-cube 1+1": mapped(PAIR, half_cube),
    "wiggly 1+1": mapped(PAIR, wiggly),
    "bimodal 1+1": mapped(PAIR, bimodal),
    "swiss roll 2+1": mapped(PAIR, swiss_roll, special.ndtr),
    **{f"uniform noise ±{reach}": uniform_noise(reach) for reach in (0.1, 0.75)},
    **{f"dense {d}+{d}": dense(d) for d in (2, 3, 5, 25, 50)},
    **{f"sparse {d}+{d}": sparse(d) for d in (2, 3, 5, 25)},
    **{f"sparse uniform {d}+{d}": mapped(sparse(d), special.ndtr) for d in (3, 25)},
    **{f"sparse half-cube {d}+{d}": mapped(sparse(d), half_cube) for d in (5, 25)},
    **{f"Student {d}+{d}, {dof} dof": student(d, dof) for d, dof in STUDENTS},
    **{
        f"asinh Student {d}+{d}, {dof} dof": mapped(student(d, dof), np.arcsinh)
        for d, dof in [(1, 1), (2, 1), (3, 2), (5, 1), (5, 2)]
    },
    **{f"spiral {d}+{d}": spiral(sparse(d)) for d in (3, 5, 25)},
    **{f"uniform spiral {d}+{d}": spiral(mapped(sparse(d), special.ndtr)) for d in (3, 5, 25)},
}

EVERYDAY: dict[str, Task] = {
    "4 codes, relabelled": relabelled(4, 0.1),
    "the same 4 codes": relabelled(4, 0.0),
    "2 far classes, as text": classes(2, 20),
    "zero-inflated": zero_inflated(0.7),
    "noise of 0.001": dense(1, 1 / np.hypot(1, 0.001)),
    "each row five times": repeated(dense(1, 0.0), 5),
    "Gaussian pair": PAIR,
    "given the parity": exclusive_or,
}

MORE_EVERYDAY: dict[str, Task] = {
    "40 codes, relabelled": relabelled(40, 0.3),
    "5 near classes, 9 idle columns": classes(5, 1.5, idle=9),
    "zero-inflated, correlated": zero_inflated(0.3, 0.8),
    "a label and a number a side": mixed,
    "independent counts": counts(40),
    "independent words": words,
    "class probabilities": shares,
    "a parabola": noisy_function(np.square, 0.3),
    "a sine": noisy_function(lambda x: np.sin(3 * x), 0.1),
    "independent 3+3": dense(3, 0.0),
    "given a common cause": confounded(dense(1, 0.0), np.square),
    "given a common cause, 2+2": confounded(sparse(2, 1), np.square),
    "given the group": opposite_groups,
}

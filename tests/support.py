"""Small systems and comparisons that several test files use."""

import autograd.numpy as anp
import numpy as np
from hypothesis import Phase, example, settings

import igref
import oracle
from igref import MI, Normal

XY = MI("X", "Y")
UNIT = Normal(std=1.0)
HALF = Normal(std=0.5)


def _growth():
    return settings().max_examples / settings.get_profile("seeded").max_examples


def examples(count, shrink=True):
    """So many examples in CI, and more in proportion under a larger profile."""
    phases = [phase for phase in Phase if shrink or phase in (Phase.explicit, Phase.generate)]
    return settings(max_examples=round(count * _growth()), phases=phases)


def slow_example(*arguments):
    """An `@example` that takes seconds, and so runs only under a larger profile than CI's."""
    return example(*arguments) if _growth() > 1 else lambda test: test


def tanh(p, x):
    return anp.tanh(p["eta"] * x)


def gain(p, x):
    return p["eta"] * x


def copy(p, x):
    return x


def gaussian_in_disguise(z):
    """One N(0, 1) column that is nonlinear in every column of the standard normals z."""
    flipped = np.abs(z) * np.sign(np.roll(z, 1, axis=1))
    return flipped.sum(axis=1, keepdims=True) / np.sqrt(z.shape[1])


def channel(f=tanh, noise=HALF, source=UNIT, dim=None):
    dag = igref.DAG()
    dag.source("X", source, dim)
    dag.node("Y", f, ["X"], noise)
    return dag


def flat(values):
    return np.hstack([np.ravel(value) for value in values.values()])


def assert_close(estimate, truth, rtol):
    """Within rtol of the truth, and within four of its own errors."""
    gap = np.linalg.norm(flat(estimate.value) - np.ravel(truth))
    assert gap <= rtol * np.linalg.norm(truth)
    assert gap <= 4 * np.linalg.norm(flat(estimate.error)) + 1e-7 * np.linalg.norm(truth)


def linear_scores(make_model):
    """Exact scores that follow the parameters, so that an ascent needs no training."""

    def learner(samples):
        return oracle.LinearGaussian(make_model(samples.params)).score(
            samples.target, samples.given
        )

    learner.check = None
    return learner

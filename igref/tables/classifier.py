"""A lower bound on the information, from a classifier that tells which y belongs to each x.

For any logit T, the mean of T(xᵢ, yᵢ) - log meanⱼ exp T(xᵢ, yⱼ) over fresh rows is at most I(X;Y)
(the InfoNCE bound). Here T = -‖f(x) - g(y)‖²/2, with two MLPs. That needs no density, so labels and
point masses are no obstacle, and it learns nothing of either side but what the two share.
"""

import numpy as np
from autograd import make_vjp

from ..method.network import Weights, adam, mlp, uniform_start
from ..scores.training import BATCH, cosine
from .columns import Side, indicators, normal_scores, stack
from .terms import Terms

# All empirical.
FOLDS = 4
WIDTH, RATE = 32, 0.04
STEPS, MOST_COLUMNS = 160, 8  # the steps at effort 1 for two columns, and where they stop growing
LASSO, KNEE = 1.1, 0.3  # the penalty on an input's weights, and their length at which it halves
BLOCK = 2500  # the most held-out rows that are told apart
LEAST_LOGIT = -30  # below the largest: smaller odds count for nothing, and underflow is slow

Towers = tuple[Weights, Weights]  # the networks f and g


def classified(of_x: Side, of_y: Side, rng: np.random.Generator, effort: float) -> Terms:
    """The InfoNCE bound by cross-fitting: a classifier trained on the other folds judges each."""
    x, y = _inputs(of_x), _inputs(of_y)
    n, columns = len(x), len(of_x + of_y)
    steps = int(np.ceil(STEPS * effort * np.sqrt(min(columns, MOST_COLUMNS) / 2)))
    tests = np.array_split(np.arange(n), FOLDS)
    fits = [_train(np.delete(x, test, 0), np.delete(y, test, 0), rng, steps) for test in tests]

    def judged(folds: list[np.ndarray], block: int) -> np.ndarray:
        pairs = zip(fits, folds, strict=True)
        return np.hstack([_terms(fit, x[rows], y[rows], block) for fit, rows in pairs])

    block = min(BLOCK, len(tests[0]))
    terms = judged(tests, block)
    # What the bound still misses: about its gain from the last doubling of the block, and what
    # overfitting costs, which is half the lead of rows that it was trained on.
    halved = judged(tests, block // 2).mean()
    trained = judged(tests[1:] + tests[:1], block // 2).mean()
    missed = np.hypot(terms.mean() - halved, (trained - halved) / 2)
    return Terms(terms, float(missed), "classifier")


def _inputs(side: Side) -> np.ndarray:
    """Indicators of labels and frequent values; the numbers' normal scores, and two norms."""
    parts = [indicators(column) for column in side]
    numbers = [column for column in side if not column.is_label]
    if numbers:
        parts.append(normal_scores(stack(numbers)))
    if len(numbers) > 1:
        parts.append(_norms(parts[-1]))
    inputs = np.hstack(parts).astype(np.float32)
    return inputs if inputs.size else np.zeros((len(inputs), 1), np.float32)


def _norms(scores: np.ndarray) -> np.ndarray:
    """Each row's length and largest entry, which show a common scale that is slow to learn."""
    whitened = np.linalg.svd(scores, full_matrices=False)[0]
    norms = np.linalg.norm(whitened, axis=1), np.abs(scores).max(axis=1)
    return normal_scores(np.column_stack(norms))


def _softmax(f: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability of each row of g given each row of f, and the log of the true pair's."""
    logits = f @ g.T
    logits -= np.sum(g**2, axis=1) / 2  # -‖f - g‖²/2, less a term that is the same along a row
    logits -= logits.max(axis=1, keepdims=True)
    odds = np.exp(np.maximum(logits, LEAST_LOGIT))
    total = odds.sum(axis=1)
    odds /= total[:, None]
    return odds, logits.diagonal() - np.log(total, dtype=float)


def _terms(towers: Towers, x: np.ndarray, y: np.ndarray, block: int) -> np.ndarray:
    """Each row's term of the bound, among about `block` rows."""
    terms = []
    for rows in np.array_split(np.arange(len(x)), max(1, round(len(x) / block))):
        f, g = mlp(towers[0], x[rows]), mlp(towers[1], y[rows])
        terms.append(np.log(len(rows)) + _softmax(f, g)[1])
    return np.hstack(terms)


def _train(x: np.ndarray, y: np.ndarray, rng: np.random.Generator, steps: int) -> Towers:
    """Adam's steps on the cross-entropy, each followed by the lasso's on the first layers."""
    batch = min(BATCH, len(x) // 4)
    f, g = (uniform_start([side.shape[1], WIDTH, WIDTH, WIDTH], rng) for side in (x, y))
    directions = [adam(layer) for layer in f + g]
    # Chance alone gives an input's row of Adam's step about this length. As in the lasso's
    # universal threshold, the largest of d such rows is some √(log d) times longer.
    chance = np.sqrt(WIDTH * batch / len(x))
    thresholds = [LASSO * chance * np.sqrt(np.log(v.shape[1])) * v.std(axis=0) for v in (x, y)]
    for rate in cosine(RATE, steps).tolist():
        rows = rng.choice(len(x), batch, replace=False)
        gradients = _gradient((f, g), x[rows], y[rows])
        for layer, direction, gradient in zip(f + g, directions, gradients, strict=True):
            layer -= rate * direction(gradient)
        for tower, threshold in zip((f, g), thresholds, strict=True):
            if len(threshold) > 1:  # a lone input cannot be idle
                _shrink(tower[0][:-1], rate * threshold)
    return f, g


def _gradient(towers: Towers, x: np.ndarray, y: np.ndarray) -> Weights:
    """The cross-entropy's gradient. In the logits it is the softmax less the true labels."""
    back_f, f = make_vjp(mlp)(towers[0], x)
    back_g, g = make_vjp(mlp)(towers[1], y)
    residual = _softmax(f, g)[0]
    residual[np.diag_indices(len(x))] -= 1
    residual /= len(x)
    return [*back_f(residual @ g), *back_g(residual.T @ f - residual.sum(axis=0)[:, None] * g)]


def _shrink(rows: np.ndarray, threshold: np.ndarray) -> None:
    """A group lasso's step, in place. It silences idle inputs, and fades for those in use."""
    length = np.linalg.norm(rows, axis=1) + np.finfo(np.float32).eps
    rows *= np.maximum(0, 1 - threshold / (length * (1 + length / KNEE)))[:, None]

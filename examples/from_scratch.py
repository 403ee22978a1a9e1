"""The whole method in one file, on NumPy and autograd alone: `python examples/from_scratch.py`.

It follows T. Wadayama, "Information Gradient for Directed Acyclic Graphs". The *score* of a
density is s(y) = d log p(y) / dy. With the random draws held fixed, Y is a function of the
parameters η, and

    dI(X;Y)/dη = E[ dY/dη · (s(Y|X) - s(Y)) ].

Two small networks learn the two scores, and one backward pass then gives the whole gradient.
"""

import autograd.numpy as anp
import numpy as np
from autograd import grad, make_vjp
from autograd.misc.optimizers import adam

Layers = list[tuple[np.ndarray, np.ndarray]]  # a matrix and a bias for each

ETA = np.array([1.0, 1.0])
WIDTH, STEPS, BATCH, RATE = 16, 300, 1024, 0.01  # enough for about ±0.004; empirical
SAMPLES = 200_000
rng = np.random.default_rng(0)


def channel(eta: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The multipath DAG: X reaches Y along two noisy paths. All draws are standard normal."""
    x, noise_1, noise_2, noise_y = draws
    v1 = eta[0] * x + noise_1
    v2 = x + noise_2
    return eta[1] * v1 + v2 + noise_y


def draw(n: int) -> np.ndarray:
    """n draws, and the same with Y's noise flipped. Such antithetic pairs cancel much error."""
    draws = rng.standard_normal((4, n))
    return np.hstack([draws, draws * [[1], [1], [1], [-1]]])


def inputs(draws: np.ndarray, given_x: bool) -> np.ndarray:
    """What a network sees: y for s(Y), or y and x for s(Y|X). Networks like sizes near 1."""
    y, x = channel(ETA, draws), draws[0]
    return np.column_stack([y, x] if given_x else [y]) / 4


def network(layers: Layers, h: np.ndarray) -> np.ndarray:
    """An MLP with SiLU units and one output."""
    for matrix, bias in layers[:-1]:
        h = anp.dot(h, matrix) + bias
        h = h / (1 + anp.exp(-h))
    matrix, bias = layers[-1]
    return (anp.dot(h, matrix) + bias)[:, 0]


def learn_score(given_x: bool) -> Layers:
    """Denoising score matching.

    Y is a signal plus standard normal noise Z. Among all samples that land on one y, the mean of
    -Z is exactly the score at y. Least squares finds a mean, so regress -Z on what the score sees.
    """
    sizes = [2 if given_x else 1, WIDTH, WIDTH, 1]
    layers = [
        (rng.standard_normal((fan_in, fan_out)) / np.sqrt(fan_in), np.zeros(fan_out))
        for fan_in, fan_out in zip(sizes[:-1], sizes[1:], strict=True)
    ]

    def loss(layers: Layers, step: int) -> float:
        draws = draw(BATCH)
        target = -draws[3]
        return anp.mean((network(layers, inputs(draws, given_x)) - target) ** 2)

    for rate in (RATE, RATE / 10, RATE / 100):  # long steps to get there, and short ones to settle
        layers = adam(grad(loss), layers, num_iters=STEPS, step_size=rate)
    return layers


def information_gradient(conditional: Layers, marginal: Layers) -> np.ndarray:
    """The paper's Algorithm 1."""
    draws = draw(SAMPLES)

    # 1. Forward pass, recorded by autograd.
    backward, y = make_vjp(channel)(ETA, draws)

    # 2. The difference of the two scores. It is a plain array: no derivative passes through it.
    v = network(conditional, inputs(draws, True)) - network(marginal, inputs(draws, False))

    # 3. Backward pass: the mean of v · dY/dη, for all parameters at once.
    return backward(v / len(y))


def true_information(eta: np.ndarray) -> float:
    """I(X;Y) = ½ log(1 + signal power / noise power), since all is Gaussian here."""
    return anp.log(1 + (eta[0] * eta[1] + 1) ** 2 / (eta[1] ** 2 + 2)) / 2


if __name__ == "__main__":
    learned = information_gradient(learn_score(given_x=True), learn_score(given_x=False))
    truth = grad(true_information)(ETA)
    print("learned:", learned.round(4))
    print("truth:  ", truth.round(4))

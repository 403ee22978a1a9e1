"""An encoder on real rows: scikit-learn's 1,797 digits, sent over two noisy channel uses.

The table is one `Choice` over its rows, each with its label. The information is that of these rows,
so it says how well the encoder fits them, and not how it would do on new ones. The digits are
E. Alpaydin and C. Kaynak's "Optical Recognition of Handwritten Digits". Without scikit-learn, a
random table of the same shape stands in, and the script says so.
"""

import importlib
import importlib.util
from typing import Any

from harness import main
from harness.checks import Run
from harness.judges import received_classes

import numpy as np

import igref
import oracle
from igref import MI, Normal
from oracle import textbook

from problems.applications import layers, mlp

STD, WEIGHTS_POWER = 1.0, 60.0


def table(rng: np.random.Generator) -> tuple[str, np.ndarray, np.ndarray]:
    """The table's name, its 64 pixels a row, and its labels."""
    if importlib.util.find_spec("sklearn"):
        digits = importlib.import_module("sklearn.datasets").load_digits()
        return "digits", digits.data, digits.target
    labels = rng.integers(10, size=1797)
    pixels = rng.standard_normal((10, 64))[labels] + rng.standard_normal((1797, 64))
    return "no scikit-learn, so random rows", pixels, labels


def validate(run: Run) -> None:
    name, pixels, labels = table(run.rng)
    pixels = (pixels - pixels.mean(axis=0)) / pixels.std()

    dag = igref.DAG()
    dag.source("row", igref.Choice(np.column_stack([labels, pixels])))
    dag.node("class", lambda p, row: row[:, :1], "row")
    dag.node("Y", lambda p, row: mlp(p, row[:, 1:]), "row", Normal(std=STD))
    ball = igref.Ball(WEIGHTS_POWER)
    start = ball.project(layers(run.rng, 64, 32, 2))
    best = igref.maximize(dag, start, MI("class", "Y"), constraint=ball, rng=run.rng)

    def truth(params: Any) -> float:
        """I(class; Y) = I(row; Y) - I(row; Y | class), each that of a constellation."""
        points = mlp(params, pixels)
        within = [oracle.constellation_mi(points[labels == k], STD).value for k in range(10)]
        mean_within = float(np.average(within, weights=np.bincount(labels)))
        return float(oracle.constellation_mi(points, STD).value) - mean_within

    before, after = truth(start), truth(best.params)
    run.check(f"{name}: nats short of a gain of 1.5", 1.5 - (after - before), 0)
    run.check(
        "error of the progress, nats", abs(best.history[-1].progress - (after - before)), 0.02
    )

    # An optimum does not show the gradient's scale, so check the derivative in the last layer's.
    gradient = igref.information_gradient(dag, start, MI("class", "Y"), rng=run.rng).value
    true = textbook.central_difference(lambda t: truth({**start, "W2": t * start["W2"]}), 1.0)
    run.check_gradient("the first gradient", np.sum(gradient["W2"] * start["W2"]), true, 0.02)
    run.numbers.update(table=name, before=before, after=after)
    samples = [dag.sample(params, 2000, rng=run.rng) for params in (start, best.params)]
    received_classes(run, samples, [before, after])


if __name__ == "__main__":
    main(validate)

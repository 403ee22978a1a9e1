"""One budget, two designs: a beam that keeps a secret, and sensors that forward what they see."""

from harness import main
from harness.checks import Run
from harness.judges import ascent
from harness.models import model, node, truth

import numpy as np

import igref
from igref import MI
from oracle import classical


def validate(run: Run) -> None:
    left, right = run.axes(2)
    to_bob, to_eve = run.rng.uniform(0.5, 1.5, (2, 1, 2)) * [[[1, 1]], [[1, -0.3]]]
    nodes = [node("X"), node("U", None, 2, X="beam"), node("Y", U=to_bob), node("E", U=to_eve)]
    bob, eve = (model({"beam": [[0.5], [-0.1]]}, *nodes, b=name) for name in "YE")
    dag, params, _ = igref.from_model(bob)
    best = igref.maximize(
        dag, params, MI("X", "Y") - MI("X", "E"), constraint=igref.Ball(2.0), rng=run.rng
    )
    terms = [(1.0, ["X"], ["Y"], ()), (-1.0, ["X"], ["E"], ())]
    optimum = classical.linear_optimum(bob, terms, power=2.0).value
    ascent(
        run, left, "wiretap", best, lambda p: truth(bob, p).mi - truth(eve, p).mi, optimum, 0.005
    )

    count = 4 if run.full else 2
    sensors = node("S", run.rng.uniform(0.3, 1.5, count), count, X=np.ones((count, 1)))
    network = model(
        {"gains": np.full(count, 0.4)}, node("X"), sensors, node("Y", dim=count, S="gains")
    )
    best = igref.maximize(*igref.from_model(network), constraint=igref.Ball(3.0), rng=run.rng)
    optimum = classical.linear_optimum(network, terms[:1], power=3.0).value
    ascent(run, right, "sensors", best, lambda p: truth(network, p).mi, optimum, 0.005)


if __name__ == "__main__":
    main(validate)

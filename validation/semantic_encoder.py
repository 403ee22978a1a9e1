"""Semantic communication: an MLP learns to send a class, which it sees only in a noisy feature.

It has two channel uses and a limit on its mean power. No decoder is trained: the ascent is on
I(class; Y) itself. The oracle confirms the gain.
"""

from typing import Any

from harness import main
from harness.checks import Run
from harness.judges import check_gain, received_classes

import autograd.numpy as anp
import numpy as np

import igref
from igref import MI, Normal

from problems.applications import layers, mlp
from problems.standard import Standard

CLASSES, WIDTH, CLUTTER, STD, POWER = 8, 12, 0.7, 0.2, 1.0


def validate(run: Run) -> None:
    centres = run.rng.standard_normal((CLASSES, WIDTH))

    def centre(p: Any, label: Any) -> Any:
        return centres[label[:, 0].astype(int)]

    dag = igref.DAG()
    dag.source("class", igref.Choice(np.arange(CLASSES)))
    dag.node("feature", centre, "class", Normal(std=CLUTTER))
    dag.node("sent", mlp, "feature")
    dag.node("Y", lambda p, sent: sent, "sent", Normal(std=STD))
    power = igref.Mean(lambda p, sent: anp.sum(sent**2, axis=1), "sent")
    best = igref.maximize(
        dag,
        layers(run.rng, WIDTH, 22, 2),
        MI("class", "Y"),
        constraint=igref.Cost(power, POWER),
        rng=run.rng,
    )

    def sent(p: Any, x: Any, clutter: Any) -> Any:
        return mlp(p, centre(p, x) + CLUTTER * clutter)

    start, sources = best.history[0].params, {"x": np.arange(CLASSES)[:, None], "clutter": WIDTH}
    values = check_gain(run, Standard(sent, start, sources, STD), best, at_least=0.5)
    mean_power = np.sum(dag.sample(best.params, 10**5, rng=run.rng)["sent"] ** 2, axis=1).mean()
    run.check("mean power over its budget, as a fraction", mean_power / POWER - 1, 0.01)

    samples = [dag.sample(params, 2000, rng=run.rng) for params in (start, best.params)]
    received_classes(run, samples, values)


if __name__ == "__main__":
    main(validate)

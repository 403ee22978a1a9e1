"""The information bottleneck's trade-off, for an MLP encoder T of a noisy view X of a class.

Each point maximises I(class; T) - β·I(X; T), from the last one's weights. The oracle gives both
informations there. No encoder can pass the diagonal, nor the entropy of the class.
"""

from typing import Any

from harness import main
from harness.checks import Run

import numpy as np

import igref
from igref import MI, Normal

from problems.applications import layers, mlp
from problems.standard import Standard

CLASSES, WIDTH, CLUTTER = 4, 6, 1.0


def validate(run: Run) -> None:
    betas = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6] if run.full else [0.1, 0.3, 0.5]
    centres = 2 * np.eye(CLASSES, WIDTH)

    def centre(p: Any, label: Any) -> Any:
        return centres[label[:, 0].astype(int)]

    dag, params = igref.DAG(), layers(run.rng, WIDTH, 16, 2)
    dag.source("class", igref.Choice(np.arange(CLASSES)))
    dag.node("X", centre, "class", Normal(std=CLUTTER))
    dag.node("T", mlp, "X", Normal(std=1.0))

    def encoded(p: Any, x: Any, clutter: Any) -> Any:
        return mlp(p, centre(p, x) + CLUTTER * clutter)

    task = Standard(encoded, params, {"x": np.arange(CLASSES)[:, None], "clutter": WIDTH}, 1.0)
    rate = task._replace(a=("x", "clutter"))
    points, gaps = [], []
    for beta in betas:
        best = igref.maximize(dag, params, MI("class", "T") - beta * MI("X", "T"), rng=run.rng)
        params = best.params
        kept, spent = (each.value(params, rng=run.rng, rtol=0.02)[0] for each in (task, rate))
        points.append((spent, kept))
        gaps.append(float(best.value or np.nan) - (kept - beta * spent))

    spent, kept = np.transpose(points)
    objectives = kept - np.outer(betas, spent)  # a row for each β, and a column for each encoder
    beaten = objectives.max(axis=1) - objectives.diagonal()
    run.check("error of the objective at each end, nats", np.abs(gaps).max(), 0.02)
    run.check("nats by which another β's encoder does better", beaten.max(), 0.01)
    run.check("nats short of beating silence by 0.02", 0.02 - objectives.diagonal().min(), 0)
    run.numbers.update(betas=betas, spent=spent, kept=kept)

    ax = run.axes()
    ax.plot(
        [0, np.log(CLASSES), 3], [0, *[np.log(CLASSES)] * 2], color="0.7", label="no encoder passes"
    )
    ax.plot(spent, kept, "o-", label="the oracle's values of the encoders")
    for beta, point in zip(betas, points, strict=True):
        ax.annotate(f"β = {beta}", point, (5, -12), textcoords="offset points")
    ax.set(xlabel="I(X; T) (nats)", ylabel="I(class; T) (nats)")
    ax.legend(loc="lower right")


if __name__ == "__main__":
    main(validate)

"""Where a network can miss the same structure at every effort, so that its fits agree."""

from ...checks.linearity import are_gaussian
from ...method.learner import Samples
from ...model.objective import spell
from ..fit import Doubt
from ..from_graph import GraphDraw
from .baseline import Baseline

# All empirical.
LEARNABLE = 16  # modes along one axis
RESOLVED, UNSEEN_SHARE = 32, 0.1  # dimensions; and what a Gaussian fit misses of a tanh layer


def doubts_of(samples: Samples, baseline: Baseline) -> tuple[Doubt, ...]:
    name, doubts = spell(samples.key), []
    if samples.modes > LEARNABLE**samples.dim:
        warning = (
            f"{name} has up to {samples.modes} modes. If the noise leaves them apart, a network "
            "misses them, and the result is wrong beyond its error; use fewer points, exact "
            "scores, or Gaussian noise on the output alone"
        )
        doubts.append(Doubt(warning))
    graph = samples.draw.system if isinstance(samples.draw, GraphDraw) else None
    is_bare = graph and samples.dim > RESOLVED and not baseline.inversion
    if graph and is_bare and not are_gaussian(graph, samples.target + samples.given):
        doubts.append(Doubt(too_many_dimensions(samples), UNSEEN_SHARE))
    return tuple(doubts)


def too_many_dimensions(samples: Samples) -> str:
    return (
        f"the scores fit too badly to trust: in the {samples.dim} dimensions of "
        f"{spell(samples.key)} a network can miss the same structure at every effort, so the error "
        "is only an allowance. Ask about fewer coordinates"
    )

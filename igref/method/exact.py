"""Scores that the user knows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ..common.arguments import as_names
from ..model.objective import Names, spell
from .learner import Learner, Samples, Score


@dataclass(frozen=True)
class Exact:
    """Scores that are known, so that the error has no part for fitting them.

    Parameters
    ----------
    scores : dict or callable
        ``{(target, given): score}``, each set a name or a tuple of names, or a function
        ``scores(target, given) -> score``, such as ``oracle.LinearGaussian(model).score``.

    Examples
    --------
    >>> import igref, oracle
    >>> system = igref.from_model(oracle.systems.linear_cascade())
    >>> known = {("Y", ()): lambda y, c: -y / 3, ("Y", "X"): lambda y, c: (c - y) / 2}
    >>> round(igref.information_gradient(*system, scores=igref.Exact(known)).value["eta"], 6)
    0.333333
    """

    scores: Mapping[tuple[Any, Any], Score] | Callable[[Names, Names], Score]
    check: ClassVar[None] = None
    fixed: ClassVar[bool] = True  # it answers for the graph's own scores, and no others

    def __call__(self, samples: Samples) -> Score:
        key = samples.key
        if not isinstance(self.scores, Mapping):
            return self.scores(*key)
        for (target, given), score in self.scores.items():
            if (as_names(target, "target"), as_names(given, "given")) == key:
                return score
        raise ValueError(f"the exact scores lack {spell(key)}; add it under the key {key}")


def learner_from(scores: Any) -> Learner:
    """The `scores=` argument as a learner. A plain dict of scores counts as exact."""
    if callable(scores) and not isinstance(scores, type):
        return scores
    if isinstance(scores, Mapping):
        return Exact(scores)
    raise TypeError(f"scores must be a learner such as DSM() or Exact(...), not {scores!r:.60}")

"""The scores themselves, for a user to look at, check, or put into a loop of their own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from ...common.arguments import as_names, finite_array, positive
from ...common.display import axes, table
from ...common.runtime import one_thread, warn
from ...method.learner import Learner, Samples, Score, evaluate
from ...model.dag import DAG
from ...model.draws import independent
from ...model.objective import Key, Objective, spell
from ...model.params import Params
from ...model.structure import in_order
from ...model.system import System
from ...scores.absolute import absolute
from ...scores.default import as_learner
from ...scores.fit import Fit, Fits
from ...scores.from_graph import GraphDraw
from ...scores.picture import ROWS, draw_score
from ..fitting import fit_all
from ..problem import prepare

# All empirical. The first two are multiples of the effort.
WARM = 1 / 8  # for a network that starts from its last weights
FINER = 4  # for a mixture, whose errors cancel in an average but show in a picture
FEWEST_ROWS = 2**13  # to train on: the last layer is solved afresh, however warm the start


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Mapping[Key, Score]):
    """A read-only mapping from (target, given) to a score, which is also a learner."""

    _system: System
    _fits: Fits  # as their learner gave them, for a warm start
    _scores: Fits  # with every term that cancels in a difference
    fixed: ClassVar[bool] = True

    @property
    def methods(self) -> Mapping[str, str]:
        """What gave each score, as in `Estimate.methods`."""
        return MappingProxyType({spell(key): fit.method for key, fit in self._scores.items()})

    def __getitem__(self, key: Any) -> Score:
        return partial(self._evaluate, self._key(key))

    def __iter__(self) -> Iterator[Key]:
        return iter(self._scores)

    def __len__(self) -> int:
        return len(self._scores)

    def __repr__(self) -> str:
        return table(["score", "method"], list(self.methods.items()))

    def __call__(self, samples: Samples) -> Fit:
        """As a learner, it promises no accuracy, so an estimate compares it with the default."""
        if samples.key not in self._scores:
            raise ValueError(
                f"the fitted scores lack {spell(samples.key)}; call fit_scores with this objective"
            )
        return Fit(self._scores[samples.key].method, self[samples.key])

    def plot(
        self,
        ax: Any = None,
        *,
        key: Any = None,
        truth: Score | Mapping[Key, Score] | None = None,
        columns: int | Sequence[int] | None = None,
    ) -> Any:
        """A score over samples of its target: a curve for one coordinate, and arrows for two.

        Parameters
        ----------
        ax : Axes, optional
        key : (target, given), optional
            By default the score with the fewest conditions. Those are held at a typical value.
        truth : callable or mapping, optional
            A score to draw beside it, such as ``oracle.score(model, "Y")``, or one for each key.
        columns : int or two ints, optional
            The coordinates to draw, by default the first two. The others are held likewise.

        Returns
        -------
        Axes
        """
        if not self:
            raise ValueError("there is no score to draw, as no parameter moves the objective")
        key = min(self, key=lambda key: len(key[1])) if key is None else self._key(key)
        scores = {self._scores[key].method: self[key]}
        if truth is not None:
            scores["truth"] = partial(
                evaluate, key, truth[key] if isinstance(truth, Mapping) else truth
            )
        values = self._system.forward(independent(self._system, ROWS, np.random.default_rng(0)))
        return draw_score(axes(ax), key, scores, *self._system.sides(values, key), columns)

    def _key(self, key: Any) -> Key:
        """The key as it is stored. A single node may be named by a bare string."""
        if isinstance(key, tuple) and len(key) == 2:
            spelled = as_names(key[0], "target"), as_names(key[1], "given")
            if spelled in self._scores:
                return spelled
        raise KeyError(f"there is no score {key!r}; the keys are {list(self._scores)}")

    def _evaluate(self, key: Key, y: Any, c: Any = None) -> np.ndarray:
        y = finite_array(y, "y")
        c = np.empty((*y.shape[:1], 0)) if c is None else finite_array(c, "c")
        wanted = [(*y.shape[:1], self._system.dim(names)) for names in key]
        if [y.shape, c.shape] != wanted or np.iscomplexobj(y) or np.iscomplexobj(c):
            raise ValueError(
                f"{spell(key)} takes real y and c of shapes (n, {wanted[0][-1]}) and "
                f"(n, {wanted[1][-1]}), not {y.shape} and {c.shape}; give a row for each sample, "
                "and a complex node as the columns [Re, Im]"
            )
        return self._scores[key](y, c) if len(y) else y


@one_thread()
def fit_scores(
    dag: DAG,
    params: Params,
    objective: Objective,
    *,
    scores: Learner | None = None,
    previous: Scores | None = None,
    rng: Any = None,
    effort: float = 1.0,
) -> Scores:
    """The scores that the gradient of an objective needs, at these parameters.

    Parameters
    ----------
    dag, params, objective, scores, rng
        As for `information_gradient`.
    previous : mapping, optional
        What `fit_scores` returned at nearby parameters. A network then starts from its last
        weights, and is trained at an eighth of the effort.
    effort : float, optional
        A multiple of the usual work. Raise it for a closer fit.

    Returns
    -------
    mapping
        From ``(target, given)``, two tuples of names, to the function ``s(y, c)`` on arrays of
        shapes (n, d) and (n, k). It has `.methods` and `.plot()`, and serves as `scores=`.

    Examples
    --------
    >>> import igref, oracle
    >>> scores = igref.fit_scores(*igref.from_model(oracle.systems.multipath()), rng=0)
    >>> scores
    score     method
    s(Y | X)  Gaussian fit
    s(Y)      Gaussian fit
    >>> scores["Y", ()]([[7.0]], [[]]).round(6)  # Y is N(0, 7)
    array([[-1.]])
    """
    learner, effort = as_learner(scores), positive(effort, "effort")
    problem = prepare(dag, params, objective, learner=learner)
    last = _last_fits(previous, problem.system)
    fits, whole = {}, {}
    for key, request in problem.requests(np.random.default_rng(rng)).items():
        assert isinstance(request.draw, GraphDraw)
        draw = replace(request.draw, fewest=FEWEST_ROWS)
        one = {key: replace(request, draw=draw, relative=False)}
        is_warm = key in last and last[key].learned
        fit = fit_all(one, learner, effort * WARM if is_warm else effort, last)[key]
        if fit.check and not fit.learned:
            fit = replace(fit_all(one, learner, effort * FINER)[key], caveats=fit.caveats)
        fits[key], whole[key] = fit, absolute(fit, problem.system, request)
    for message in dict.fromkeys(caveat.warning for fit in fits.values() for caveat in fit.caveats):
        if message:
            warn(message)
    return Scores(problem.system, fits, whole)


def _last_fits(previous: Any, system: System) -> Fits:
    if previous is None:
        return {}
    if not isinstance(previous, Scores):
        raise TypeError(f"previous must be what fit_scores returned, not {previous!r:.40}")
    for name in in_order(system, {name for key in previous for name in key[0] + key[1]}):
        before, now = previous._system.nodes[name].dim, system.nodes[name].dim
        if before != now:
            raise ValueError(
                f"node {name!r} has {now} columns, and had {before} in the previous scores; leave "
                "out previous="
            )
    return previous._fits

"""The first wrong stage of a port: its values, its scores, or its VJP."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._answer import Answer, entries
from ..._model.errors import ModelError, Unsupported
from ..._model.files import Array
from ..._model.forward import Pass
from ..._model.graph import Model, upstream
from ..._solve import score
from .._cases.scores import Names
from .._cases.stages import Scores, Term, Values, cotangents, mean_vjp, terms, unobserved
from .._scores.error import label, relative_error
from .law import departure, recovered_draws
from .read import read_scores, read_values
from .split import Miss, split

FEWEST_ROWS = 30  # With fewer rows, no stage is named.
ADVISED_ROWS = 2000  # So many show a fault of 15%, as validation/port_stages.py measures.
MOST_ROWS = 10_000  # Past this, the scores and the VJP are checked on a random subset, for speed.
BATCHES = 100  # The standard error of a VJP comes from the scatter of so many batch means.
EXACT = 2e-3  # A relative error below this may be the true score's own, or rounding.
GROSS = 0.2  # A score that is this far off is wrong, even if this gradient does not show it.


@dataclass(frozen=True)
class Staging:
    """What the rows show, as in the fields of a `Verdict`."""

    remark: str = ""
    stage: str | None = None
    score_errors: dict[str, float] = field(default_factory=dict)
    explained: float | None = None


def first_wrong_stage(
    model: Model, truth: Answer, reply: Mapping[str, Any], miss: Miss | None, rtol: float
) -> Staging:
    """Check the reply's rows, stage by stage. `miss` is None unless its gradient is off."""
    try:
        model, values = read_values(model, reply.get("values"))
    except ModelError as fault:
        return Staging(f"the rows were not used: {fault}")
    count = len(values[model.nodes[0].name])
    with np.errstate(all="ignore"):  # Wild values give infinite errors, which is what they are.
        if count >= FEWEST_ROWS and (how := departure(model, values)):
            return Staging(f"first wrong stage: values, as {how}", "values")
        try:
            scores = read_scores(model, values, reply.get("scores") or [])
        except ModelError as fault:
            return Staging(f"the scores were not used: {fault}")
        rows = _Rows(model, values, scores, sampled=truth.method == "sampling")
        errors = rows.score_errors()
        if count < FEWEST_ROWS:
            remark = f"{count} rows are too few to tell the stages apart; give {ADVISED_ROWS}"
            return Staging(remark, score_errors=errors)
        if not scores:
            remark = "no fault shows in the values; add 'scores' to check the later stages"
            return Staging(remark if miss else "")
        staging = _after_a_miss(rows, errors, truth, miss, rtol) if miss else _gross(errors, rtol)
    if unknown := [name for name in rows.labels if name not in errors]:
        note = f"no true {' or '.join(unknown)} is at hand, so its own error cannot be told"
        staging = replace(staging, remark="; ".join(filter(None, [staging.remark, note])))
    return replace(staging, score_errors=errors)


class _Rows:
    """A port's rows as a forward pass of the model, with its scores and the true ones there."""

    def __init__(self, model: Model, values: Values, scores: Scores, sampled: bool) -> None:
        count = len(values[model.nodes[0].name])
        kept = np.sort(np.random.default_rng(0).permutation(count)[:MOST_ROWS])
        draws = recovered_draws(model, {name: rows[kept] for name, rows in values.items()})
        self.model, self.count, self._sampled = model, len(kept), sampled
        self.scores = [(term, value[kept]) for term, value in scores]
        self.labels = [label(of, given) for (_, of, given), _ in scores]
        self._channel = unobserved(model)
        self._run = self._channel.forward(draws, observed={})
        self._true_score = cache(self._evaluate)

    def score_errors(self) -> dict[str, float]:
        """The relative error of each listed score whose true one is at hand."""
        errors: dict[str, float] = {}
        for (_, of, given), value in self.scores:
            if (exact := self._true_score(of, frozenset(given))) is not None:
                error = np.nan_to_num(relative_error(value, exact), nan=np.finfo(float).max)
                errors[label(of, given)] = max(float(error), errors.get(label(of, given), 0.0))
        return errors

    def true_scores(self) -> Scores | None:
        """The scores that the gradient needs, or None if one of them is not at hand."""
        scores = []
        for term in needed_terms(self.model):
            if (exact := self._true_score(term[1], frozenset(term[2]))) is None:
                return None
            scores.append((term, exact))
        return scores

    def vjps(self, scores: Scores) -> Array:
        """The VJP of these scores on each batch of rows. Their mean is that on all the rows."""
        seeds, run, found = cotangents(self.model, scores), self._run, []
        batches = np.array_split(np.arange(self.count), min(BATCHES, self.count))
        for at in batches:
            parts = (run.draws, run.values, run.slopes)
            batch = Pass(*({name: _columns(a, at) for name, a in part.items()} for part in parts))
            vjp = mean_vjp(self._channel, batch, {name: seed[at] for name, seed in seeds.items()})
            found.append(entries(vjp) * len(at) * len(batches) / self.count)
        return np.array(found)

    def _evaluate(self, of: Names, known: frozenset[str]) -> Array | None:
        given = tuple(sorted(known))
        behind = upstream(self.model, of + given).nodes
        # Where quadrature could not solve the case, a sum over hidden nodes can take minutes.
        if self._sampled and len(behind) > len(of + given):
            return None
        values = self._run.values
        y = np.vstack([values[name] for name in of])
        c = np.vstack([y[:0], *(values[name] for name in given)])
        with suppress(ModelError, Unsupported):
            return score(self.model, of, given)(y.T, c.T)
        return None


def _columns(array: Array, at: NDArray[np.intp]) -> Array:
    """Some columns of an array. One with a single column is the same for all draws."""
    return array if array.shape[-1] == 1 else array[..., at]


def needed_terms(model: Model) -> list[Term]:
    """The formula's scores, but for those at nodes that are discrete or that no parameter moves."""
    moved: set[str] = set()
    for node in model.nodes:
        fields = [node.bias, node.std, node.points, *node.inputs.values()]
        if any(isinstance(each, str) for each in fields) or moved.intersection(node.inputs):
            moved.add(node.name)
    moved -= {node.name for node in model.nodes if node.points is not None}
    needed = []
    for sign, of, given in terms(model, "bac"):
        if target := tuple(name for name in of if name in moved):
            needed.append((sign, target, tuple(name for name in of + given if name not in target)))
    return needed


def _gross(errors: dict[str, float], rtol: float) -> Staging:
    if max(errors.values(), default=0.0) <= max(GROSS, rtol):
        return Staging()
    return Staging(f"first wrong stage: scores, as {_listed(errors)}", "scores")


def _after_a_miss(
    rows: _Rows, errors: dict[str, float], truth: Answer, miss: Miss, rtol: float
) -> Staging:
    own = rows.vjps(rows.scores)
    if not np.isfinite(np.square(own).sum()):
        return _gross(errors, rtol)
    true_scores = rows.true_scores()
    parts = split(truth, miss, own, None if true_scores is None else rows.vjps(true_scores))
    material, worst = min(rtol, parts.total / 2), max(errors.values(), default=0.0)
    wrong_vjp = parts.rest_is_real and parts.rest > material
    explained = max(0.0, 1 - parts.rest / parts.total)
    effect = f"they explain {explained:.0%} of the gradient's error"
    not_the_vjp = f"the gradient is {parts.rest:.2g} away from the VJP of the port's own scores"

    biased, needed = parts.bias_is_real and parts.bias > material, needed_terms(rows.model)
    formula = " ".join(f"{'+-'[sign < 0]}{label(of, given)}" for sign, of, given in needed)
    listed = {frozenset(of + given) for (_, of, given), _ in rows.scores}
    complete = all(frozenset(of + given) in listed for _, of, given in needed)
    gross = worst > max(GROSS, rtol)
    if biased and wrong_vjp and not complete and not gross:
        return Staging(f"the stage cannot be told, as 'scores' may be incomplete: list {formula}")
    if biased or gross or (worst > max(EXACT, rtol) and parts.bias > material):
        how = _listed(errors) if worst > EXACT else f"they do not add up to the true {formula}"
        remark = f"first wrong stage: scores, as {how}; {effect}"
        return Staging(remark + f"; and {not_the_vjp}" * wrong_vjp, "scores", {}, explained)
    if wrong_vjp:
        proviso = ", if the rows are among the draws that gave it" * parts.rest_may_be_noise
        return Staging(f"first wrong stage: vjp, as {not_the_vjp}{proviso}", "vjp", {}, explained)
    remark = (
        f"no stage is seen to be wrong: {rows.count} rows are too few to tell a fault from their "
        f"sampling noise of {parts.noise:.2g}; use more draws, and give more rows"
    )
    return Staging(remark, None, {}, explained)


def _listed(errors: dict[str, float]) -> str:
    worst_first = sorted(errors.items(), key=lambda item: -item[1])
    return ", ".join(f"{name} is off by {error:.2g}" for name, error in worst_first)

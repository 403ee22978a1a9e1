"""The record of an ascent."""

from typing import Any, NamedTuple

from ..common.display import axes


class Step(NamedTuple):
    """One point of an ascent."""

    params: Any
    gradient: Any
    progress: float  # nats gained since the start: the path integral of the gradients


class History(tuple[Step, ...]):
    """The steps of an ascent, each with `.params`, `.gradient` and `.progress`."""

    def __repr__(self) -> str:
        return f"History({len(self)} steps, {self[-1].progress if self else 0:+.6g} nats)"

    def plot(self, ax: Any = None) -> Any:
        """The progress in the objective against the step."""
        ax = axes(ax)
        ax.plot([step.progress for step in self], marker=".")
        ax.set(xlabel="step", ylabel="gain in the objective (nats)")
        return ax

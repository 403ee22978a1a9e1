"""The watch over a running ascent: its record, the user's callback, the clock, early warnings."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.linalg import norm

from ..common.runtime import warn
from ..estimate.path.pieces import HARMLESS
from ..model.params import Slot
from .feasible import FeasibleSet
from .history import History, Step

# All empirical. A parameter runs away if, while its size changed by the factor SPAN, the gain for
# each e-fold stayed above LEAST_GAIN nats and above STEADY of its largest; and if the constraints
# let it change by the factor FAR again.
SPAN, LEAST_GAIN, STEADY, FAR = 8.0, 0.05, 0.75, 1e3


class Stop(Exception):
    """The ascent is to end, with the progress that it has made. The argument says why."""


@dataclass(frozen=True)
class Monitor:
    """What all runs of one call share."""

    callback: Callable[[Step], Any] | None = None
    deadline: float = np.inf  # as time.time(), the one clock that other processes share
    warned: set[str] = field(default_factory=set)

    def show(self, step: Step) -> None:
        """Give the callback a step, and raise `Stop` if it asks for that."""
        try:
            if self.callback is not None:
                self.callback(step)
        except StopIteration:
            raise Stop("callback") from None

    def is_late(self) -> bool:
        """Whether the deadline has passed."""
        return time.time() >= self.deadline

    def warn(self, message: str) -> None:
        """Issue a warning, unless this call has done so already."""
        if message not in self.warned:
            self.warned.add(message)
            warn(message)


class Recorder:
    """The steps of one run, however their gradients were estimated."""

    def __init__(self, feasible: FeasibleSet, monitor: Monitor) -> None:
        self._feasible, self._monitor = feasible, monitor
        self._steps: list[Step] = []
        layout = feasible.layout
        tuned = [slot for slot in layout.slots.values() if layout.tuned[slot.positions].any()]
        self._trends: dict[Slot, list[tuple[float, float]]] = {slot: [] for slot in tuned}
        self.runaways: list[str] = []  # a warning for each parameter that seems to have no optimum

    @property
    def history(self) -> History:
        return History(self._steps)

    def add(self, eta: np.ndarray, gradient: np.ndarray, progress: float) -> None:
        """Record a step. This raises `Stop` if the callback or the clock ends the ascent."""
        unflatten = self._feasible.layout.unflatten
        self._steps.append(Step(unflatten(eta), unflatten(gradient), progress))
        for slot in list(self._trends):
            self._watch(slot, eta, gradient)
        if self._monitor.callback is not None:  # with arrays of its own, which it may change
            self._monitor.show(Step(unflatten(eta), unflatten(gradient), progress))
        if self._monitor.is_late():
            raise Stop("time")

    def _watch(self, slot: Slot, eta: np.ndarray, gradient: np.ndarray) -> None:
        """Warn if the objective has been growing like the logarithm of this parameter's size."""
        entries, trend = slice(slot.start, slot.stop), self._trends[slot]
        size, gain = float(norm(eta[entries])), gradient[entries] @ eta[entries]  # ∂I/∂log(size)
        if abs(gain) < LEAST_GAIN:
            trend.clear()
            return
        trend.append((size, gain))
        sizes, gains = np.transpose(trend)
        way = np.sign(gain)
        (earlier,) = np.nonzero((size / sizes) ** way >= SPAN)
        if not earlier.size:
            return
        recent = way * gains[earlier[-1] :]
        if recent.min() < STEADY * recent.max():
            return
        del self._trends[slot]
        if self._may_scale(eta, entries, FAR**way):
            self.runaways.append(
                f"the objective kept growing as {slot.name!r} "
                f"{'grew' if way > 0 else 'fell toward zero'}, and may have no bound. If it is not "
                f"meant to be tuned, pass fixed={slot.name!r}; if it is, constrain it"
            )
            self._monitor.warn(self.runaways[-1])

    def _may_scale(self, eta: np.ndarray, entries: slice, factor: float) -> bool:
        """Whether the constraints let these entries go most of the way to `factor` times theirs."""
        scaled = eta.copy()
        scaled[entries] *= factor
        try:
            allowed = self._feasible.without_margins().project(scaled)
        except ValueError:
            return False
        return bool(1 / SPAN < norm(allowed[entries]) / norm(scaled[entries]) < SPAN)


def ending_at_its_best(history: History) -> History:
    """A history that was cut short, with its best step again at the end if it stopped in a dip."""
    best = max(history, key=lambda step: step.progress, default=None)
    in_a_dip = best is not None and best.progress > history[-1].progress + HARMLESS
    return History([*history, best]) if best and in_a_dip else history

"""The verdict on one score, as text and as a picture."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._model.files import Array
from .error import label, rms
from .slips import Draws


@dataclass(frozen=True, repr=False, eq=False)
class ScoreReport:
    """The verdict on one score. Print it for the diagnosis. It is true only for a pass.

    Attributes
    ----------
    passed : bool
    error : float
        The root mean square error, with each coordinate relative to that of its true score. It is
        infinite for values of the wrong shape, or not finite.
    rtol : float
        The error that was allowed.
    slips : tuple of str
        The known mistakes that a failed score matches.
    scale, blur : float, ndarray or None
        The factor of "score-scale" and the extra variance of "score-blur", where they are named.
        An array has an entry for each coordinate.
    """

    error: float
    rtol: float
    _draws: Draws
    _found: Array | None  # None if the values were unusable.
    _remarks: tuple[str, ...] = ()
    slips: tuple[str, ...] = field(default=(), kw_only=True)
    scale: Any = field(default=None, kw_only=True)
    blur: Any = field(default=None, kw_only=True)

    @property
    def passed(self) -> bool:
        """Whether the error is within rtol."""
        return self.error <= self.rtol

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        outcome, name = "PASSED" if self else "FAILED", label(self._draws.of, self._draws.given)
        summary = f"{outcome}: {name} is off by {self.error:.2g} at rtol {self.rtol:g}"
        return "\n".join([f"{summary}, on {len(self._draws.y)} draws", *self._remarks])

    def plot(self, ax: Any = None) -> Any:
        """Draw the score on the true one, at the draws that were judged.

        A score of one number is drawn against that number. Any other is drawn against the true
        score, each coordinate over its size, so that a right one lies on the diagonal.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Returns
        -------
        Axes
        """
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        draws, found = self._draws, self._found
        name = label(draws.of, draws.given)
        if draws.y.shape[1] == 1 and not draws.given:
            x, exact = draws.y, draws.exact
            ax.set(xlabel=draws.of[0], ylabel=name)
        else:
            sizes = np.where(draws.exact.any(axis=0), rms(draws.exact), 1.0)
            x = exact = draws.exact / sizes
            found = None if found is None else found / sizes
            ax.set(xlabel=f"true {name} / its RMS", ylabel=f"{name} / the true RMS")
        order = np.argsort(x, axis=None)
        if found is not None:
            ax.plot(x.ravel(), found.ravel(), ".", markersize=3, label="yours")
        ax.plot(x.ravel()[order], exact.ravel()[order], "k", linewidth=1, label="true")
        ax.set_title(", ".join([f"relative error {self.error:.2g}", *self.slips]))
        ax.legend()
        return ax

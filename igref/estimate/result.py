"""An estimate with its error, and how it was reached."""

from dataclasses import dataclass, field
from numbers import Number
from typing import Any

from ..model.params import parameter_table


@dataclass(frozen=True, repr=False)
class Estimate:
    """A gradient or an information, with its error.

    Attributes
    ----------
    value, error : float, or shaped like `params` for a gradient
        The error reads like a standard error, and covers the fit of the scores too.
    converged : bool
        Whether the error met the tolerance.
    methods : dict
        For each score or entropy, what gave it: "network" or "inversion and network" if it was
        learned, and "own noise", "Gaussian fit" or "mixture" if it has a formula.
    efforts : dict
        For each part of the work, the effort that it reached.

    Examples
    --------
    >>> import igref, oracle
    >>> mi = igref.mutual_information(*igref.from_model(oracle.systems.multipath()), rng=0)
    >>> round(mi.value, 6), mi.converged, mi.methods["h(Y)"]
    (0.423649, True, 'Gaussian fit')
    """

    value: Any
    error: Any
    converged: bool = True
    methods: dict[str, str] = field(default_factory=dict, compare=False)
    efforts: dict[str, float] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        if isinstance(self.value, Number):
            return f"{self.value:.6g} ± {self.error:.2g} nats"
        return parameter_table(gradient=self.value, error=self.error)

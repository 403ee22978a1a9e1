"""An estimate with its error, and how it was reached."""

from dataclasses import dataclass, field
from numbers import Number, Real
from typing import Any

from ..model.params import Layout, parameter_table


@dataclass(frozen=True, repr=False)
class Estimate:
    """A gradient or an information, with its error.

    If the value is one number, `float(estimate)` and `format(estimate, ".3f")` give it.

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
    >>> f"{mi:.3f}", round(float(mi), 2)
    ('0.424', 0.42)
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

    def __float__(self) -> float:
        if isinstance(self.value, Real):
            return float(self.value)
        entries = Layout([self.value]).flatten([self.value])
        if entries.size != 1:
            raise TypeError(
                f"this estimate holds {entries.size} real numbers, not one; take them from .value"
            )
        return float(entries[0])

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else repr(self)

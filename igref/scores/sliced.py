"""Sliced score matching, which needs nothing but samples of y."""

from dataclasses import replace

from ..method.learner import Samples
from .fit import Fit
from .network import DSM


class Sliced(DSM):
    """Sliced score matching: it minimises E[‖s‖² + 2·vᵀ(∇s)v] over random signs v.

    With a central difference of step h for the derivative, that is the denoising loss on the
    pairs y ± h·v with targets ∓v/h.

    Parameters
    ----------
    steps, width, samples : int
        As for `DSM`.

    Examples
    --------
    >>> import igref, oracle
    >>> system = igref.from_model(oracle.systems.tanh_channel())
    >>> round(igref.information_gradient(*system, scores=igref.Sliced(), rng=0).value["eta"], 2)
    0.25
    """

    def __call__(self, samples: Samples) -> Fit:
        return super().__call__(replace(samples, noise=None))

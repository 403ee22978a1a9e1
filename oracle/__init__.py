"""The truth that igref is checked against: closed forms, quadrature, nested sums, sampling.

Nothing here imports igref or autograd, so one bug cannot sit on both sides of a comparison.
"""

from . import classical, likelihood, systems
from ._answer import Answer
from ._channels import cascade_mi, channel_mi, constellation_mi, mac_mi
from ._differences import finite_difference
from ._errors import ModelError, Unsupported
from ._linear import LinearGaussian
from ._model import Model
from ._nested import solve_function
from ._parse import load_model
from ._sampling import simulate
from ._solve import solve

__all__ = [
    "Answer",
    "LinearGaussian",
    "Model",
    "ModelError",
    "Unsupported",
    "cascade_mi",
    "channel_mi",
    "classical",
    "constellation_mi",
    "finite_difference",
    "likelihood",
    "load_model",
    "mac_mi",
    "simulate",
    "solve",
    "solve_function",
    "systems",
]

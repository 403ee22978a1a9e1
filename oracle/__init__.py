"""The truth that igref is checked against: closed forms, quadrature, nested sums, sampling.

Nothing here imports igref or autograd, so one bug cannot sit on both sides of a comparison.
Start at textbook.py. Each folder is one way to the truth, and _solve.py chooses among them.
"""

from . import classical, likelihood, systems, textbook
from ._answer import Answer
from ._closed_form.linear import LinearGaussian
from ._model.errors import ModelError, Unsupported
from ._model.graph import Model
from ._model.parse import load_model
from ._nested import score_function, solve_function
from ._quadrature.channels import cascade_mi, channel_mi, constellation_mi, mac_mi
from ._quadrature.differences import finite_difference
from ._sampling import simulate
from ._solve import score, solve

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
    "score",
    "score_function",
    "simulate",
    "solve",
    "solve_function",
    "systems",
    "textbook",
]

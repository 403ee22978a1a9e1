"""What the kit's relative errors are relative to, and how large they may be."""

import math
from typing import Any

from scipy.linalg import norm

from .._model.errors import ModelError

RTOL = 0.05
ZERO = 1e-9  # Smaller than this, a truth is zero, and a relative gap is rounding.


def check_rtol(rtol: float) -> None:
    if not 0 <= rtol < math.inf:
        raise ModelError(f"rtol must be a number of at least 0, not {rtol}")


def size(truth: Any) -> float:
    """What an error is relative to: the norm of the truth, or 1 if that is a true zero."""
    return float(norm(truth)) if norm(truth) > ZERO else 1.0

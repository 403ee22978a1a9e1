"""The record of what a method finds in a table."""

from typing import NamedTuple

import numpy as np


class Terms(NamedTuple):
    rows: np.ndarray  # one for each row of the table; their mean is the information or the entropy
    bias: float  # the nats by which the method may be off at any effort
    method: str

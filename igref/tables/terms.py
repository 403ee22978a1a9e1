"""What each method finds in a table."""

from typing import NamedTuple

import numpy as np


class Terms(NamedTuple):
    rows: np.ndarray  # one for each row of the table; their mean is the information or the entropy
    cut: float  # the nats that the method may miss at any effort
    method: str

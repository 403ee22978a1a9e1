"""The paper's network, with the refinements that make it fast and accurate. Start at dsm.py."""

from .dsm import DSM
from .lean import lean_network
from .pairs import Pairs

__all__ = ["DSM", "Pairs", "lean_network"]

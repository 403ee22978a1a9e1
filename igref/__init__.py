"""Information gradients for stochastic DAGs, from learned scores and one backward pass.

The method is T. Wadayama's, "Information Gradient for Directed Acyclic Graphs".
"""

from ._black_box import mutual_information_from_samples
from ._draws import Draws, cubature
from ._dsm import DSM, Sliced
from ._gradient import information_gradient
from ._graph import DAG
from ._laws import Choice, Normal
from ._model_file import from_model
from ._objective import MI
from ._paper import PaperRecipe
from ._results import Estimate
from ._runtime import AccuracyWarning
from ._samples import Exact, Samples
from ._values import mutual_information, path_integral

__all__ = [
    "DAG",
    "DSM",
    "MI",
    "AccuracyWarning",
    "Choice",
    "Draws",
    "Estimate",
    "Exact",
    "Normal",
    "PaperRecipe",
    "Samples",
    "Sliced",
    "cubature",
    "from_model",
    "information_gradient",
    "mutual_information",
    "mutual_information_from_samples",
    "path_integral",
]

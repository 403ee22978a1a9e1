"""Information gradients for stochastic DAGs, from learned scores and one backward pass.

The method is T. Wadayama's, "Information Gradient for Directed Acyclic Graphs".
"""

from ._design.constraints import Ball, Box, Cost, Simplex, Sphere
from ._design.maximize import Optimum, maximize
from ._design.region import Region, rate_region
from ._draws import Draws, cubature
from ._gradient import information_gradient
from ._graph import DAG
from ._laws import Choice, Normal
from ._model_file import from_model
from ._objective import MI
from ._results import Estimate
from ._runtime import AccuracyWarning
from ._samples import Exact, Samples
from ._scores.conditioned import conditioned_scores
from ._scores.dsm import DSM, Sliced
from ._scores.flow import Flow
from ._scores.paper import PaperRecipe
from ._scores.posterior import Posterior
from ._twin.calibrate import Calibration, calibrate
from ._values.black_box import mutual_information_from_samples
from ._values.fisher import mutual_information
from ._values.path import path_integral

__all__ = [
    "AccuracyWarning",
    "Ball",
    "Box",
    "Calibration",
    "Choice",
    "Cost",
    "DAG",
    "DSM",
    "Draws",
    "Estimate",
    "Exact",
    "Flow",
    "MI",
    "Normal",
    "Optimum",
    "PaperRecipe",
    "Posterior",
    "Region",
    "Samples",
    "Simplex",
    "Sliced",
    "Sphere",
    "calibrate",
    "conditioned_scores",
    "cubature",
    "from_model",
    "information_gradient",
    "maximize",
    "mutual_information",
    "mutual_information_from_samples",
    "path_integral",
    "rate_region",
]

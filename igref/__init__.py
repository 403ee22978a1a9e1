"""Information gradients for stochastic DAGs, from learned scores and one backward pass.

The method is T. Wadayama's, "Information Gradient for Directed Acyclic Graphs". It stands whole
in method/. Each folder imports only from those before it in this list: common, model, method,
checks, scores, estimate, tables, design, twin, cli.
"""

from .cli.model_file import from_model
from .common.runtime import AccuracyWarning
from .design.constraints import Ball, Box, Cost, Simplex, Sphere
from .design.maximize import Optimum, maximize
from .design.region import Region, rate_region
from .estimate.gradient.conditioned import conditioned_scores
from .estimate.gradient.estimator import information_gradient
from .estimate.gradient.scores import fit_scores
from .estimate.path.estimator import path_integral
from .estimate.result import Estimate
from .estimate.value.estimator import mutual_information
from .method.algorithm import algorithm_1, vjp_loss
from .method.exact import Exact
from .method.learner import Samples
from .method.recipe import PaperRecipe
from .model.cubature import cubature
from .model.dag import DAG
from .model.draws import Draws
from .model.laws import Choice, ComplexNormal, Normal
from .model.objective import MI, Mean
from .scores.flow import Flow
from .scores.network import DSM
from .scores.posterior import Posterior
from .scores.sliced import Sliced
from .tables.from_samples import mutual_information_from_samples
from .twin.calibrate import calibrate
from .twin.verdict import Calibration

__all__ = [
    "AccuracyWarning",
    "Ball",
    "Box",
    "Calibration",
    "Choice",
    "ComplexNormal",
    "Cost",
    "DAG",
    "DSM",
    "Draws",
    "Estimate",
    "Exact",
    "Flow",
    "MI",
    "Mean",
    "Normal",
    "Optimum",
    "PaperRecipe",
    "Posterior",
    "Region",
    "Samples",
    "Simplex",
    "Sliced",
    "Sphere",
    "algorithm_1",
    "calibrate",
    "conditioned_scores",
    "cubature",
    "fit_scores",
    "from_model",
    "information_gradient",
    "maximize",
    "mutual_information",
    "mutual_information_from_samples",
    "path_integral",
    "rate_region",
    "vjp_loss",
]

"""The convex hull of achievable rates, and the directions in which the region may extend."""

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from ..common.precision import ACCUMULATED, SINGLE

DISTINCT = 0.01  # between two sets of weights; empirical


def hull(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are vertices, without the origin, and the faces' normals that sum to 1."""
    # A speck at the origin keeps the hull solid where some rate is always zero.
    speck = -ACCUMULATED * np.eye(corners.shape[1])
    found = ConvexHull(np.vstack([corners, speck]), qhull_options="Qt Q12 Pp")
    vertices = np.array([i for i in found.vertices if i < len(corners) and corners[i].any()] or [0])
    normals = found.equations[:, :-1]
    normals = normals[(normals > -SINGLE).all(axis=1)].clip(0)
    order = np.lexsort((-corners[vertices, 1], corners[vertices, 0]))
    return vertices[order], normals / normals.sum(axis=1, keepdims=True)


def open_faces(
    corners: np.ndarray, faces: np.ndarray, tried: np.ndarray, tolerance: float
) -> np.ndarray:
    """The faces beyond which the region may extend, given that it ends at each weight tried."""
    support = (tried @ corners.T).max(axis=1)
    todo: list[np.ndarray] = []
    for face in faces:
        furthest = -linprog(-face, A_ub=tried, b_ub=support).fun
        is_new = all(np.abs(face - other).max() > DISTINCT for other in todo)
        if is_new and furthest - (corners @ face).max() > tolerance * np.linalg.norm(face):
            todo.append(face)
    return np.array(todo)

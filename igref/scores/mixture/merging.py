"""Gaussian mixture reduction: points that the noise blurs together become one Gaussian.

A group of points is replaced by their mean and covariance, which is right up to second order. The
error is of the order of the group's fourth moment, in units of the noise. So the group that holds
most of that moment is halved, across its principal axis, until little is left (Boley's principal
direction divisive partitioning).
"""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from .gaussians import squared_lengths

NO_DISTANCE = 1e-3  # between points that count as one: the error is its fourth power


class Groups(NamedTuple):
    weights: np.ndarray  # the fraction of the points in each
    means: np.ndarray
    covariances: np.ndarray
    moment: float  # the mean fourth power of a point's distance from its group's mean


def merged(points: np.ndarray, tolerance: float, most: float, fewest: float = 1) -> Groups:
    """The fewest groups of `points` that leave a moment of `tolerance`, within the two bounds."""
    ties = count()

    def group(members: np.ndarray) -> tuple:
        """A heap entry. Its points are columns, along which NumPy sums fastest."""
        mean = members.mean(axis=1, keepdims=True)
        offsets = members - mean
        squares = squared_lengths(offsets.T)
        return -(squares @ squares) / len(points), next(ties), mean, offsets, squares

    heap = [group(np.ascontiguousarray(points.T))]
    moment = -heap[0][0]
    while len(heap) + 1 <= most and (moment > tolerance or len(heap) < fewest):
        own, _, mean, offsets, squares = heap[0]
        if squares.max() < NO_DISTANCE**2:
            break
        axis = np.linalg.eigh((offsets * squares) @ offsets.T)[1][:, -1]
        side = axis @ offsets > 0
        if side.all() or not side.any():  # the points differ by rounding alone
            break
        halves = [group(offsets.compress(half, axis=1) + mean) for half in (side, ~side)]
        heapq.heapreplace(heap, halves[0])
        heapq.heappush(heap, halves[1])
        moment += own - halves[0][0] - halves[1][0]
        if len(heap).bit_count() == 1:  # a running sum keeps the rounding of its first, huge terms
            moment = -sum(entry[0] for entry in heap)

    _, _, means, groups, _ = zip(*heap, strict=True)
    moment = -sum(entry[0] for entry in heap)
    sizes = np.array([offsets.shape[1] for offsets in groups])
    covariances = np.array([offsets @ offsets.T for offsets in groups]) / sizes[:, None, None]
    return Groups(sizes / len(points), np.hstack(means).T, covariances, moment)

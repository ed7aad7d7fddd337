"""Kernels that compare each sample of an error with the means of all the windows that hold it.

Errors and means have a row each. The windows that hold sample `i` are those from `first[i]` up to `stop[i]`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from protocol.core.jit import Array, kernel

Integers = NDArray[np.int64]
BINS_PER_E, LEAST = 1000, 1e-12  # so that a level is good to 0.1%, from this many radians up
BINS = 30 * BINS_PER_E


def largest_distances(errors: Array, means: Array, first: Integers, stop: Integers) -> Array:
    """For each sample, its distance from the farthest of its windows' means. It is exact.

    Neighbouring means are grouped in spheres, so that the search can pass over most of them.
    """
    group = max(1, math.isqrt(len(means)) // 2)
    starts = np.arange(0, len(means), group)
    centres = (np.minimum.reduceat(means, starts) + np.maximum.reduceat(means, starts)) / 2
    offsets = np.linalg.norm(means - np.repeat(centres, group, axis=0)[: len(means)], axis=1)
    found = np.zeros(len(errors))
    _search(errors, means, first, stop, centres, np.maximum.reduceat(offsets, starts), group, found)
    return found


@kernel
def _search(
    errors: Array, means: Array, first: Integers, stop: Integers, centres: Array, radii: Array, group: int, found: Array
) -> None:
    farthest = 0  # the last sample's, which is a good first guess for the next
    for i in range(len(errors)):
        farthest = min(max(farthest, first[i]), stop[i] - 1)
        largest = _distance(errors[i], means[farthest])
        for sphere in range((stop[i] - 1) // group, first[i] // group - 1, -1):
            if _distance(errors[i], centres[sphere]) + radii[sphere] > largest:
                for window in range(max(first[i], sphere * group), min(stop[i], (sphere + 1) * group)):
                    distance = _distance(errors[i], means[window])
                    if distance > largest:
                        largest, farthest = distance, window
        found[i] = largest


@kernel
def count_distances(
    errors: Array, means: Array, first: Integers, stop: Integers, weight: int, histogram: Integers
) -> None:
    """Count the distance of each sample from each of its windows' means, in the first bin that is not below it."""
    for i in range(len(errors)):
        for window in range(first[i], stop[i]):
            level = math.log(max(_distance(errors[i], means[window]) / LEAST, 1.0)) * BINS_PER_E
            histogram[math.ceil(level) if level < BINS - 1 else BINS - 1] += weight


@kernel
def _distance(one: Array, other: Array) -> float:
    total = 0.0
    for axis in range(len(one)):
        total += (one[axis] - other[axis]) ** 2
    return math.sqrt(total)

"""The one place that decides whether a recorded value is data. Whatever is not becomes NaN."""

import numpy as np

from protocol.core.jit import Array
from protocol.core.layout import WXYZ, Channel
from protocol.core.settings import UNIT_LENGTH_TOLERANCE
from protocol.core.units import DEGREE

_LOST_BEYOND = 10 * DEGREE  # the uncertainty at which an estimate can no longer stand in for the truth


def valid_values(channel: Channel, recorded: Array) -> Array:
    """A channel's rows, without any quaternion that is not near unit length."""
    if tuple(channel.labels) != tuple(WXYZ):
        return recorded
    length = np.sqrt(np.einsum("ij,ij->i", recorded, recorded))
    is_unit = np.abs(length - 1) <= UNIT_LENGTH_TOLERANCE
    return recorded if is_unit.all() else np.where(is_unit[:, None], recorded, np.nan)


def known_attitude(estimate: Array, uncertainty: Array) -> Array:
    """An estimate that stands in for the truth, without the rows in which the flight software admits to being lost."""
    return np.where(uncertainty > _LOST_BEYOND, np.nan, estimate)

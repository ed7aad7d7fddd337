"""The one place that decides whether a recorded value is data. Whatever is not becomes NaN."""

import numpy as np

from protocol.core.jit import Array
from protocol.core.layout import WXYZ, Channel
from protocol.core.settings import UNIT_LENGTH_TOLERANCE
from protocol.core.units import DEGREE
from protocol.vehicle import Vehicle

_LOST_BEYOND = 10 * DEGREE  # the uncertainty at which an estimate can no longer stand in for the truth
_PLACE_AND_TIME = "gnss", "clock"

SENSED = "navigation_readings"  # a signal that has a value at each tick with a reading that an estimate can rest on
_OF_THE_ESTIMATE = (
    *("attitude_error", "pointing_error", "reported_pointing_error", "tracking_error", "rate_error", "body_rate"),
    *("estimated_attitude", "estimated_body_rate"),
)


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


def rests_on_the_estimate(signal: str) -> bool:
    """Where there is no truth. A filter goes on predicting when its sensors stop, and that is no evidence."""
    return signal.startswith(_OF_THE_ESTIMATE)


def sensed_columns(vehicle: Vehicle) -> list[int]:
    """The first place in the telemetry of each sensor of the attitude, of a direction or of the body rate."""
    return [one.start for one in vehicle.readings if not one.kind.carrier and one.device not in _PLACE_AND_TIME]

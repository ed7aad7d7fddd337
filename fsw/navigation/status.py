"""The status record that a Kalman filter keeps of each sensor's latest sample."""

from typing import Any, NamedTuple

from fsw.sensors.observations import FIELD, Observation, Observed
from protocol.core.jit import Record
from protocol.core.vectors import Xyz

# The fields of a table row that holds a status. All are floats, and the time is NaN until a sample has been tested.
STATUS_FIELDS: dict[str, Any] = {
    "time": float,
    "innovation": 3,
    "innovation_variance": 3,
    "test_ratio": float,
    "fused": float,
}


class SensorStatus(NamedTuple):
    """What the filter made of a sensor's latest sample."""

    time: float  # s, at which the sample was taken
    innovation: Xyz  # the sample less its prediction, in body axes
    innovation_variance: Xyz  # that the filter expected on each axis
    test_ratio: float  # the normalised innovation squared (NIS) over the gate, so that above 1 is an outlier
    fused: bool  # whether the sample corrected the estimate. If not, it was rejected
    unit: str  # of the innovation

    @classmethod
    def from_row(cls, row: Record, sensor: Observation) -> "SensorStatus":
        return cls(
            time=float(row.time),
            innovation=tuple(row.innovation.tolist()),
            innovation_variance=tuple(row.innovation_variance.tolist()),
            test_ratio=float(row.test_ratio),
            fused=bool(row.fused),
            unit=innovation_unit(sensor),
        )


def innovation_unit(sensor: Observation) -> str:
    """The SI unit of the difference between a sensor's sample and its prediction."""
    if getattr(sensor, "gives", None) is Observed.RATE:
        return "rad/s"
    return "T" if sensor.toward == FIELD else "rad"

"""The gyro."""

from protocol.core.layout import XYZ, Channel
from protocol.core.settings import NonNegative, key
from protocol.devices.kind import SensorKind, kinds
from protocol.devices.sheets import Mounted, RateSensor


class Gyro(RateSensor, Mounted):
    """Reports the body rate."""

    bias: NonNegative = key(0.0, "rad/s", "Standard deviation of the bias at turn-on.")
    bias_walk: NonNegative = key(0.0, "rad/s", "Standard deviation of the bias's random walk after one second.")

    def drift(self) -> tuple[float, float]:
        return self.bias, self.bias_walk


GYRO = kinds.add(
    SensorKind("gyro", Gyro, [Channel("body_rate", "rad/s", XYZ)], slot=6, place=1, standard=True, plausible=100.0)
)

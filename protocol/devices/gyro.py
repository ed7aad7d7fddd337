"""The gyro."""

from typing import ClassVar

from protocol.core.layout import XYZ, Channel
from protocol.core.settings import NonNegative, key
from protocol.core.units import DEGREE
from protocol.devices.kind import SensorKind, kinds
from protocol.devices.sheets import Mounted, RateSensor


class Gyro(RateSensor, Mounted):
    """Reports the body rate. Its `range` is also spelled `max_rate`."""

    aliases: ClassVar = {"arw": "noise_density", "max_rate": "range"}

    noise_density: NonNegative | None = key(
        None, "rad/s^0.5", "Angle random walk, the same at any rate; also spelled `arw`. It adds to `noise`."
    )
    bias_instability: NonNegative = key(
        0.0, "rad/s", "The Allan deviation is flat at 0.664 times this, as in IEEE 952."
    )
    bias_walk: NonNegative = key(0.0, "rad/s", "Standard deviation of the bias's random walk after one second.")

    def drift(self) -> tuple[float, float]:
        return self.bias, self.bias_walk


GYRO = kinds.add(
    SensorKind(
        "gyro",
        Gyro,
        [Channel("body_rate", "rad/s", XYZ)],
        slot=6,
        place=1,
        standard=True,
        plausible=100.0,
        gross_error=0.5 * DEGREE,
    )
)

"""What the data sheets of all sensors, and of all actuators, have in common."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from protocol.core.jit import Array
from protocol.core.settings import (
    Attitude,
    Axis,
    EachPositive,
    NonNegative,
    Positive,
    Settings,
    key,
    one_each,
)

MAX_DEVICES = 64  # of each kind


class Sensor(Settings):
    """What every sensor has. Between samples a reading is flagged invalid."""

    noise: NonNegative = key(0.0, "rad", "Standard deviation of each sample, on each axis.")
    resolution: NonNegative = key(0.0, "rad", "Quantisation step; zero is continuous.")
    rate_hz: Positive | None = key(None, "Hz", "Sample rate, rounded to whole ticks; by default every tick.")
    latency: float = key(0.0, "s", "Age of a sample when it is reported, rounded to whole ticks.", ge=0, le=10)

    def ticks_between_samples(self, period: float) -> int:
        return max(1, round(1 / (self.rate_hz * period))) if self.rate_hz else 1

    def ticks_late(self, period: float) -> int:
        return round(self.latency / period)

    def noises(self) -> Sequence[float]:
        """The noise on each of the sensor's channels. Those that are left out have no errors."""
        return [self.noise]

    def drift(self) -> tuple[float, float]:
        """The standard deviations of the bias at turn-on, and of its random walk after one second."""
        return 0.0, 0.0


class RateSensor(Sensor):
    """A tachometer, or a module's gyro."""

    noise: NonNegative = key(0.0, "rad/s", "Standard deviation of each sample, on each axis.")
    resolution: NonNegative = key(0.0, "rad/s", "Quantisation step; zero is continuous.")


class Fitted(Sensor):
    """A sensor that a vehicle may lack."""

    fitted: bool = key(True, "", "Whether the vehicle has this sensor.")


class Mounted(Fitted):
    """A sensor that reports in its own axes."""

    mount: Attitude = key([1.0, 0.0, 0.0, 0.0], "", "Quaternion from sensor axes to body axes.")


class DeviceArray(Settings):
    """Any number of devices of one kind. The list named by `counted_by` has one entry for each."""

    counted_by: ClassVar[str]

    @property
    def count(self) -> int:
        return len(getattr(self, self.counted_by))

    def limits(self) -> tuple[Any, Any]:
        """The least and the most that a device can be commanded: one number for all, or one each."""
        raise NotImplementedError

    def check_fits(self, inertia: Array) -> None:
        """Raise `ValueError` if a body of this inertia cannot hold them."""

    @model_validator(mode="after")
    def _one_value_each(self) -> Self:
        if not self.count:
            return self
        if self.count > MAX_DEVICES:
            raise ValueError(f"{self.count} devices are more than the limit of {MAX_DEVICES} of a kind")
        for name, value in self:
            if value != []:
                one_each(value, self.count, name)
        return self


class Torquers(DeviceArray):
    """Actuators that each exert a torque about an axis of their own, either way."""

    counted_by = "axes"

    axes: list[Axis] = key(..., "", "Axis of each one's torque, in body axes.")
    max_torque: EachPositive = key(..., "N m", "Torque limit.")

    def limits(self) -> tuple[Any, Any]:
        return np.negative(self.max_torque), self.max_torque

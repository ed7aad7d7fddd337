"""What the data sheets of all sensors, and of all actuators, have in common."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import create_model, model_validator

from protocol.core.jit import Array
from protocol.core.rotations import rotate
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
_NOISE = "Standard deviation of each sample, on each axis."
_RESOLUTION = "Quantisation step; zero is continuous."
_BIAS = "Standard deviation of the bias at turn-on, on each axis."


class Sensor(Settings):
    """What every sensor has. Between samples a reading is flagged invalid."""

    noise: NonNegative = key(0.0, "rad", _NOISE)
    resolution: NonNegative = key(0.0, "rad", _RESOLUTION)
    bias: NonNegative = key(0.0, "rad", _BIAS)
    rate_hz: Positive | None = key(None, "Hz", "Sample rate, which is kept on average; by default every tick.")
    latency: float = key(0.0, "s", "Age of a sample when it is reported, rounded to whole ticks.", ge=0, le=10)

    @property
    def heads(self) -> int:
        """How many sensors this one table describes."""
        return 1

    def ticks_between_samples(self, period: float) -> int:
        """To the nearest whole tick."""
        return max(1, round(1 / (self.rate_hz * period))) if self.rate_hz else 1

    def ticks_late(self, period: float) -> int:
        return round(self.latency / period)

    def samples_a_tick(self, period: float) -> float:
        return min(1.0, self.rate_hz * period) if self.rate_hz else 1.0

    def noises(self, period: float) -> Sequence[Any]:
        """The noise of one sample on each channel, for all its axes or for each. Later channels have no errors."""
        density = getattr(self, "noise_density", None)
        return [
            math.hypot(self.noise, density * math.sqrt(self.samples_a_tick(period) / period)) if density else self.noise
        ]

    def least_noise(self, period: float) -> float:
        return float(np.min(self.noises(period)[0]))

    def drift(self) -> tuple[float, float]:
        """The standard deviations of the bias at turn-on, and of its random walk after one second."""
        return self.bias, 0.0


def measuring(unit: str, linear: bool = True) -> Any:
    """A base for the sheet of a sensor whose reading is in this unit. A linear one has a range and a scale."""
    keys: dict[str, Any] = {
        name: (NonNegative, key(0.0, unit, text))
        for name, text in (("noise", _NOISE), ("resolution", _RESOLUTION), ("bias", _BIAS))
    }
    if linear:
        keys["range"] = Positive | None, key(None, unit, "Full scale, at which each axis saturates either way.")
        keys["scale_error"] = NonNegative, key(0.0, "", "Standard deviation of the scale factor, on each axis.")
    return create_model("Measuring", __base__=Sensor, **keys)


class RateSensor(measuring("rad/s")):  # type: ignore[misc]
    """A tachometer, or a module's gyro."""


class Fitted(Sensor):
    """A sensor that a vehicle may lack."""

    fitted: bool = key(True, "", "Whether the vehicle has this sensor.")


class Mounted(Fitted):
    """A sensor that reports in its own axes."""

    mount: Attitude = key([1.0, 0.0, 0.0, 0.0], "", "Quaternion from sensor axes to body axes.")


def axes_of(mount: Sequence[float]) -> Array:
    """A device's own x, y and z in body axes, a row each."""
    return np.array([rotate(tuple(mount), tuple(axis)) for axis in np.eye(3)])


class DeviceArray(Settings):
    """Any number of devices of one kind. The list named by `counted_by` has one entry for each."""

    counted_by: ClassVar[str]

    @property
    def count(self) -> int:
        return len(getattr(self, self.counted_by))

    def limits(self) -> tuple[Any, Any]:
        """The least and the most that a device can be commanded: one number for all, or one each."""
        raise NotImplementedError

    @property
    def variant(self) -> str:
        """Which of its kind's other ways of being commanded it has, if any."""
        return ""

    def command_limits(self) -> tuple[Any, Any]:
        """The same as `limits`, unless it has a servo."""
        return self.limits()

    def free_inertia(self) -> Array:
        """The part of the vehicle's inertia that need not turn with the body."""
        return np.zeros((3, 3))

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

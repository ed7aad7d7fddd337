"""The values that stages pass along. Their arrays are made once, and each cycle writes into them."""

import math
from dataclasses import dataclass, field

import numpy as np

from protocol.core.jit import Array


def _unknown() -> Array:
    return np.full(3, np.nan)


@dataclass(slots=True)
class Estimate:
    """What navigation knows. Vectors are in body axes unless they say otherwise; what is unknown is NaN."""

    readings: dict[str, Array]  # this cycle's trusted readings by telemetry channel, NaN where there is none
    attitude: Array
    rate: Array
    gyro_bias: Array
    uncertainty: Array  # one value: the root-sum-square attitude error that the filter expects
    time: float = 0.0
    elapsed: float = 0.0  # since the last cycle; one period unless telemetry was lost
    attitude_known: bool = False
    gyro_lost: bool = False
    stored_momentum: Array = field(default_factory=lambda: np.zeros(3))  # in CMGs and wheels
    magnetic_field: Array = field(default_factory=lambda: np.zeros(3))
    position_inertial: Array = field(default_factory=_unknown)
    velocity_inertial: Array = field(default_factory=_unknown)
    days: float = math.nan  # from J2000


class Reference:
    """Where guidance wants the vehicle. Rate and acceleration are in the reference's own axes.

    `target` is the attitude that it should end up at. The two differ while a shaped slew leads there.
    """

    def __init__(self, values: Array) -> None:
        self.values = values
        self.attitude, self.rate, self.acceleration = values[:4], values[4:7], values[7:10]
        self.target = values[10:]
        self.slewing = False
        self.coming_momentum = np.zeros(3)  # what the rotors will hold at the height of a slew that is speeding up

    def set_slew(self, slewing: bool, coming_momentum: Array | float = 0.0) -> None:
        self.slewing, self.coming_momentum[...] = slewing, coming_momentum

    def stay(self, estimate: Estimate) -> None:
        """Ask for rest, wherever the vehicle points."""
        self.attitude[...] = estimate.attitude
        self.rate[...] = self.acceleration[...] = 0.0


@dataclass(slots=True)
class Demand:
    """What the controller asks for."""

    torque: Array  # that the actuators should exert on the body
    module_torques: Array  # one row a module, for a controller that commands them itself

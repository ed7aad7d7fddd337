"""The values that stages pass along. Their arrays are made once: a cycle writes into them, and assignment copies."""

import math
import operator
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np

from protocol.core.arrays import in_place
from protocol.core.jit import Array, Table, kernel, record
from protocol.core.rotations import Quaternion
from protocol.core.vectors import ZERO, Vector, put

if TYPE_CHECKING:
    from fsw.observations import Observations

REFERENCE = record(attitude=4, rate=3, acceleration=3, target=4)  # as it lies in housekeeping
References = Annotated[Table, REFERENCE]  # one row
_UNKNOWN = math.nan, math.nan, math.nan


class Estimate:
    """What navigation knows. Vectors are in body axes unless they say otherwise; what is unknown is NaN."""

    __slots__ = (
        *("_attitude", "_rate", "_gyro_bias", "_uncertainty", "_stored_momentum", "_magnetic_field"),
        *("_position_inertial", "_velocity_inertial"),
        *("readings", "observations", "time", "elapsed", "attitude_known", "gyro_lost", "days"),
    )

    attitude = in_place("estimate.attitude")
    rate = in_place("estimate.rate")
    gyro_bias = in_place("estimate.gyro_bias")
    uncertainty = in_place("estimate.uncertainty")  # one value: the root-sum-square attitude error that is expected
    stored_momentum = in_place("estimate.stored_momentum")  # in CMGs and wheels
    magnetic_field = in_place("estimate.magnetic_field")
    position_inertial = in_place("estimate.position_inertial")
    velocity_inertial = in_place("estimate.velocity_inertial")
    observations: "Observations"

    def __init__(
        self,
        readings: Mapping[str, Array],
        attitude: Array,
        rate: Array,
        gyro_bias: Array,
        uncertainty: Array,
        time: float = 0.0,
        elapsed: float = 0.0,
        attitude_known: bool = False,
        gyro_lost: bool = False,
        stored_momentum: Vector = ZERO,
        magnetic_field: Vector = ZERO,
        position_inertial: Vector = _UNKNOWN,
        velocity_inertial: Vector = _UNKNOWN,
        days: float = math.nan,
    ) -> None:
        self.readings = readings  # this cycle's trusted readings by telemetry channel, NaN where there is none
        self._attitude, self._rate, self._gyro_bias, self._uncertainty = attitude, rate, gyro_bias, uncertainty
        self._stored_momentum, self._magnetic_field = np.array([stored_momentum, magnetic_field], float)
        self._position_inertial, self._velocity_inertial = np.array([position_inertial, velocity_inertial], float)
        self.time, self.attitude_known, self.gyro_lost = time, attitude_known, gyro_lost
        self.elapsed = elapsed  # since the last cycle; one period unless telemetry was lost
        self.days = days  # from J2000


class Reference:
    """Where guidance wants the vehicle. Rate and acceleration are in the reference's own axes.

    `target` is the attitude that it should end up at. The two differ while a shaped slew leads there.
    """

    values = in_place("reference.values")  # all four
    attitude = in_place("reference.attitude")
    rate = in_place("reference.rate")
    acceleration = in_place("reference.acceleration")
    target = in_place("reference.target")
    coming_momentum = in_place("reference.coming_momentum")  # what the rotors will hold at the height of a slew

    def __init__(self, values: Array) -> None:
        self._values, self._table = values, values.view(REFERENCE)
        self._attitude, self._rate, self._acceleration, self._target = (
            self._table[n][0] for n in REFERENCE.names or ()
        )
        self._coming_momentum = np.zeros(3)
        self.slewing = False

    table = property(operator.attrgetter("_table"))  # the same memory, for kernels

    def set_slew(self, slewing: bool, coming_momentum: Array | float = 0.0) -> None:
        self.slewing, self._coming_momentum[...] = slewing, coming_momentum

    def stay(self, estimate: Estimate) -> None:
        """Ask for rest, wherever the vehicle points."""
        self._attitude[...] = estimate.attitude
        self._rate[...] = self._acceleration[...] = 0.0


class Demand:
    """What the controller asks for."""

    __slots__ = ("_module_torques", "_torque")

    torque = in_place("demand.torque")  # that the actuators should exert on the body
    module_torques = in_place("demand.module_torques")  # one row a module, for a controller that commands them itself

    def __init__(self, torque: Array, module_torques: Array) -> None:
        self._torque, self._module_torques = torque, module_torques


@kernel
def put_reference(
    reference: References, attitude: Quaternion, rate: Vector, acceleration: Vector, target: Quaternion
) -> None:
    row = reference[0]
    put(row.attitude, attitude)
    put(row.rate, rate)
    put(row.acceleration, acceleration)
    put(row.target, target)

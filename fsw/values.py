"""The values that stages pass along. Their arrays are made once: a cycle writes into them, and assignment copies."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np

from protocol.core.arrays import InPlace
from protocol.core.astro.frames import UNTURNED
from protocol.core.jit import Array, Table, kernel, record
from protocol.core.rotations import Quaternion
from protocol.core.vectors import ZERO, Vector, put

REFERENCE = record(attitude=4, rate=3, acceleration=3, target=4)  # as it lies in housekeeping
References = Annotated[Table, REFERENCE]  # one row
_UNKNOWN = math.nan, math.nan, math.nan


class Estimate(InPlace):
    """What navigation knows. Vectors are in body axes unless they say otherwise; what is unknown is NaN."""

    attitude: Array
    rate: Array
    gyro_bias: Array
    uncertainty: Array  # one value: the root-sum-square attitude error that is expected
    stored_momentum: Array  # in CMGs and wheels
    magnetic_field: Array
    position_inertial: Array
    velocity_inertial: Array
    arrays = frozenset(
        {
            "attitude",
            "rate",
            "gyro_bias",
            "uncertainty",
            "stored_momentum",
            "magnetic_field",
            "position_inertial",
            "velocity_inertial",
        }
    )
    observations: Any  # the same `Observations` that each stage has as `self.observations`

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
        self.attitude, self.rate, self.gyro_bias, self.uncertainty = attitude, rate, gyro_bias, uncertainty
        self.stored_momentum, self.magnetic_field = np.array([stored_momentum, magnetic_field], float)
        self.position_inertial, self.velocity_inertial = np.array([position_inertial, velocity_inertial], float)
        self.time, self.attitude_known, self.gyro_lost = time, attitude_known, gyro_lost
        self.elapsed = elapsed  # since the last cycle; one period unless telemetry was lost
        self.restarts = 0  # of navigation, at each of which the attitude may jump
        self.days = days  # from J2000
        self.frame = UNTURNED  # from TEME to inertial axes

    @contextlib.contextmanager
    def earlier_by(self, seconds: float) -> Iterator[None]:
        """For a moment, the position is the one at which a late sample was taken."""
        now = self.position_inertial.copy()
        self.position_inertial -= seconds * self.velocity_inertial
        try:
            yield
        finally:
            self.position_inertial = now


class Reference(InPlace):
    """Where guidance wants the vehicle. Rate and acceleration are in the reference's own axes.

    `target` is the attitude that it should end up at. The two differ while a shaped slew leads there.
    """

    values: Array  # all four
    table: Table  # the same memory, for kernels
    attitude: Array
    rate: Array
    acceleration: Array
    target: Array
    coming_momentum: Array  # what the rotors will hold at the height of a slew
    axis: Array  # the body axis whose direction matters most
    arrays = frozenset({"values", "table", "attitude", "rate", "acceleration", "target", "coming_momentum", "axis"})

    def __init__(self, values: Array) -> None:
        self.values, self.table = values, values.view(REFERENCE)
        self.attitude, self.rate, self.acceleration, self.target = (self.table[n][0] for n in REFERENCE.names or ())
        self.coming_momentum = np.zeros(3)
        self.axis = np.array([0.0, 0.0, 1.0])
        self.slewing = False
        self.sun_spin = math.nan  # the rate that is asked for about `axis`, if that is to face the Sun

    def clear(self) -> None:
        """For a new mode or target. A mode without guidance has no reference."""
        self.values[...], self.axis[...], self.sun_spin = np.nan, (0.0, 0.0, 1.0), math.nan
        self.set_slew(False)

    def set_slew(self, slewing: bool, coming_momentum: Array | float = 0.0) -> None:
        self.slewing, self.coming_momentum[...] = slewing, coming_momentum

    def stay(self, estimate: Estimate) -> None:
        """Ask for rest, wherever the vehicle points."""
        self.attitude[...] = estimate.attitude
        self.rate[...] = self.acceleration[...] = 0.0


class Demand(InPlace):
    """What the controller asks for."""

    torque: Array  # that the actuators should exert on the body
    module_torques: Array  # one row a module, for a controller that commands them itself
    arrays = frozenset({"torque", "module_torques"})

    def __init__(self, torque: Array, module_torques: Array) -> None:
        self.torque, self.module_torques = torque, module_torques

    def __setattr__(self, name: str, value: object) -> None:
        if name not in self.arrays:  # or a slip of the pen would demand nothing, in silence
            raise AttributeError(f"a demand has torque and module_torques, but no {name}")
        super().__setattr__(name, value)


@kernel
def put_reference(
    reference: References, attitude: Quaternion, rate: Vector, acceleration: Vector, target: Quaternion
) -> None:
    row = reference[0]
    put(row.attitude, attitude)
    put(row.rate, rate)
    put(row.acceleration, acceleration)
    put(row.target, target)

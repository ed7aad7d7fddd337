"""The spacecraft as designed: `[spacecraft]`, which both the plant and the flight software are told."""

import math
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from protocol.core.jit import Array
from protocol.core.settings import (
    UNIT_LENGTH_TOLERANCE,
    Attitude,
    Axis,
    EachNonNegative,
    EachPositive,
    Inertia,
    NonNegative,
    Settings,
    Triple,
    key,
    one_each,
)
from protocol.core.units import RPM

MAX_DEVICES = 64  # of each kind


class DeviceArray(Settings):
    """Any number of devices of one kind. The list named by `counted_by` has one entry for each."""

    counted_by: ClassVar[str]

    @property
    def count(self) -> int:
        return len(getattr(self, self.counted_by))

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


class Cmgs(DeviceArray):
    """Single-gimbal control moment gyros. The spin axis at gimbal angle d is cos(d) s + sin(d) (g x s)."""

    counted_by = "gimbal_axes"

    gimbal_axes: list[Axis] = key([], "", "Gimbal axis g of each CMG, in body axes.")
    spin_axes: list[Axis] = key([], "", "Spin axis s of each CMG at zero gimbal angle.")
    pyramid_skew: float | None = key(None, "rad", "In place of the axes: four CMGs in a pyramid of this skew.")
    momentum: EachPositive = key(..., "N m s", "Momentum of a rotor at its nominal speed.")
    max_rate: EachPositive = key(..., "rad/s", "Gimbal rate limit.")
    max_acceleration: EachPositive | None = key(None, "rad/s^2", "Gimbal acceleration limit.")
    servo_lag: EachNonNegative = key(0.0, "s", "Time constant of the gimbal rate servo.")
    gimbal_inertia: EachNonNegative = key(0.0, "kg m^2", "For the energy index only; the dynamics neglect it.")
    rotor_speed: EachPositive = key(6000 * RPM, "rad/s", "Nominal rotor speed.")
    rotor_lag: EachPositive = key(10.0, "s", "Time constant with which a faulty rotor changes speed.")

    @property
    def count(self) -> int:
        return len(self.gimbal_axes) if self.pyramid_skew is None else 4

    def frames(self) -> tuple[Array, Array]:
        """Each CMG's spin axis and transverse axis, g x s, at zero gimbal angle."""
        gimbal, spin = np.reshape(self.gimbal_axes, (-1, 3)), np.reshape(self.spin_axes, (-1, 3))
        if self.pyramid_skew is not None:
            s, c = math.sin(self.pyramid_skew), math.cos(self.pyramid_skew)
            gimbal = np.array([[s, 0, c], [0, s, c], [-s, 0, c], [0, -s, c]])
            spin = np.array([[0.0, 1, 0], [-1, 0, 0], [0, -1, 0], [1, 0, 0]])
        transverse = np.cross(gimbal, spin)
        transverse /= np.linalg.norm(transverse, axis=1, keepdims=True)
        return np.cross(transverse, gimbal), transverse

    @model_validator(mode="after")
    def _geometry(self) -> Self:
        if self.pyramid_skew is not None and (self.gimbal_axes or self.spin_axes):
            raise ValueError("give either pyramid_skew or gimbal_axes and spin_axes, not both")
        if self.pyramid_skew is None and "gimbal_axes" not in self.model_fields_set:
            raise ValueError("give gimbal_axes and spin_axes, or pyramid_skew_deg")
        one_each(self.spin_axes, len(self.gimbal_axes), "spin_axes")
        for number, (gimbal, spin) in enumerate(zip(self.gimbal_axes, self.spin_axes, strict=True), 1):
            if abs(np.dot(gimbal, spin)) > UNIT_LENGTH_TOLERANCE:
                raise ValueError(f"the spin axis of CMG {number} is not perpendicular to its gimbal axis")
        return self


class Wheels(DeviceArray):
    """Reaction wheels. A command is the motor torque on the rotor; speed is relative to the body."""

    counted_by = "axes"

    axes: list[Axis] = key(..., "", "Spin axis of each wheel, in body axes.")
    inertia: EachPositive = key(..., "kg m^2", "Spin inertia of a rotor.")
    max_torque: EachPositive = key(..., "N m", "Motor torque limit.")
    max_speed: EachPositive | None = key(None, "rad/s", "Speed that the motor will not drive past.")
    coulomb_friction: EachNonNegative = key(0.0, "N m", "Dry friction torque.")
    viscous_friction: EachNonNegative = key(0.0, "N m s", "Friction torque for each rad/s.")


class Magnetorquers(DeviceArray):
    """Coils. A command is the dipole along the coil's axis."""

    counted_by = "axes"

    axes: list[Axis] = key(..., "", "Axis of each coil, in body axes.")
    max_dipole: EachPositive = key(..., "A m^2", "Dipole limit.")
    one_way: bool = key(False, "", "Whether the coils carry current in one direction only.")


class Thrusters(DeviceArray):
    """Thrusters, as torque sources. A command is the mean torque over the tick, from zero up."""

    counted_by = "torque_axes"

    torque_axes: list[Axis] = key(..., "", "Direction of each thruster's torque, in body axes.")
    max_torque: EachPositive = key(..., "N m", "Torque with the valve fully open.")
    min_impulse: EachNonNegative = key(0.0, "N m s", "Smallest pulse of an on/off valve; zero is continuous.")
    lever_arm: EachPositive = key(1.0, "m", "Torque over thrust, for the propellant count.")
    specific_impulse: EachPositive = key(70.0, "s", "For the propellant count.")


class Modules(DeviceArray):
    """Cellular modules. Each has a gyro, an attitude sensor and three-axis torque, all in its own axes."""

    counted_by = "mounts"

    mounts: list[Attitude] = key(..., "", "Quaternion of each module, from module axes to body axes.")
    max_torque: EachPositive = key(..., "N m", "Torque limit on each module axis.")


class Spacecraft(Settings):
    """The body and its actuators."""

    inertia: Inertia = key(..., "kg m^2", "Whole vehicle, rotors locked: a 3 by 3 tensor, or its diagonal.")
    cmgs: Cmgs = key(lambda: Cmgs(gimbal_axes=[], momentum=1.0, max_rate=1.0), "", "")
    wheels: Wheels = key(lambda: Wheels(axes=[], inertia=1.0, max_torque=1.0), "", "")
    magnetorquers: Magnetorquers = key(lambda: Magnetorquers(axes=[], max_dipole=1.0), "", "")
    thrusters: Thrusters = key(lambda: Thrusters(torque_axes=[], max_torque=1.0), "", "")
    modules: Modules = key(lambda: Modules(mounts=[], max_torque=1.0), "", "")
    residual_dipole: Triple = key([0.0, 0.0, 0.0], "A m^2", "The vehicle's own magnetic moment.")
    area: NonNegative = key(0.0, "m^2", "Cross-section for drag and solar pressure, the same from every side.")
    centre_of_pressure: Triple = key([0.0, 0.0, 0.0], "m", "Measured from the centre of mass.")
    drag_coefficient: NonNegative = key(2.2, "", "Drag over dynamic pressure and area.")
    reflectivity: float = key(0.3, "", "Solar force is (1 + reflectivity) times that on black.", ge=0, le=1)

    def check_wheels_fit(self, inertia: Array) -> None:
        """The tensor includes the wheels' spin inertia, so something must be left without it."""
        axes = np.reshape(self.wheels.axes, (-1, 3))
        if np.linalg.eigvalsh(inertia - (axes.T * self.wheels.inertia) @ axes)[0] <= 0:
            raise ValueError("the wheels' inertia exceeds the vehicle's inertia, which must include it")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_wheels_fit(np.array(self.inertia))
        return self

"""Reaction wheels, with the tachometer on each."""

from typing import Any

import numpy as np

from protocol.core.jit import Array
from protocol.core.layout import Channel
from protocol.core.settings import Axis, EachNonNegative, EachPositive, key
from protocol.devices.kind import ActuatorKind, SensorKind, kinds
from protocol.devices.sheets import DeviceArray, RateSensor


class Wheels(DeviceArray):
    """Reaction wheels. A command is the motor torque on the rotor; speed is relative to the body."""

    counted_by = "axes"

    axes: list[Axis] = key(..., "", "Spin axis of each wheel, in body axes.")
    inertia: EachPositive = key(..., "kg m^2", "Spin inertia of a rotor.")
    max_torque: EachPositive = key(..., "N m", "Motor torque limit.")
    max_speed: EachPositive | None = key(None, "rad/s", "Speed that the motor will not drive past.")
    coulomb_friction: EachNonNegative = key(0.0, "N m", "Dry friction torque.")
    viscous_friction: EachNonNegative = key(0.0, "N m s", "Friction torque for each rad/s.")

    def limits(self) -> tuple[Any, Any]:
        return np.negative(self.max_torque), self.max_torque

    def check_fits(self, inertia: Array) -> None:
        """The tensor includes the wheels' spin inertia, so something must be left without it."""
        axes = np.reshape(self.axes, (-1, 3))
        if np.linalg.eigvalsh(inertia - (axes.T * self.inertia) @ axes)[0] <= 0:
            raise ValueError("the wheels' inertia exceeds the vehicle's inertia, which must include it")


WHEEL = kinds.add(
    ActuatorKind(
        "wheel", Wheels, Channel("wheel_torque", "N m"), slot=1, absent={"axes": [], "inertia": 1.0, "max_torque": 1.0}
    )
)
WHEEL_TACHOMETER = kinds.add(
    SensorKind(
        "wheel_tachometer",
        RateSensor,
        [Channel("wheel_speed", "rad/s")],
        carrier=WHEEL,
        place=4,
        about="One on each wheel.",
    )
)

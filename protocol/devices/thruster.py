"""Thrusters."""

from typing import Any

from protocol.core.layout import Channel
from protocol.core.settings import Axis, EachNonNegative, EachPositive, key
from protocol.devices.kind import ActuatorKind, kinds
from protocol.devices.sheets import DeviceArray


class Thrusters(DeviceArray):
    """Thrusters, as torque sources. A command is the mean torque over the tick, from zero up."""

    counted_by = "torque_axes"

    torque_axes: list[Axis] = key(..., "", "Direction of each thruster's torque, in body axes.")
    max_torque: EachPositive = key(..., "N m", "Torque with the valve fully open.")
    min_impulse: EachNonNegative = key(0.0, "N m s", "Smallest pulse of an on/off valve; zero is continuous.")
    lever_arm: EachPositive = key(1.0, "m", "Torque over thrust, for the propellant count.")
    specific_impulse: EachPositive = key(70.0, "s", "For the propellant count.")

    def limits(self) -> tuple[Any, Any]:
        return 0.0, self.max_torque


THRUSTER = kinds.add(
    ActuatorKind(
        "thruster",
        Thrusters,
        Channel("thruster", "N m"),
        slot=3,
        script_key="thruster_torques",
        absent={"torque_axes": [], "max_torque": 1.0},
        unloads=True,
    )
)

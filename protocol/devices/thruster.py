"""Thrusters."""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from protocol.core.jit import Array
from protocol.core.layout import Channel
from protocol.core.settings import Axis, EachNonNegative, EachPositive, Triple, key
from protocol.devices.kind import ActuatorKind, Variant, kinds
from protocol.devices.sheets import DeviceArray

_BY_FORCE, _BY_TORQUE = {"positions", "directions", "max_thrust"}, {"torque_axes", "max_torque"}


class Thrusters(DeviceArray):
    """Give `positions`, `directions` and `max_thrust`, or else `torque_axes` and `max_torque` for pure torque sources.
    A command is the tick's mean from zero up, in the unit of the limit."""

    positions: list[Triple] | None = key(None, "m", "Of each nozzle, from the centre of mass in body axes.")
    directions: list[Axis] | None = key(None, "", "Of each one's force on the vehicle, in body axes.")
    max_thrust: EachPositive | None = key(None, "N", "Thrust with the valve fully open.")
    torque_axes: list[Axis] | None = key(None, "", "Direction of each thruster's torque, in body axes.")
    max_torque: EachPositive | None = key(None, "N m", "Torque with the valve fully open.")
    min_impulse: EachNonNegative = key(
        0.0, "N m s", "Smallest pulse of an on/off valve, in N s with `max_thrust`; zero is continuous."
    )
    lever_arm: EachPositive = key(1.0, "m", "Torque over thrust, for the propellant count of torque sources.")
    specific_impulse: EachPositive = key(70.0, "s", "For the propellant count.")

    @property
    def count(self) -> int:
        return len(self.directions or self.torque_axes or ())

    @property
    def variant(self) -> str:
        return "force" if self.directions else ""

    def limits(self) -> tuple[Any, Any]:
        return 0.0, self.max_thrust or self.max_torque

    def torques(self, directions: Any = None) -> Array:
        """For one unit of each command, with the described directions or others."""
        described = self.directions or self.torque_axes or []
        directions = np.reshape(described if directions is None else directions, (-1, 3))
        return np.cross(self.positions, directions) if self.positions else directions

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        given = {name for name in (*_BY_FORCE, *_BY_TORQUE) if getattr(self, name) is not None}
        if given not in (_BY_FORCE, _BY_TORQUE) or self.directions == []:
            raise ValueError("give either positions, directions and max_thrust, or torque_axes and max_torque")
        if self.directions and self.lever_arm != 1.0:
            raise ValueError("lever_arm is only for thrusters that have no positions")
        return self


THRUSTER = kinds.add(
    ActuatorKind(
        "thruster",
        Thrusters,
        Channel("thruster", "N m"),
        slot=3,
        script_key="thruster_torques",
        variants={"force": Variant(Channel("thruster", "N"), slot=14, script_key="thruster_forces")},
        absent={"torque_axes": [], "max_torque": 1.0},
        unloads=True,
    )
)

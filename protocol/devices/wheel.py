"""Reaction wheels, with the tachometer on each."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import PrivateAttr, model_serializer, model_validator

from protocol.core.jit import Array
from protocol.core.layout import Channel
from protocol.core.settings import Axis, EachNonNegative, EachPositive, Triple, key, or_infinite
from protocol.core.units import RPM
from protocol.devices.kind import ActuatorKind, SensorKind, Variant, kinds
from protocol.devices.sheets import DeviceArray, RateSensor

_ROUNDING = 0.05  # by which the figures of a data sheet may disagree


class Wheels(DeviceArray):
    """Reaction wheels. Torque is the motor's on the rotor, and speed is relative to the body."""

    counted_by = "axes"

    axes: list[Axis] = key(..., "", "Spin axis of each wheel, in body axes.")
    inertia: EachPositive | None = key(
        None, "kg m^2", "Spin inertia of a rotor; or give `max_momentum` and `max_speed`."
    )
    max_momentum: EachPositive | None = key(None, "N m s", "Momentum capacity, which it holds at `max_speed`.")
    max_torque: EachPositive = key(..., "N m", "Motor torque limit.")
    max_speed: EachPositive | None = key(None, "rad/s", "Speed that the motor will not drive past.")
    coulomb_friction: EachNonNegative = key(0.0, "N m", "Dry friction torque.")
    viscous_friction: EachNonNegative = key(0.0, "N m s", "Friction torque for each rad/s.")
    command: Literal["torque", "speed"] = key("torque", "", "What the drive electronics take.")
    servo_lag: EachNonNegative = key(0.0, "s", "Time constant of the speed servo, within the torque limit.")
    static_imbalance: EachNonNegative = key(0.0, "kg m", "Mass of a rotor times its offset from the axis.")
    dynamic_imbalance: EachNonNegative = key(0.0, "kg m^2", "Product of inertia of a rotor.")
    positions: list[Triple] | None = key(None, "m", "From the centre of mass in body axes, for static imbalance.")
    imbalance_directions: list[Axis] | None = key(None, "", "At time 0, square to each axis; by default any.")

    _derived: str = PrivateAttr("")  # which of inertia and max_speed follows from the capacity

    @property
    def variant(self) -> str:
        return "speed" if self.command == "speed" else ""

    def command_limits(self) -> tuple[Any, Any]:
        top = or_infinite(self.max_speed)
        return (np.negative(top), top) if self.variant else self.limits()

    def limits(self) -> tuple[Any, Any]:
        return np.negative(self.max_torque), self.max_torque

    def free_inertia(self) -> Array:
        axes = np.reshape(self.axes, (-1, 3))
        return (axes.T * self.inertia) @ axes

    @model_validator(mode="after")
    def _by_capacity(self) -> Self:
        if self.max_momentum and self.inertia and self.max_speed:
            held = np.multiply(self.inertia, self.max_speed)
            if np.abs(held / self.max_momentum - 1).max() > _ROUNDING:
                raise ValueError(f"inertia times max_speed is {np.max(held):.4g} N m s, which is not max_momentum")
        elif self.max_momentum and (given := self.inertia or self.max_speed):
            self._derived = "max_speed" if self.inertia else "inertia"
            self.__dict__[self._derived] = np.divide(self.max_momentum, given).tolist()
        if self.inertia is None:
            raise ValueError("give inertia, or max_momentum with max_speed")
        return self

    @model_validator(mode="after")
    def _has_what_it_needs(self) -> Self:
        if np.any(self.servo_lag) and not self.variant:
            raise ValueError('servo_lag needs command = "speed"')
        if np.any(self.static_imbalance) and self.positions is None:
            raise ValueError("static_imbalance needs the wheels' positions")
        if self.imbalance_directions and np.abs(np.vecdot(self.axes, self.imbalance_directions)).max() > 0.01:
            raise ValueError("each of imbalance_directions must be square to its wheel's axis")
        return self

    @model_serializer(mode="wrap")
    def _as_given(self, written: Any) -> dict[str, Any]:
        """So that a study may change the capacity, and what follows from it changes too."""
        return {name: value for name, value in written(self).items() if name != self._derived}


WHEEL = kinds.add(
    ActuatorKind(
        "wheel",
        Wheels,
        Channel("wheel_torque", "N m"),
        slot=1,
        absent={"axes": [], "inertia": 1.0, "max_torque": 1.0},
        variants={"speed": Variant(Channel("wheel_speed", "rad/s"), slot=13, script_key="wheel_speeds", servoed=True)},
    )
)
WHEEL_TACHOMETER = kinds.add(
    SensorKind(
        "wheel_tachometer",
        RateSensor,
        [Channel("wheel_speed", "rad/s")],
        carrier=WHEEL,
        place=4,
        gross_error=100 * RPM,
        about="One on each wheel.",
    )
)

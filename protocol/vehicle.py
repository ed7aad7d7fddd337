"""The vehicle's nominal description, and the layout of the messages that follows from it."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from protocol.core.jit import Array
from protocol.core.layout import WXYZ, XYZ, Channel, Layout, numbered
from protocol.core.settings import Settings, key, unknown
from protocol.sensors import Magnetometer, Sensors
from protocol.spacecraft import Spacecraft

# What a command sets on each kind of actuator, in the order of the command.
COMMANDED = {
    "gimbal": ("gimbal_rate", "rad/s"),
    "wheel": ("wheel_torque", "N m"),
    "magnetorquer": ("dipole", "A m^2"),
    "thruster": ("thruster", "N m"),
    "module": ("module_torque", "N m"),
}
SINGLE_SENSORS = ("star_tracker", "gyro", "magnetometer", "sun_sensor", "gnss")
DEVICES = (
    *COMMANDED,
    "rotor",
    *SINGLE_SENSORS,
    *("gimbal_encoder", "rotor_tachometer", "wheel_tachometer", "module_gyro", "module_tracker"),
)


class Form(IntEnum):
    """What kind of value a sensor reports."""

    PLAIN = 0
    ANGLE = 1  # wraps at half a turn
    DIRECTION = 2
    QUATERNION = 3


class Reading(NamedTuple):
    """One sensor's place in the telemetry. It has one validity flag."""

    device: str
    number: int
    start: int
    width: int
    form: Form
    sheet: Any  # its table in [sensors]

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.width)


class Vehicle:
    """All that flight software may know of the spacecraft, and the rate of the loop."""

    def __init__(self, spacecraft: Spacecraft, sensors: Sensors, rate_hz: float) -> None:
        if sensors.magnetometer is None and spacecraft.magnetorquers.count:
            sensors = sensors.model_copy(update={"magnetometer": Magnetometer()})
        self.spacecraft, self.sensors, self.rate_hz = spacecraft, sensors, rate_hz
        self.period = 1 / rate_hz
        self.slack = self.period * 1e-6  # s; so that round-off in a scheduled time does not cost a tick
        self.inertia: Array = np.array(spacecraft.inertia)
        cmgs, wheels, modules = spacecraft.cmgs.count, spacecraft.wheels.count, spacecraft.modules.count
        self.counts = {
            "gimbal": cmgs,
            "rotor": cmgs,
            "wheel": wheels,
            "magnetorquer": spacecraft.magnetorquers.count,
            "thruster": spacecraft.thrusters.count,
            "module": modules,
            "gimbal_encoder": cmgs,
            "rotor_tachometer": cmgs,
            "wheel_tachometer": wheels,
            "module_gyro": modules,
            "module_tracker": modules,
        }
        for name in SINGLE_SENSORS:
            self.counts[name] = int(getattr(getattr(sensors, name), "fitted", False))
        self.readings: list[Reading] = []
        self.telemetry = self._telemetry()
        self.command = Layout(self.for_each_actuator("{quantity}_command"))
        self.housekeeping = self._housekeeping()

    def time_ns(self, tick: int) -> int:
        return round(tick * 1e9 / self.rate_hz)

    def limits(self, device: str) -> Array:
        """The largest command of each actuator of one kind."""
        craft = self.spacecraft
        limit = {
            "gimbal": craft.cmgs.max_rate,
            "wheel": craft.wheels.max_torque,
            "magnetorquer": craft.magnetorquers.max_dipole,
            "thruster": craft.thrusters.max_torque,
            "module": craft.modules.max_torque,
        }[device]
        return np.repeat(np.broadcast_to(limit, self.counts[device]), 3 if device == "module" else 1)

    def require(self, device: str, who: str, at_least: int = 1) -> None:
        if self.counts[device] < at_least:
            needed = f"at least {at_least} of device '{device}'" if at_least > 1 else f"a {device}"
            raise ValueError(f"{who} needs {needed}, but the vehicle has {self.counts[device] or 'none'}")

    def check_device(self, device: str, number: int | None) -> None:
        """Refuse a device that the vehicle lacks. The number may be left out where there is only one."""
        count = self.counts[device]
        if not count:
            raise ValueError(f"the vehicle has no {device}")
        if number is None and count > 1:
            raise ValueError(f"give the number of the {device}, from 1 to {count}")
        if number is not None and not 1 <= number <= count:
            raise ValueError(f"the vehicle has no {device} {number}; it has {count}, numbered from 1")

    def for_each_actuator(self, pattern: str, unit: str | None = None) -> list[Channel]:
        """One channel for each kind of actuator, in the order of the command."""
        return [
            Channel(
                pattern.format(device=device, quantity=quantity),
                command_unit if unit is None else unit,
                numbered(self.counts[device], XYZ if device == "module" else ("",)),
            )
            for device, (quantity, command_unit) in COMMANDED.items()
        ]

    def _telemetry(self) -> Layout:
        channels: list[Channel] = []

        def sensor(device: str, form: Form, *parts: tuple[str, str, Sequence[str]]) -> None:
            count, width = self.counts[device], sum(len(axes) for _, _, axes in parts)
            start = sum(len(channel.labels) for channel in channels)
            sheet = getattr(self.sensors, device)
            self.readings += [Reading(device, i + 1, start + i * width, width, form, sheet) for i in range(count)]
            for name, unit, axes in parts:
                labels = list(axes) * count if device in SINGLE_SENSORS else numbered(count, axes)
                channels.append(Channel(f"measured_{name}", unit, labels))

        sensor("star_tracker", Form.QUATERNION, ("attitude", "", WXYZ))
        sensor("gyro", Form.PLAIN, ("body_rate", "rad/s", XYZ))
        sensor("gimbal_encoder", Form.ANGLE, ("gimbal_angle", "rad", [""]))
        sensor("rotor_tachometer", Form.PLAIN, ("rotor_speed", "rad/s", [""]))
        sensor("wheel_tachometer", Form.PLAIN, ("wheel_speed", "rad/s", [""]))
        sensor("magnetometer", Form.PLAIN, ("magnetic_field", "T", XYZ))
        sensor("sun_sensor", Form.DIRECTION, ("sun_direction", "", XYZ))
        fix = ("position", "m", XYZ), ("velocity", "m/s", XYZ), ("day", "d", [""]), ("second", "s", [""])
        sensor("gnss", Form.PLAIN, *fix)
        sensor("module_gyro", Form.PLAIN, ("module_rate", "rad/s", XYZ))
        sensor("module_tracker", Form.QUATERNION, ("module_attitude", "", WXYZ))
        return Layout(channels)

    def _housekeeping(self) -> Layout:
        dumps = XYZ if self.counts["magnetorquer"] or self.counts["thruster"] else ()
        return Layout(
            [
                Channel("mode"),
                Channel("estimated_attitude", "", WXYZ),
                Channel("estimated_body_rate", "rad/s", XYZ),
                Channel("estimated_gyro_bias", "rad/s", XYZ),
                Channel("attitude_uncertainty", "rad"),
                Channel("reference_attitude", "", WXYZ),
                Channel("reference_body_rate", "rad/s", XYZ),
                Channel("reference_acceleration", "rad/s^2", XYZ),
                Channel("target_attitude", "", WXYZ),
                Channel("torque_demand", "N m", XYZ),
                Channel("steering_residual", "N m"),
                Channel("dumping_demand", "N m", ("",) if dumps else ()),
                Channel("dumping_residual", "N m", ("",) if dumps else ()),
                Channel("estimated_gimbal_angle", "rad", numbered(self.counts["gimbal"])),
                *self.for_each_actuator("{quantity}_request"),
                *self.for_each_actuator("estimated_{device}_effectiveness", ""),
                *self.for_each_actuator("estimated_{device}_bias"),
            ]
        )


class Device(Settings):
    """One device of the vehicle."""

    device: str = key(..., "", f"One of: {', '.join(DEVICES)}.")
    number: int | None = key(None, "", "Which one, from 1. Not needed where there is only one.")

    @property
    def label(self) -> str:
        return self.device if self.number is None else f"{self.device} {self.number}"

    @property
    def index(self) -> int:
        return (self.number or 1) - 1

    def check(self, vehicle: Vehicle) -> None:
        vehicle.check_device(self.device, self.number)

    @model_validator(mode="after")
    def _known(self) -> Self:
        if self.device not in DEVICES:
            raise ValueError(unknown("device", self.device, DEVICES))
        return self

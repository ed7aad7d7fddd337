"""The vehicle's nominal description, and the layout of the messages that follows from it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from protocol.core.jit import Array
from protocol.core.layout import WXYZ, XYZ, Channel, Layout, numbered
from protocol.core.settings import Settings, key, unknown
from protocol.devices.kind import ActuatorKind, Form, Kind, SensorKind, kinds, reading_order
from protocol.devices.tables import Sensors, Spacecraft

_LEAST_SLOTS = 10  # that a handshake lists, even if they are zero


class Reading(NamedTuple):
    """One sensor's place in the telemetry. It has one validity flag."""

    kind: SensorKind
    number: int
    start: int
    sheet: Any  # its table in [sensors]

    @property
    def device(self) -> str:
        return self.kind.name

    @property
    def label(self) -> str:
        return f"{self.device} {self.number}" if self.kind.carrier else self.device

    @property
    def width(self) -> int:
        return self.kind.width

    @property
    def form(self) -> Form:
        return self.kind.form

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.width)


class Bank:
    """All the actuators of one kind, and their place in the command. `low` and `high` have a limit for each value."""

    def __init__(self, kind: ActuatorKind, sheet: Any, start: int) -> None:
        self.kind, self.sheet, self.count = kind, sheet, int(sheet.count)
        self.span = slice(start, start + self.count * kind.width)
        self.labels = numbered(self.count, kind.command.labels)
        self.low, self.high = (np.repeat(np.broadcast_to(limit, self.count), kind.width) for limit in sheet.limits())

    def channel(self, pattern: str, unit: str | None = None) -> Channel:
        """One with a column for each value of the command. `pattern` may name the `{device}` and the `{quantity}`."""
        name = pattern.format(device=self.kind.name, quantity=self.kind.command.name)
        return Channel(name, self.kind.command.unit if unit is None else unit, self.labels)

    def each(self, name: str, unit: str) -> Channel:
        """A channel with a column for each device."""
        return Channel(name, unit, numbered(self.count))


class Vehicle:
    """All that flight software may know of the spacecraft, and the rate of the loop.

    `others` are devices of kinds that need not be registered, each with its sheet.
    """

    def __init__(
        self, spacecraft: Spacecraft, sensors: Sensors, rate_hz: float, others: Sequence[tuple[Kind, Any]] = ()
    ) -> None:
        self.spacecraft, self.sensors, self.rate_hz, self._others = spacecraft, sensors, rate_hz, others
        self.period = 1 / rate_hz
        self.slack = self.period * 1e-6  # s; so that round-off in a scheduled time does not cost a tick
        self.inertia: Array = np.array(spacecraft.inertia)
        self.counts: Counter[str] = Counter()  # by the name of a device
        self.banks: dict[str, Bank] = {}
        self.readings: list[Reading] = []
        self.fitted: list[tuple[Kind, Any]] = []  # each kind that it has, with its sheet

        actuators = {kind: getattr(spacecraft, kind.table, None) for kind in kinds.actuators}
        self._add_actuators(actuators | {kind: sheet for kind, sheet in others if isinstance(kind, ActuatorKind)})
        sheets = {kind: getattr(sensors, kind.name, None) for kind in kinds.sensors}
        self.telemetry = self._add_sensors(sheets | {k: sheet for k, sheet in others if isinstance(k, SensorKind)})
        self.command = Layout(self.for_each_actuator("{quantity}_command"))
        self.housekeeping = self._housekeeping()

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), (self.spacecraft, self.sensors, self.rate_hz, self._others)

    def time_ns(self, tick: int) -> int:
        return round(tick * 1e9 / self.rate_hz)

    def limits(self, device: str) -> Array:
        """The largest command of each actuator of one kind."""
        return self.banks[device].high

    def command_limits(self) -> tuple[Array, Array]:
        """The least and the most of each value of the command."""
        banks = self.banks.values()
        return np.concatenate([bank.low for bank in banks]), np.concatenate([bank.high for bank in banks])

    def slots(self) -> list[int]:
        """The counts of the handshake."""
        counts = {kind.slot: self.counts[kind.name] for kind, _ in self.fitted if kind.slot is not None}
        return [counts.get(slot, 0) for slot in range(max([_LEAST_SLOTS - 1, *counts]) + 1)]

    def labels(self) -> list[str]:
        """Every device, as a telecommand names it."""
        actuators = [(name, bank.count) for bank in self.banks.values() for name in bank.kind.devices]
        return [f"{name} {n + 1}" for name, count in actuators for n in range(count)] + [r.label for r in self.readings]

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
        return [bank.channel(pattern, unit) for bank in self.banks.values()]

    def _add_actuators(self, sheets: dict[ActuatorKind, Any]) -> None:
        start = 0
        for kind in sorted((kind for kind in sheets if sheets[kind] is not None), key=lambda kind: kind.slot):
            self.banks[kind.name] = bank = Bank(kind, sheets[kind], start)
            start = bank.span.stop
            self._count(kind, bank.sheet, bank.count, kind.devices)

    def _add_sensors(self, sheets: dict[SensorKind, Any]) -> Layout:
        channels, start, stood_in = [], 0, {kind.name for kind, _ in self._others}
        for kind in sorted(sheets, key=reading_order):
            carried = self.counts[kind.carrier.name] if kind.carrier else 0
            sheet = sheets[kind]
            if sheet is None and self.counts[kind.comes_with] and kind.name not in stood_in:
                self.sensors = self.sensors.model_copy(update={kind.name: (sheet := kind.sheet())})
            count = 0 if sheet is None else carried if kind.carrier else int(getattr(sheet, "fitted", True))
            if kind.is_plugin and not count:
                continue
            self._count(kind, sheet, count, [kind.name])
            self.readings += [Reading(kind, i + 1, start + i * kind.width, sheet) for i in range(count)]
            start += count * kind.width
            for name, unit, axes in kind.channels:
                channels.append(
                    Channel(f"measured_{name}", unit, numbered(count, axes) if kind.carrier else [*axes] * count)
                )
        return Layout(channels)

    def _count(self, kind: Kind, sheet: Any, count: int, devices: Iterable[str]) -> None:
        for device in devices:
            self.counts[device] = count
        self.fitted += [(kind, sheet)] * bool(count)

    def _housekeeping(self) -> Layout:
        dumps = any(bank.count and bank.kind.unloads for bank in self.banks.values())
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
                *(bank.each(name, unit) for bank in self.banks.values() for name, unit, _ in bank.kind.reports),
                *self.for_each_actuator("{quantity}_request"),
                *self.for_each_actuator("estimated_{device}_effectiveness", ""),
                *self.for_each_actuator("estimated_{device}_bias"),
            ]
        )


class Device(Settings):
    """One device of the vehicle."""

    device: str = key(..., "", f"One of: {', '.join(kinds.devices)}.")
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
        if self.device not in kinds.devices:
            raise ValueError(unknown("device", self.device, kinds.devices))
        return self

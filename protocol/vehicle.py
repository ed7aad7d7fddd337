"""The vehicle's nominal description, and the layout of the messages that follows from it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from protocol.core.astro.frames import Site
from protocol.core.jit import Array
from protocol.core.layout import WXYZ, XYZ, Channel, Layout, numbered
from protocol.core.settings import Settings, key, one_each
from protocol.core.spelling import unknown
from protocol.devices.kind import ActuatorKind, Form, Kind, SensorKind, Variant, kinds, reading_order
from protocol.devices.sheets import Mounted, axes_of
from protocol.devices.tables import Sensors, Spacecraft

_LEAST_SLOTS = 10  # that a handshake lists, even if they are zero


class Reading(NamedTuple):
    """One sensor's place in the telemetry. It has one validity flag."""

    kind: SensorKind
    number: int
    start: int
    sheet: Any  # its table in [sensors]
    head: int = 0  # which of that table's, from 0
    alone: bool = True  # whether it is the only one of its kind, and so needs no number

    @property
    def device(self) -> str:
        return self.kind.name

    @property
    def label(self) -> str:
        return self.device if self.alone else f"{self.device} {self.number}"

    def own(self, channel: str) -> str:
        """The name of a channel of which each sensor of its kind has one. That of the first has no number."""
        return channel if self.number == 1 else f"{channel}_{self.number}"

    @property
    def axes(self) -> Array:
        """Its own x, y and z in body axes, a row each."""
        return axes_of(self.sheet.mount) if isinstance(self.sheet, Mounted) else np.eye(3)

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
    """All the actuators of one kind, and their place in the command.

    `low` and `high` limit each value of its `quantity`, and `least` and `most` each value of its `command`. The two
    differ only if it is `servoed`.
    """

    def __init__(self, kind: ActuatorKind, sheet: Any, start: int) -> None:
        self.kind, self.sheet, self.count = kind, sheet, int(sheet.count)
        self.span = slice(start, start + self.count * kind.width)
        self.labels = numbered(self.count, kind.command.labels)
        self.way = way = kind.variants.get(sheet.variant) or Variant(kind.command, kind.slot, kind.script_key)
        self.servoed, self.quantity = way.servoed, kind.command if way.servoed else way.command
        self.command = Channel(f"{way.command.name}_command", way.command.unit, self.labels)
        self.low, self.high, self.least, self.most = (
            np.repeat(np.broadcast_to(limit, self.count), kind.width)
            for limit in (*sheet.limits(), *sheet.command_limits())
        )

    def channel(self, pattern: str, unit: str | None = None) -> Channel:
        """One with a column for each value of the command. `pattern` may name the `{device}` and the `{quantity}`."""
        name = pattern.format(device=self.kind.name, quantity=self.quantity.name)
        return Channel(name, self.quantity.unit if unit is None else unit, self.labels)

    def each(self, name: str, unit: str) -> Channel:
        """A channel with a column for each device."""
        return Channel(name, unit, numbered(self.count))


class Vehicle:
    """All that flight software may know of the spacecraft, and the rate of the loop.

    `others` are devices of kinds that need not be registered, each with its sheet.
    """

    def __init__(
        self,
        spacecraft: Spacecraft,
        sensors: Sensors,
        rate_hz: float,
        others: Sequence[tuple[Kind, Any]] = (),
        site: Site | None = None,
    ) -> None:
        self.spacecraft, self.sensors, self.rate_hz, self._others = spacecraft, sensors, rate_hz, others
        self.period, self.site = 1 / rate_hz, site or Site()
        self.slack = self.period * 1e-6  # s; so that round-off in a scheduled time does not cost a tick
        self.inertia: Array = np.array(spacecraft.inertia)
        self.counts: Counter[str] = Counter()  # by the name of a device
        self.banks: dict[str, Bank] = {}
        self.readings: list[Reading] = []
        self.fitted: list[tuple[Kind, Any]] = []  # each kind that it has, with its table

        actuators = {kind: getattr(spacecraft, kind.table, None) for kind in kinds.actuators}
        self._add_actuators(actuators | {kind: sheet for kind, sheet in others if isinstance(kind, ActuatorKind)})
        sheets = {kind: getattr(sensors, kind.table, None) for kind in kinds.sensors}
        self.telemetry = self._add_sensors(sheets | {k: sheet for k, sheet in others if isinstance(k, SensorKind)})
        self.command = Layout(bank.command for bank in self.banks.values())
        self.housekeeping = self._housekeeping()

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), (self.spacecraft, self.sensors, self.rate_hz, self._others, self.site)

    def time_ns(self, tick: int) -> int:
        return round(tick * 1e9 / self.rate_hz)

    def limits(self, device: str) -> Array:
        """The largest command of each actuator of one kind."""
        return self.banks[device].high

    def command_limits(self) -> tuple[Array, Array]:
        """The least and the most of each value of the command."""
        banks = self.banks.values()
        return np.concatenate([bank.least for bank in banks]), np.concatenate([bank.most for bank in banks])

    def carried(self, kind: SensorKind) -> list[Any]:
        """The sheet of that sensor on each of its carriers."""
        return [reading.sheet for reading in self.readings if reading.kind is kind]

    def idle_command(self) -> Array:
        """What leaves every actuator alone: zero, but NaN for a servo, which then keeps its last command."""
        return np.concatenate(
            [np.full(len(bank.labels), np.nan if bank.servoed else 0.0) for bank in self.banks.values()]
        )

    def slots(self) -> list[int]:
        """The counts of the handshake."""
        counts = {bank.way.slot: bank.count for bank in self.banks.values() if bank.count}
        counts |= {r.kind.slot: self.counts[r.device] for r in self.readings if r.kind.slot is not None}
        return [counts.get(slot, 0) for slot in range(max([_LEAST_SLOTS - 1, *counts]) + 1)]

    def devices(self) -> dict[str, tuple[str, int]]:
        """The kind and the number of every device, by its label."""
        counts = [(name, bank.count) for bank in self.banks.values() for name in bank.kind.devices]
        actuators = {f"{name} {number}": (name, number) for name, count in counts for number in range(1, count + 1)}
        return actuators | {reading.label: (reading.device, reading.number) for reading in self.readings}

    def labels(self) -> list[str]:
        """Every device, as a telecommand names it."""
        return list(self.devices())

    @property
    def can_unload(self) -> bool:
        """Whether any of its actuators serves to dump momentum."""
        return any(bank.count and bank.kind.unloads for bank in self.banks.values())

    def has_only(self, *devices: str) -> bool:
        """Whether it has each of these kinds of actuator, and no other."""
        return {name for name, bank in self.banks.items() if bank.count} == set(devices)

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
            given = sheets[kind]
            if given is None and self.counts[kind.comes_with] and kind.name not in stood_in:
                self.sensors = self.sensors.model_copy(update={kind.table: (given := kind.sheet())})
            heads = self._heads(kind, given)
            if kind.is_plugin and not heads:
                continue
            self._count(kind, given, len(heads), [kind.name])
            banked = bool(kind.carrier or kind.has_heads)
            own = [
                Reading(kind, i + 1, start + i * kind.width, sheet, head, len(heads) == 1 and not banked)
                for i, (sheet, head) in enumerate(heads)
            ]
            self.readings += own
            start += len(own) * kind.width
            if banked or not own:
                channels += [
                    Channel(f"measured_{name}", unit, numbered(len(own), axes)) for name, unit, axes in kind.channels
                ]
            else:
                channels += [
                    c._replace(name=one.own(f"measured_{c.name}"), labels=[*c.labels])
                    for one in own
                    for c in kind.channels
                ]
        return Layout(channels)

    def _heads(self, kind: SensorKind, given: Any) -> list[tuple[Any, int]]:
        """For each sensor of a kind, its table and its place in that."""
        tables = given if isinstance(given, list) else ([given] if given is not None else [])
        if kind.carrier:
            count = self.counts[kind.carrier.name]
            one_each(given, count, f"sensors.{kind.table}")
            tables = tables if isinstance(given, list) else tables * count
        return [(table, head) for table in tables if getattr(table, "fitted", True) for head in range(table.heads)]

    def _count(self, kind: Kind, sheet: Any, count: int, devices: Iterable[str]) -> None:
        for device in devices:
            self.counts[device] = count
        if count:
            self.fitted.append((kind, sheet))

    def _housekeeping(self) -> Layout:
        dumping = ("",) if self.can_unload else ()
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
                Channel("dumping_demand", "N m", dumping),
                Channel("dumping_residual", "N m", dumping),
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

    @classmethod
    def choices(cls, name: str) -> Iterable[object]:
        return kinds.devices if name == "device" else super().choices(name)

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

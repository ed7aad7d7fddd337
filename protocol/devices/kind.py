"""What a kind of device declares, and the registry from which every list of kinds is made."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

from protocol.core.layout import Channel
from protocol.core.registry import Registry
from protocol.devices.sheets import DeviceArray, Mounted, Sensor

PLUGIN_SLOTS = range(32, 64)  # of the handshake; those below are Gyrostat's


class Form(IntEnum):
    """What kind of value a sensor reports."""

    PLAIN = 0
    ANGLE = 1  # wraps at half a turn
    DIRECTION = 2
    QUATERNION = 3


_WIDTHS = {Form.ANGLE: 1, Form.DIRECTION: 3, Form.QUATERNION: 4}


class Faults(NamedTuple):
    """The faults that apply to a device."""

    types: Sequence[str]
    unit: str  # of a bias or of added noise
    axes: int = 1  # on which a bias may differ


class Variant(NamedTuple):
    """Another way to command a kind. It has a slot of its own, so that no peer can mistake one way for the other."""

    command: Channel
    slot: int
    script_key: str
    servoed: bool = False  # so that requests, faults and the response are still in the kind's own quantity


@dataclass(frozen=True, eq=False)
class ActuatorKind:
    name: str  # as faults and telecommands call one
    sheet: type[DeviceArray]
    command: Channel  # what one is commanded. It is logged as NAME_command, and its response as true_NAME
    _: KW_ONLY
    slot: int  # the place of its count in the handshake, which also orders the command
    table: str = ""  # its name in [spacecraft] and [plant]; by default its plural
    script_key: str = ""  # in [[fsw.script]]; by default the plural of its command
    absent: Mapping[str, Any] | None = None  # the table of a vehicle that has none
    parts: Mapping[str, Faults] = field(default_factory=dict)  # that can fail by themselves
    reports: Sequence[Channel] = ()  # housekeeping of its own, for each device
    variants: Mapping[str, Variant] = field(default_factory=dict)  # by the `variant` of its sheet
    unloads: bool = False  # whether it serves to dump momentum

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", self.table or f"{self.name}s")
        object.__setattr__(self, "script_key", self.script_key or f"{self.command.name}s")

    @property
    def is_plugin(self) -> bool:
        return self.slot in PLUGIN_SLOTS

    @property
    def channels(self) -> Sequence[Channel]:
        return [self.command]

    @property
    def width(self) -> int:
        return len(self.command.labels)

    @property
    def devices(self) -> dict[str, Faults]:
        return {
            self.name: Faults(("effectiveness", "bias", "stuck", "dead"), self.command.unit, self.width),
            **self.parts,
        }


@dataclass(frozen=True, eq=False)
class SensorKind:
    name: str  # as faults and telecommands call one
    sheet: type[Sensor]
    channels: Sequence[Channel]  # logged as measured_NAME. Bias, resolution and faults act on the first
    _: KW_ONLY
    slot: int | None = None  # the place of its count in the handshake; none if it has a carrier
    carrier: ActuatorKind | None = None  # each of which has one. Only for Gyrostat's own kinds
    table: str = ""  # its name in [sensors] and [plant]; by default its own
    has_heads: bool = False  # whether one table describes several, which one driver reads together
    place: int | None = None  # orders the readings; by default its slot
    form: Form = Form.PLAIN
    standard: bool = False  # whether a vehicle has one unless it says otherwise
    comes_with: str = ""  # an actuator that brings one with it
    may_be_blind: bool = False  # so that silence is no sign of a fault
    often_blind: bool = False  # so that silence is not even worth a warning
    never_repeats: bool = False  # even without noise, so that a repeat shows it to be frozen
    plotted: bool = False  # whether a report shows its readings, even if it is the only one
    plausible: float = 1e7  # no working sensor reports a longer vector, in SI
    typical: Sequence[float] = ()  # a reading for the trial before a run, if nearly zero will not do
    gross_error: float = 0.0  # the bias that a sweep gives it: plausible, but enough to matter
    about: str = ""  # for the reference, if its sheet is shared

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", self.table or self.name)
        if (self.slot is None) == (self.carrier is None):
            raise ValueError(f"{self.name} needs a slot, from {PLUGIN_SLOTS[0]} to {PLUGIN_SLOTS[-1]} for a plug-in")
        if self.width != _WIDTHS.get(self.form, self.width) or not self.width:
            raise ValueError(f"{self.name} has {self.width} values, which is no {self.form.name.lower()} reading")
        if issubclass(self.sheet, Mounted) and self.form != Form.QUATERNION and self.width != 3:
            raise ValueError(f"{self.name} has a mount, so it must report one vector or one quaternion")

    @property
    def is_plugin(self) -> bool:
        return self.slot in PLUGIN_SLOTS

    @property
    def width(self) -> int:
        return sum(len(channel.labels) for channel in self.channels)

    @property
    def axes(self) -> int:
        """How many ways its first channel can be wrong. A quaternion is wrong by a rotation."""
        return 3 if self.form == Form.QUATERNION else len(self.channels[0].labels)

    @property
    def devices(self) -> dict[str, Faults]:
        return {
            self.name: Faults(("off", "stuck", "bias", "noisy", "intermittent"), self.sheet.unit_of("noise"), self.axes)
        }


Kind = ActuatorKind | SensorKind
AnyKind = TypeVar("AnyKind", ActuatorKind, SensorKind)


class Kinds(Registry[Kind]):
    sealed = False  # once Gyrostat's own kinds are in

    def add(self, kind: AnyKind) -> AnyKind:
        """Make a kind available to scenarios. A plug-in that is loaded again replaces its own."""
        if not kind.name.isidentifier():
            raise ValueError(f"'{kind.name}' cannot name a device; use letters, digits and underscores")
        if self.sealed and not kind.is_plugin:
            raise ValueError(f"the slot of {kind.name} must be from {PLUGIN_SLOTS[0]} to {PLUGIN_SLOTS[-1]}")
        for other in self.members.values():
            replaced = other.name == kind.name and other.is_plugin
            if not replaced and (shared := _claims(kind) & _claims(other)):
                raise ValueError(f"{kind.name} cannot have {min(shared)}, which {other.name} has")
        self.put(kind.name, kind, kind.is_plugin)
        return kind

    def unit_of(self, device: str) -> str:
        """The device that this one is part of, as a tachometer is of its wheel; or else itself."""
        kind = next((kind for kind in self.members.values() if device in kind.devices), None)
        return (getattr(kind, "carrier", None) or kind).name if kind else device

    @property
    def actuators(self) -> list[ActuatorKind]:
        return sorted((k for k in self.members.values() if isinstance(k, ActuatorKind)), key=lambda kind: kind.slot)

    @property
    def sensors(self) -> list[SensorKind]:
        return sorted((k for k in self.members.values() if isinstance(k, SensorKind)), key=reading_order)

    @property
    def devices(self) -> dict[str, Faults]:
        """All that a fault or a telecommand can name."""
        every: list[Kind] = [*self.actuators, *self.sensors]
        return {name: faults for kind in every for name, faults in kind.devices.items()}


def reading_order(kind: SensorKind) -> tuple[int, bool, str]:
    return (kind.slot or 0) if kind.place is None or kind.is_plugin else kind.place, bool(kind.carrier), kind.name


def _claims(kind: Kind) -> set[str]:
    """What no two kinds may share."""
    channels = {f"the channel '{channel.name}'" for channel in kind.channels}
    slots = {f"slot {way.slot}" for way in (kind, *getattr(kind, "variants", {}).values()) if way.slot is not None}
    return {f"the name '{name}'" for name in kind.devices} | channels | slots


kinds = Kinds()

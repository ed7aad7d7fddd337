"""An interface bound to one vehicle: from telemetry and commands to the peer's messages, and back."""

from collections import Counter
from typing import Any

import numpy as np

from protocol.core.jit import Array
from protocol.core.settings import explain, located
from protocol.errors import InputError
from protocol.vehicle import Vehicle
from protocol.wire.interface.binary import Binary
from protocol.wire.interface.packets import Packet
from protocol.wire.interface.signal_table import SignalTable
from protocol.wire.interface.spec import Interface
from protocol.wire.interface.textual import Json, Text
from protocol.wire.messages import Command, Telemetry

_ENCODINGS = {"binary": Binary, "text": Text, "json": Json}


class Translator:
    """Converts between our telemetry and commands and an interface's messages, for one end of the link."""

    def __init__(
        self, table: dict[str, Any], source: str, vehicle: Vehicle, start_days: float, duration: float
    ) -> None:
        """Raises `InputError`, with the place in the file, if the interface does not suit the vehicle."""
        self.table = table
        self.source = source
        self.vehicle = vehicle
        self.signal_table = signal_table = SignalTable(vehicle, start_days, duration)
        try:
            self.spec = Interface.model_validate(table)
            self.telemetry, self.commands = (
                [
                    _ENCODINGS[m.encoding](m, f"{way}.{n}", signal_table, way == "telemetry")
                    for n, m in enumerate(messages, 1)
                ]
                for way, messages in (("telemetry", self.spec.telemetry), ("command", self.spec.command))
            )
            self.packets: list[Packet] = [*self.telemetry, *self.commands]
            uses = Counter(index for packet in self.packets for index in packet.signals["index"].tolist())
            self._fixed = {index: value for packet in self.packets for index, value in packet.fixed.items()}
            self._check({*uses, *self._fixed})
        except ValueError as error:
            raise InputError(f"{source}: " + explain(error).replace("\n", "\n  ")) from None
        self._derivations = signal_table.derivations(uses)
        inputs = {place for index in uses for place in signal_table.inputs_of(index)}
        kept = np.zeros(signal_table.layout.size, bool)
        kept[[*uses, *inputs]] = True
        for packet in self.packets:
            for element in packet.elements:  # one that is carried in two ways, or that others come from, stays whole
                element.rounds &= uses[element.index] == 1 and element.index not in inputs
        for reading in vehicle.readings:  # a reading is valid or not as a whole
            own = signal_table.span(reading)
            kept[own] = kept[own].any()
        self._uncarried = np.flatnonzero(~kept[signal_table.telemetry])
        self.reports = bool(kept[signal_table.housekeeping].any())
        self.commanded = kept[signal_table.command]
        self._in_force = np.where(self.commanded, 0.0, vehicle.idle_command())
        self._values = signal_table.values[signal_table.command]
        self._values[...] = self._in_force
        self._put_fixed()

    @property
    def ports(self) -> list[str]:
        return list(dict.fromkeys(packet.message.port for packet in self.packets))

    @property
    def command_values(self) -> Array:
        """The command's part of the signal table, which holds each value as it last came or was posted."""
        return self._values

    def unheard(self) -> list[str]:
        """The sensors whose readings the messages do not make whole."""
        values = self.signal_table.values
        kept = self.signal_table.values.copy()
        values[[index for packet in self.telemetry for index in packet.signals["index"].tolist()]] = 1.0
        found = self.take_telemetry()
        values[...] = kept
        self.signal_table.last_fix_days = np.nan
        return [reading.label for reading in self.vehicle.readings if np.isnan(found[reading.span]).any()]

    def saturations(self) -> dict[str, int]:
        """How often each column did not fit its field."""
        found: Counter[str] = Counter()
        for element in (element for packet in self.packets for element in packet.elements if element.saturated):
            found[self.signal_table.name_of(element.index)] += int(element.saturated)
        return dict(found)

    def post_telemetry(self, telemetry: Telemetry) -> None:
        """Make it ready for `write_telemetry`. What no message carries is taken out of it, for the log's sake."""
        if len(self._uncarried):
            telemetry.values[self._uncarried] = np.nan
        self.signal_table.post(
            telemetry.tick, telemetry.time_ns / 1e9, self.signal_table.telemetry.start, telemetry.values
        )
        for derive in self._derivations:
            derive(telemetry.tick)

    def write_telemetry(self, packet: Packet, telemetry: Telemetry) -> bytes:
        return packet.write(telemetry.tick, telemetry.values, self.signal_table.telemetry.start)

    def take_command(self, tick: int) -> Command:
        """The command, with each value as it last came, and the housekeeping that has come since the last call."""
        command = Command(tick, self._values.copy())
        if self.reports:
            reported = self.signal_table.values[self.signal_table.housekeeping]
            command.housekeeping = reported.copy()
            reported[...] = np.nan
        return command

    def take_telemetry(self) -> Array:
        self._put_fixed()
        return self.signal_table.take_telemetry()

    def post_command(self, command: Command, time: float) -> None:
        values = command.values if command.housekeeping is None else np.append(command.values, command.housekeeping)
        self.signal_table.post(command.tick, time, self.signal_table.command.start, values)

    def write_command(self, packet: Packet, tick: int) -> bytes:
        own = self.commands_in(packet)
        self._in_force[own] = self._values[own]
        return packet.write(tick, self._in_force, self.signal_table.command.start)

    def commands_in(self, packet: Packet) -> list[int]:
        """The places in the command of the values that a message carries."""
        span = self.signal_table.command
        return [index - span.start for index in packet.signals["index"].tolist() if span.start <= index < span.stop]

    def as_carried(self, command: Command, time: float) -> Array:
        """A command as the peer has it once this tick's messages have gone, with no line needed."""
        self.post_command(command, time)
        for packet in self.commands:
            if packet.due(command.tick) and packet.sent_at != command.tick:
                self.write_command(packet, command.tick)
        return self.commands_carried()

    def commands_carried(self) -> Array:
        """The values of the command as the peer last had them."""
        return np.nan_to_num(self._in_force)

    def _put_fixed(self) -> None:
        for index, value in self._fixed.items():
            self.signal_table.values[index] = value

    def _check(self, carried: set[int]) -> None:
        signal_table = self.signal_table
        for number, name in enumerate(self.spec.unused, 1):
            with located(f"unused.{number}"):
                channel, start = signal_table.find(name, in_telemetry=False)
                carried |= set(range(start, start + len(channel.labels)))
        if unset := [
            signal_table.layout.columns[i]
            for i in range(signal_table.command.start, signal_table.command.stop)
            if i not in carried
        ]:
            raise ValueError(f"no command message sets {', '.join(unset[:6])}; add a field, or list it in `unused`")
        for packets in (self.telemetry, self.commands):
            framings: dict[str, str] = {}
            for packet in packets:
                message = packet.message
                if framings.setdefault(message.port, message.framing) != message.framing:
                    raise ValueError(f"{packet.place}: its framing differs from that of another message on its port")
            for first, second in ((a, b) for i, b in enumerate(packets) for a in packets[:i]):
                if _look_alike(first, second):
                    raise ValueError(
                        f"{second.place}: nothing tells it from {first.place}; start each with its own bytes or text"
                    )


def _look_alike(first: Packet, second: Packet) -> bool:
    """Answers are told apart by the order of their requests."""
    one, other = first.message, second.message
    if one.port != other.port or one.encoding != other.encoding or one.when or other.when:
        return False
    if isinstance(first, Binary) and isinstance(second, Binary):
        return (
            first.marks == second.marks
            and (one.framing == "none" or first.size == second.size)
            and not (first.sums and first.size != second.size)
        )
    return _shape(first) == _shape(second)


def _shape(line: Packet) -> list[tuple[object, ...]]:
    """All that tells one line of text or of JSON from another."""
    is_json = line.message.encoding == "json"
    return [
        (field.text, field.bytes, field.constant, field.prefix, is_json and field.name, len(elements))
        for field, elements, _, _ in line.parts
    ]

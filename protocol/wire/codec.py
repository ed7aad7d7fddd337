"""Messages as msgpack arrays: `[kind, version, session, ...]`. `docs/protocol.md` specifies every field."""

import itertools
import math
from array import array
from collections.abc import Callable, Sequence
from typing import Any

import msgpack
import numpy as np

from protocol.core.jit import Array
from protocol.devices.kind import kinds
from protocol.events import Event, Severity, known_fields
from protocol.telecommands import Telecommand
from protocol.vehicle import Vehicle
from protocol.wire.messages import (
    VERSION,
    Command,
    Goodbye,
    Hello,
    Housekeeping,
    Message,
    Refusal,
    Telemetry,
    Welcome,
)

HELLO, WELCOME, REFUSAL, TELEMETRY, COMMAND, HOUSEKEEPING, GOODBYE = range(1, 8)
HOUSEKEEPING_FOLLOWS, BLIND = 1, 2  # flags of a command

# Each kind's name, and the fields after the session that cannot be left out.
_REQUIRED = {
    HELLO: ("a hello", ("sender", "period_ns", "counts")),
    WELCOME: ("a welcome", ("sender", "period_ns", "counts")),
    REFUSAL: ("a refusal", ("sender", "reason")),
    TELEMETRY: ("telemetry", ("tick", "time_ns", "valid", "readings")),
    COMMAND: ("a command", ("tick", "values")),
    HOUSEKEEPING: ("housekeeping", ("tick", "status")),
    GOODBYE: ("a goodbye", ()),
}


class BadMessageError(ValueError):
    """The bytes are not a message for this vehicle."""


class WrongVersionError(BadMessageError):
    """The peer speaks another version of the protocol."""


class Codec:
    """Writes and reads one vehicle's messages within one session."""

    def __init__(self, vehicle: Vehicle, float32: bool = False) -> None:
        self.vehicle, self.float32 = vehicle, float32
        self.period_ns = vehicle.time_ns(1)
        self.counts = vehicle.slots()
        self.session = 0
        self.start_ns = 0
        self._pack = msgpack.Packer(use_single_float=float32).pack
        self._all_valid = self._flags(range(len(vehicle.readings)))

    def mismatch(self, peer: Hello | Welcome) -> str:
        """How the peer's vehicle differs from ours, or nothing."""
        names = {kind.slot: kind.name for kind in kinds.members.values()}
        names |= {way.slot: f"{k.name} (by {how})" for k in kinds.actuators for how, way in k.variants.items()}
        there, here = _sides(HELLO if isinstance(peer, Hello) else WELCOME)
        found = [
            f"{names.get(slot, f'slot {slot}')} count {other} {there}, {ours} {here}"
            for slot, (ours, other) in enumerate(itertools.zip_longest(self.counts, peer.counts, fillvalue=0))
            if ours != other
        ]
        if abs(peer.period_ns - self.period_ns) > 1e-4 * self.period_ns:
            found.insert(0, f"rate {1e9 / max(peer.period_ns, 1):g} Hz {there}, {self.vehicle.rate_hz:g} Hz {here}")
        return "; ".join(found)

    def telemetry(self, telemetry: Telemetry) -> bytes:
        values, valid = telemetry.values.tolist(), self._all_valid
        if not math.isfinite(sum(values)):
            good = []
            for index, reading in enumerate(self.vehicle.readings):
                if math.isfinite(sum(values[reading.span])):
                    good.append(index)
                else:
                    values[reading.span] = [0] * reading.width
            valid = self._flags(good)
        fields = [TELEMETRY, VERSION, self.session, telemetry.tick, self.start_ns + telemetry.time_ns, valid, values]
        if telemetry.telecommands:
            fields.append(telemetry.telecommands)
        return self._narrowed(fields)

    def command(self, command: Command, with_housekeeping: bool = True) -> list[bytes]:
        """The command and, if it is due or there are events to tell, its housekeeping."""
        status = command.housekeeping if with_housekeeping else None
        follows = status is not None or bool(command.events)
        flags = HOUSEKEEPING_FOLLOWS if follows else 0
        if command.blind:
            flags |= BLIND
        sent = as_float32_command(command.values) if self.float32 else command.values
        messages = [self._narrowed([COMMAND, VERSION, self.session, command.tick, sent.tolist(), flags])]
        if follows:
            values = b"" if status is None else status.astype("<f4" if self.float32 else "<f8").tobytes()
            cycle_ns = round(command.cycle_time * 1e9) if command.cycle_time >= 0 else 0
            events = [_event_entry(event) for event in command.events] if command.events else ()
            fields = [HOUSEKEEPING, VERSION, self.session, command.tick, values, events, cycle_ns]
            messages.append(self._pack(fields))
        return messages

    def control(self, message: Hello | Welcome | Refusal | Goodbye) -> bytes:
        match message:
            case Hello():
                return bytes(self._pack([HELLO, VERSION, 0, *message]))
            case Welcome():
                return bytes(self._pack([WELCOME, VERSION, *message]))
            case Refusal():
                return bytes(self._pack([REFUSAL, VERSION, 0, *message]))
        return bytes(self._pack([GOODBYE, VERSION, self.session, *message]))

    def decode(self, data: bytes) -> Message | None:
        """The message, or None if it belongs to another session. Raises `BadMessageError`."""
        what = "a message"
        try:
            kind, version, session, *fields = msgpack.unpackb(data)
            if version != VERSION and kind != REFUSAL:
                raise _wrong_version(kind, version)
            if kind in (TELEMETRY, COMMAND, HOUSEKEEPING, GOODBYE) and session != self.session:
                return None
            if kind not in _REQUIRED:
                raise BadMessageError(f"unknown kind of message {kind!r:.20}")
            what, required = _REQUIRED[kind]
            if len(fields) < len(required):
                raise ValueError(f"it lacks the field '{required[len(fields)]}'")
            if kind == TELEMETRY:
                return self._read_telemetry(*fields[:5])
            if kind == COMMAND:
                return self._read_command(*fields[:3])
            if kind == HOUSEKEEPING:
                return self._read_housekeeping(*fields[:4])
            return _read_control(kind, session, fields)
        except BadMessageError:
            raise
        except (ValueError, TypeError, IndexError, OverflowError, msgpack.UnpackException) as error:
            raise BadMessageError(f"{what} is malformed: {error}") from None

    def _read_telemetry(self, tick: int, time_ns: int, valid: bytes, raw: Any, orders: Any = ()) -> Telemetry:
        values = _numbers(raw, self.vehicle.telemetry.size, "readings")
        if not math.isfinite(sum(raw)):  # NaN means "no reading" here, so mark a peer's garbage apart
            values[np.isnan(values)] = np.inf
        if valid != self._all_valid:
            if not isinstance(valid, bytes) or len(valid) != len(self._all_valid):
                raise ValueError(f"'valid' must be a bin with {len(self._all_valid)} bytes of validity flags")
            flags = int.from_bytes(valid, "little")
            for index, reading in enumerate(self.vehicle.readings):
                if not flags >> index & 1:
                    values[reading.span] = np.nan
        telecommands = _each(_telecommand, orders, "telecommands", "[id, map]") if orders else ()
        return Telemetry(_whole(tick, "tick"), _whole(time_ns, "time_ns") - self.start_ns, values, telecommands)

    def _read_command(self, tick: int, raw: Any, flags: int = 0) -> Command:
        values = _numbers(raw, self.vehicle.command.size, "values")
        if not isinstance(flags, int):
            _whole(flags, "flags")
        blind, follows = bool(flags & BLIND), bool(flags & HOUSEKEEPING_FOLLOWS)
        return Command(_whole(tick, "tick"), values, blind=blind, incomplete=follows)

    def _read_housekeeping(self, tick: int, raw: bytes, events: Any = (), cycle_ns: int = 0) -> Housekeeping:
        size, values = self.vehicle.housekeeping.size, None
        if raw and not isinstance(raw, bytes):
            raise ValueError(f"'status' must be a bin of packed floats, not {raw!r:.20}")
        if len(raw) == 8 * size:
            values = np.frombuffer(raw, "<f8")
        elif len(raw) == 4 * size:
            values = np.frombuffer(raw, "<f4").astype(float)
        elif raw:
            raise ValueError(
                f"'status' has {len(raw)} bytes, but this vehicle's {size} values take {4 * size} or {8 * size}"
            )
        if cycle_ns and not isinstance(cycle_ns, int | float):
            _whole(cycle_ns, "cycle_ns")
        told = _each(_event, events, "events", "[severity from 0 to 2, code, text, answers]")
        return Housekeeping(_whole(tick, "tick"), values, told, cycle_ns / 1e9 if cycle_ns else math.nan)

    def _flags(self, valid: Sequence[int]) -> bytes:
        return sum(1 << index for index in valid).to_bytes((len(self.vehicle.readings) + 7) // 8, "little")

    def _narrowed(self, fields: list[Any]) -> bytes:
        try:
            return self._pack(fields)
        except OverflowError:  # a value beyond float32 travels as float64, which every reader accepts
            return msgpack.packb(fields)


def as_float32_command(values: Array) -> Array:
    """Rounded toward zero, so that a command at its limit is not carried past it."""
    single = values.astype(np.float32)
    return np.where(np.abs(single) > np.abs(values), np.nextafter(single, np.float32(0)), single).astype(float)


def _sides(received: object) -> tuple[str, str]:
    """How to name the peer and ourselves, in words that are true at both ends."""
    if received == HELLO:
        return "in the flight software", "in the plant"
    return "in the plant", "in the flight software"


def _wrong_version(kind: object, version: object) -> BadMessageError:
    if kind not in (HELLO, WELCOME):
        return BadMessageError(f"a message has protocol version {version!r:.20}, not {VERSION}")
    there, here = _sides(kind)
    return WrongVersionError(f"protocol version {version!r:.20} {there}, {VERSION} {here}")


def _read_control(kind: object, session: int, fields: list[Any]) -> Message:
    if kind in (HELLO, WELCOME):
        sender, period_ns, counts, *more = fields
        counts = _each(lambda count: _whole(count, "counts"), counts, "counts", "whole numbers")
        vehicle = _whole(sender, "sender"), _whole(period_ns, "period_ns"), counts
        if kind == HELLO:
            return Hello(*vehicle, any(more[:1]))
        return Welcome(_whole(session, "session"), *vehicle, *map(_whole, more, ("start_ns", "tick_ns")))
    if kind == REFUSAL:
        return Refusal(_whole(fields[0], "sender"), str(fields[1]))
    return Goodbye(str(fields[0]) if fields else "")


def _telecommand(fields: Any) -> Telecommand:
    return Telecommand(_whole(fields[0], "id"), dict(fields[1]))


def _event_entry(event: Event) -> list[Any]:
    """An event as it travels. Its fields come last, where a reader that does not know them ignores them."""
    entry: list[Any] = [event.severity, event.code, event.text, event.answers]
    if fields := event.fields:
        entry.append(fields)
    return entry


def _event(entry: Any) -> Event:
    severity, code, text, *more = entry
    answers = _whole(more[0], "answers") if more else 0
    fields = known_fields(more[1]) if len(more) > 1 else {}
    return Event(Severity(severity), str(code), str(text), answers, **fields)


def _each(read: Callable[[Any], Any], entries: Any, field: str, form: str) -> list[Any]:
    try:
        return [read(entry) for entry in entries]
    except (ValueError, TypeError, LookupError):
        raise ValueError(f"'{field}' must be an array of {form}, not {entries!r:.60}") from None


def _whole(value: object, field: str) -> int:
    if type(value) is not int or not 0 <= value < 2**63:
        raise ValueError(f"'{field}' is {value!r:.20}, but must be a whole number from zero up, packed as an integer")
    return value


def _numbers(raw: Any, size: int, field: str) -> Array:
    if type(raw) is not list or len(raw) != size:
        found = len(raw) if type(raw) is list else "no array of"
        raise ValueError(f"'{field}' has {found} values, but this vehicle needs {size}")
    try:
        return np.asarray(array("d", raw))
    except TypeError:
        raise ValueError(f"'{field}' holds something that is not a number") from None

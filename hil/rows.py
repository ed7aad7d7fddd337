"""A run is a table with one row a tick. Logs, checks, exports and reports all read the same rows."""

import struct
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from protocol.core.layout import Channel, Layout
from protocol.event_text import fields_from_text
from protocol.events import FIELDS, Event, Severity, known_fields
from protocol.vehicle import Vehicle
from protocol.wire.messages import MODES
from sim.wiring import response_layout

Mask = NDArray[Any]  # flags or indices, which pick out rows

# These differ from one run of a scenario to the next, so exports leave them out unless asked.
TIMING = (Channel("cycle_time", "s"), Channel("lateness", "s"), Channel("round_trip", "s"), Channel("missed"))
HEAD = struct.Struct("6d")  # time, tick, and the timing
HOLD_BACK = 0.15  # s that a real-time row waits for housekeeping from a slow line
MODE_NAMES: dict[float, str] = dict(enumerate(MODES))  # by the value of the `mode` channel


class _EventTuple(NamedTuple):
    time: float
    source: str  # plant, fsw or link
    severity: Severity
    code: str
    text: str


class LoggedEvent(_EventTuple):
    """An event with its time and its source. It unpacks to those five values.

    The fields of `Event` are attributes beside them, and None where the event has none.
    """

    device: str | None = None
    number: int | None = None
    fault: str | None = None
    health: str | None = None

    @classmethod
    def of(cls, event: Event, time: float, source: str) -> "LoggedEvent":
        """Every event comes to the bench through here, so this is where one with text alone gets its fields."""
        logged = cls(time, source, event.severity, str(event.code), event.text)
        vars(logged).update(event.fields or fields_from_text(event.code, event.text))
        return logged

    @property
    def fields(self) -> dict[str, Any]:
        """The fields that it has."""
        return known_fields(vars(self))

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | dict.fromkeys(FIELDS) | self.fields

    def _replace(self, **changes: Any) -> Self:
        fields = self.fields | {name: changes.pop(name) for name in FIELDS if name in changes}
        changed = super()._replace(**changes)
        vars(changed).update(fields)
        return changed


def row_layout(vehicle: Vehicle, truth: Layout | None) -> Layout:
    """The plant's rows also hold the truth at the tick, and the response from it to the next."""
    exchanged = *vehicle.telemetry, *vehicle.command, *vehicle.housekeeping
    plant = (*truth, *response_layout(vehicle)) if truth else ()
    return Layout([Channel("time", "s"), Channel("tick"), *TIMING, *exchanged, *plant])

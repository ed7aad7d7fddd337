"""A run is a table with one row a tick. Logs, checks, exports and reports all read the same rows."""

import struct
from typing import Any, NamedTuple

from numpy.typing import NDArray

from protocol.core.layout import Channel, Layout
from protocol.events import Event, Severity
from protocol.vehicle import Vehicle
from protocol.wire.messages import MODES
from sim.wiring import response_layout

Mask = NDArray[Any]  # flags or indices, which pick out rows

# These differ from one run of a scenario to the next, so exports leave them out unless asked.
TIMING = (Channel("cycle_time", "s"), Channel("lateness", "s"), Channel("round_trip", "s"), Channel("missed"))
HEAD = struct.Struct("6d")  # time, tick, and the timing
HOLD_BACK = 0.15  # s that a real-time row waits for housekeeping from a slow line
MODE_NAMES: dict[float, str] = dict(enumerate(MODES))  # by the value of the `mode` channel


class LoggedEvent(NamedTuple):
    time: float
    source: str  # plant, fsw or link
    severity: Severity
    code: str
    text: str

    @classmethod
    def of(cls, event: Event, time: float, source: str) -> "LoggedEvent":
        return cls(time, source, event.severity, str(event.code), event.text)


def row_layout(vehicle: Vehicle, truth: Layout | None) -> Layout:
    """The plant's rows also hold the truth at the tick, and the response from it to the next."""
    exchanged = *vehicle.telemetry, *vehicle.command, *vehicle.housekeeping
    plant = (*truth, *response_layout(vehicle)) if truth else ()
    return Layout([Channel("time", "s"), Channel("tick"), *TIMING, *exchanged, *plant])

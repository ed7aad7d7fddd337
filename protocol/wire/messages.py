"""The messages that plant and flight software exchange. `protocol.wire.codec` puts them on the wire."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.events import Event
from protocol.telecommands import MODES as MODES  # housekeeping carries a position in it
from protocol.telecommands import Telecommand

VERSION = 1


@dataclass(slots=True)
class Telemetry:
    """Every input of one cycle. `values` follows `Vehicle.telemetry`; a sensor with no valid reading is NaN."""

    tick: int
    time_ns: int  # since the start of the run
    values: NDArray[np.float64]
    telecommands: Sequence[Telecommand] = ()
    blind: bool = False  # nothing arrived in time, so the cycle runs without data


@dataclass(slots=True)
class Command:
    """Every output of one cycle. `values` follows `Vehicle.command`, `housekeeping` `Vehicle.housekeeping`."""

    tick: int
    values: NDArray[np.float64]
    housekeeping: NDArray[np.float64] | None = None
    events: Sequence[Event] = ()
    cycle_time: float = float("nan")  # s; measured by the caller, since flight software has no clock
    blind: bool = False
    incomplete: bool = False  # on the wire only: this tick's housekeeping follows as its own message


@dataclass(slots=True)
class Housekeeping:
    """The optional part of a `Command`, which travels apart so that a slow line can thin it out."""

    tick: int
    values: NDArray[np.float64] | None
    events: Sequence[Event]
    cycle_time: float


class Hello(NamedTuple):
    """From the flight software, repeated until answered. `sender` tells one program from another."""

    sender: int
    period_ns: int
    counts: Sequence[int]
    float32: bool = False


class Welcome(NamedTuple):
    """The plant's answer to `Hello`. `start_ns` is what its clock read at the start of the run."""

    session: int
    sender: int
    period_ns: int
    counts: Sequence[int]
    start_ns: int = 0
    tick_ns: int = 0  # wall time between ticks; zero in lockstep


class Refusal(NamedTuple):
    """The plant's other answer to `Hello`."""

    sender: int
    reason: str


class Goodbye(NamedTuple):
    """From either side. An empty reason means that the run is complete."""

    reason: str = ""


Message = Telemetry | Command | Housekeeping | Hello | Welcome | Refusal | Goodbye

"""Flight software as the plant's loop sees it, whatever it is and however it is reached."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from fsw.flight import FlightSoftware
from hil.adapters.child_process import ChildProcess
from hil.options import Options
from hil.scenario.model import Scenario
from hil.transport.hold import CommandPart
from hil.transport.schedules import WALL_CLOCK, Clock
from protocol.events import Event
from protocol.links.base import Link
from protocol.wire.interface.translator import Translator
from protocol.wire.messages import Command, Housekeeping, Telemetry


def _ignore(*arguments: Any) -> None:
    pass


@dataclass
class RunContext:
    """What an adapter is opened for, and whom it tells of what comes apart from the commands."""

    scenario: Scenario
    options: Options
    on_event: Callable[[Event], None] = _ignore  # of the link
    on_session: Callable[[bool], None] = _ignore  # a peer has started afresh; whether it sends float32
    on_late_report: Callable[[Housekeeping], None] = _ignore  # housekeeping that has missed its tick
    quiet: bool = False  # whether what the user's code prints is kept off the terminal
    clock: Clock = WALL_CLOCK
    process: ChildProcess | None = None  # for our own flight software, if that has been started already


class Adapter(ABC):
    url = ""  # where the flight software is awaited, if the user is to start it
    translator: Translator | None = None  # if its messages go through an interface
    protocol_link: Link | None = None  # if they are those of our protocol
    software: FlightSoftware | None = None  # if it is ours, in this process
    parts: Sequence[CommandPart] = ()  # of its command, if that can come late
    is_ready_at_once = True  # or else real time starts only with its first command
    is_answered = True  # whether the last exchange gave that tick's own command
    round_trip = math.nan  # s, of the last exchange

    def connect(self) -> None:  # noqa: B027 - not every kind has to
        """Wait until it is there."""

    @abstractmethod
    def listen(self, timeout: float) -> None:
        """Take what comes between two ticks. It may return before the timeout."""

    @abstractmethod
    def exchange(self, telemetry: Telemetry, until: float) -> Command:
        """The newest command that it has given by that time on the clock, which in lockstep is infinite."""

    def excuse(self, seconds: float) -> None:  # noqa: B027
        """The loop has stalled, so this much silence is not the flight software's fault."""

    def finish(self) -> None:  # noqa: B027
        """After the last tick."""

    def health(self) -> dict[str, Any]:
        return {}

    def close(self, reason: str) -> None:  # noqa: B027
        """`reason` says what ended the run, and is empty if that was complete."""

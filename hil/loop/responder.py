"""The flight software as the plant's loop sees it."""

import math
import time
from collections.abc import Callable
from typing import Any, Protocol

from fsw.flight import FlightSoftware
from fsw.rehearsal import rehearse
from hil.loop.clock import Pacer, collect_if_due
from hil.record.recorder import UNTIMED, Timing
from hil.scenario.model import Scenario
from protocol.errors import InputError, describe_failure
from protocol.wire.messages import Command, Telemetry


class Responder(Protocol):
    """What answers telemetry with a command: flight software in this process, or at the end of a link."""

    timing: Timing  # of the last exchange
    answered: bool  # whether its command was that tick's own

    def exchange(self, telemetry: Telemetry) -> Command: ...
    def health(self) -> dict[str, Any]: ...
    def close(self, reason: str) -> None: ...


def flight_software(scenario: Scenario) -> FlightSoftware:
    try:
        return FlightSoftware(scenario.vehicle, scenario.fsw, scenario.timeline_for(plant=False))
    except (Exception, SystemExit) as error:
        raise InputError(f"the flight software failed to start: {describe_failure(error)}") from None


def timed_cycle(
    software: FlightSoftware, telemetry: Telemetry, now: Callable[[], float] = time.perf_counter
) -> Command:
    start = now()
    command = software.step(telemetry)
    command.cycle_time = now() - start
    if software.broken:
        raise InputError(f"a stage failed in the first cycle of the flight software: {software.broken}")
    return command


class LocalResponder:
    """Our flight software in this process. Given a tick in wall time, it paces the loop."""

    def __init__(self, scenario: Scenario, tick: float = 0.0) -> None:
        rehearse(scenario.vehicle, scenario.fsw)
        self.software, self.timing = flight_software(scenario), UNTIMED
        self.answered, self._skipped = True, 0
        self._tick, self._pacer = tick, Pacer(tick, math.nan)

    def exchange(self, telemetry: Telemetry) -> Command:
        if self._tick:
            self._wait()
        return timed_cycle(self.software, telemetry)

    def health(self) -> dict[str, Any]:
        return {"skipped": self._skipped} if self._tick else {}

    def close(self, reason: str) -> None:
        pass

    def _wait(self) -> None:
        if math.isnan(self._pacer.deadline):
            self._pacer = Pacer(self._tick, time.monotonic())
        collect_if_due()
        time.sleep(max(0.0, self._pacer.deadline - time.monotonic()))
        lateness, skipped = self._pacer.start_tick(time.monotonic())
        self.timing, self._skipped = (lateness, math.nan, float(skipped)), self._skipped + skipped

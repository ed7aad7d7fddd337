"""The flight software as the plant's loop sees it."""

import math
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from fsw.flight import FlightSoftware
from fsw.warm_up import warm_up
from hil.record.recorder import UNTIMED, Timing
from hil.scenario.model import Scenario
from hil.transport.schedules import Pacer, collect_if_due
from protocol.errors import InputError, describe_failure
from protocol.wire.messages import Command, Telemetry


class Exchanger(Protocol):
    """All that a tick of the plant needs."""

    @property
    def timing(self) -> Timing:
        """Of the last exchange."""

    def exchange(self, telemetry: Telemetry) -> Command: ...


class Responder(Exchanger, Protocol):
    """What answers telemetry with a command: flight software in this process, or at the end of a link."""

    @property
    def answered(self) -> bool:
        """Whether its command was that tick's own."""

    def finish(self) -> None:
        """After the last tick: hear the flight software out, so that a late or an extra answer is known."""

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


def zero_what_is_not_finite(command: Command, commanded: Any = True) -> bool:
    """Among the values that are `commanded`, since NaN leaves a servo as it is. Returns whether there was any."""
    if math.isfinite(sum(command.values.tolist())):
        return False
    command.values[wrong := ~np.isfinite(command.values) & commanded] = 0.0
    command.not_finite = bool(wrong.any())
    return command.not_finite


class Paced:
    """A responder with no link. Given a tick in wall time, it paces the loop."""

    def __init__(self, tick: float) -> None:
        self.timing, self.answered, self._skipped = UNTIMED, True, 0
        self._tick, self._pacer = tick, Pacer(tick, math.nan)

    def exchange(self, telemetry: Telemetry) -> Command:
        raise NotImplementedError

    def finish(self) -> None:
        pass

    def health(self) -> dict[str, Any]:
        return {"skipped": self._skipped} if self._tick else {}

    def close(self, reason: str) -> None:
        pass

    def _wait(self) -> None:
        if math.isnan(self._pacer.deadline):
            self._pacer = Pacer(self._tick, time.perf_counter())
        collect_if_due()
        time.sleep(max(0.0, self._pacer.deadline - time.perf_counter()))
        lateness, skipped = self._pacer.start_tick(time.perf_counter())
        self.timing, self._skipped = (lateness, math.nan, float(skipped)), self._skipped + skipped


class LocalResponder(Paced):
    """Our flight software in this process."""

    def __init__(self, scenario: Scenario, tick: float = 0.0) -> None:
        super().__init__(tick)
        warm_up(scenario.vehicle, scenario.fsw)
        self.software = flight_software(scenario)

    def exchange(self, telemetry: Telemetry) -> Command:
        if self._tick:
            self._wait()
        return timed_cycle(self.software, telemetry)


class Absent(Paced):
    """Stands in for flight software that has failed."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(0.0)
        self._idle = scenario.vehicle.idle_command()

    def exchange(self, telemetry: Telemetry) -> Command:
        return Command(telemetry.tick, self._idle)

"""Our own flight software, in this process."""

import time
from collections.abc import Callable

from fsw.flight import FlightSoftware
from hil.adapters.adapter import Adapter, RunContext
from hil.scenario.model import Scenario
from protocol.errors import InputError, describe_failure
from protocol.wire.messages import Command, Telemetry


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


class InProcess(Adapter):
    """Its cycle is a call, so it cannot be late. One that takes too long stalls the loop instead."""

    software: FlightSoftware

    def __init__(self, context: RunContext) -> None:
        self.software = flight_software(context.scenario)
        self._now, self._sleep = context.clock

    def listen(self, timeout: float) -> None:
        self._sleep(timeout)

    def exchange(self, telemetry: Telemetry, until: float) -> Command:
        return timed_cycle(self.software, telemetry, self._now)

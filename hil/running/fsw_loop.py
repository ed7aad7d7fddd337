"""The flight software's loop: one tick takes telemetry, runs a cycle, answers, and records a row."""

import math
from collections.abc import Callable
from typing import Any

from hil.adapters.built_in import flight_software, timed_cycle
from hil.record import log
from hil.record.recorder import Recorder
from hil.running.telecommands import TelecommandQueue
from hil.scenario.model import Scenario
from hil.transport.fsw_endpoint import FswEndpoint
from hil.transport.schedules import Tick
from protocol.wire.messages import Telemetry


class FswLoop:
    def __init__(
        self, plant: FswEndpoint, scenario: Scenario, recorder: Recorder | None, queue: TelecommandQueue | None
    ) -> None:
        self._plant, self._scenario, self._recorder, self._queue = plant, scenario, recorder, queue
        self._software = flight_software(scenario)
        self._session: int | None = None  # in which the software has run
        self._skipped = 0  # ticks

    def serve(self, progress: Callable[[int], None]) -> None:
        """Until the run is complete, with a plant that is connected. Raises `LinkError` if that is lost for good."""
        plant = self._plant
        schedule, connections = plant.schedule(), plant.connections
        while not plant.has_ended:
            tick = schedule.next_tick(plant.poll)
            if (telemetry := plant.receive(tick)) is None:
                break
            if plant.connections != connections:  # so the time that it was away is no stall of ours
                schedule, connections = plant.schedule(), plant.connections
            self._cycle(telemetry, schedule.end_tick(tick, had_data=not telemetry.blind))
            progress(telemetry.tick)
        plant.finish()

    def health(self) -> dict[str, Any]:
        return self._plant.summary() | {"skipped": self._skipped}

    def _cycle(self, telemetry: Telemetry, tick: Tick) -> None:
        if self._session != self._plant.session:
            self._begin_session()
        if self._queue:
            self._queue.hand_over(telemetry)
        command = timed_cycle(self._software, telemetry)
        self._plant.send(command, telemetry)
        self._skipped += tick.skipped
        if self._recorder:
            missed = tick.skipped + 1 if telemetry.blind else tick.skipped
            self._recorder.add(telemetry, command, (tick.lateness, math.nan, missed))
        if self._queue:
            self._queue.hear(command.events, telemetry.time_ns / 1e9)

    def _begin_session(self) -> None:
        if self._session is not None:
            self._software = flight_software(self._scenario)
        self._session = self._plant.session
        if self._recorder:
            self._recorder.note(log.SESSION, {"float32": False})

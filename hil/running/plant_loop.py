"""The plant's loop: one tick trades telemetry for a command, steps the plant, and records a row."""

from collections import deque
from collections.abc import Callable

import numpy as np

from hil.options import Options
from hil.record.recorder import UNTIMED, Recorder, Timing
from hil.running.telecommands import TelecommandQueue
from hil.running.tick import TimedExchange
from hil.scenario.model import Scenario
from protocol.wire.messages import Command, Telemetry
from sim.plant import Plant


class PlantLoop:
    def __init__(self, scenario: Scenario, options: Options, exchange: TimedExchange, recorder: Recorder) -> None:
        self.plant = Plant(scenario.vehicle, scenario)
        self.queue = TelecommandQueue(self.plant.execute, options.commands, options.link)
        self.queue.on_event = lambda event: recorder.events("plant", [event], self.plant.time)
        self.inject: Callable[[Command], Command] | None = None  # changes each command on its way to the actuators
        self._exchange, self._recorder = exchange, recorder
        self._timeline = deque(scenario.timeline_for(plant=True))
        self._slack, self._is_float32 = scenario.vehicle.slack, options.float32

    def step(self) -> None:
        telemetry = self._telemetry()
        command = self._exchange.exchange(telemetry)
        if command.events:
            self.queue.hear(command.events, self.plant.time)
        if self.inject:
            command = self.inject(command)
        self._advance(telemetry, command, self._exchange.timing)

    def step_idle(self) -> None:
        """A tick with every actuator idle, for flight software that has failed."""
        telemetry = self._telemetry()
        self._advance(telemetry, Command(telemetry.tick, self.plant.vehicle.idle_command()), UNTIMED)

    def _telemetry(self) -> Telemetry:
        """This tick's, with the telecommands that are due."""
        plant, telemetry = self.plant, self.plant.telemetry
        while self._timeline and self._timeline[0][0] <= plant.time + self._slack:
            self.queue.submit(self._timeline.popleft()[1], plant.time)
        self.queue.hand_over(telemetry)
        if plant.events:
            self._recorder.events("plant", plant.events, plant.time)
            plant.events = []
        if self._is_float32:  # so that the log holds what the line carries
            telemetry.values = telemetry.values.astype(np.float32).astype(float)
        return telemetry

    def _advance(self, telemetry: Telemetry, command: Command, timing: Timing) -> None:
        self._recorder.add_truth(self.plant.truth)
        self.plant.step(command)
        self._recorder.add(telemetry, command, timing, self.plant.response)

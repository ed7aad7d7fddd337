"""The plant's loop: one tick trades telemetry for a command, steps the plant, and records a row."""

from collections import deque
from collections.abc import Callable

import numpy as np

from hil.options import Options
from hil.record.recorder import UNTIMED, Recorder
from hil.running.telecommands import TelecommandQueue
from hil.running.tick import TimedExchange
from hil.scenario.model import Scenario
from protocol.wire.messages import Command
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

    def step(self, is_idle: bool = False) -> None:
        """With `is_idle`, every actuator is idled and the flight software is not asked, as after it has failed."""
        plant, telemetry = self.plant, self.plant.telemetry
        while self._timeline and self._timeline[0][0] <= plant.time + self._slack:
            self.queue.submit(self._timeline.popleft()[1], plant.time)
        self.queue.hand_over(telemetry)
        if plant.events:
            self._recorder.events("plant", plant.events, plant.time)
            plant.events = []
        if self._is_float32:  # so that the log holds what the line carries
            telemetry.values = telemetry.values.astype(np.float32).astype(float)

        if is_idle:
            command = Command(telemetry.tick, plant.vehicle.idle_command())
            timing = UNTIMED
        else:
            command = self._exchange.exchange(telemetry)
            timing = self._exchange.timing
            if command.events:
                self.queue.hear(command.events, plant.time)
            if self.inject:
                command = self.inject(command)

        truth = plant.truth.tobytes()  # as it was at this tick
        plant.step(command)
        self._recorder.add(telemetry, command, timing, truth, plant.response)

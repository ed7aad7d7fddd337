"""The plant's loop: one tick trades telemetry for a command, steps the plant, and records a row."""

from collections import deque

import numpy as np

from hil.adapters.built_in import Exchanger
from hil.options import Options
from hil.record.recorder import Recorder
from hil.running.telecommands import TelecommandQueue
from hil.scenario.model import Scenario
from protocol.wire.messages import Command
from sim.plant import Plant


class PlantLoop:
    def __init__(self, scenario: Scenario, options: Options, recorder: Recorder, narrowed: bool) -> None:
        """`narrowed` rounds telemetry to float32, so that the log holds what the line carries."""
        rehearsal = Plant(scenario.vehicle, scenario, trial=True)
        rehearsal.step(Command(0, np.zeros(scenario.vehicle.command.size)))
        recorder.rehearse()

        self.plant, self.recorder = Plant(scenario.vehicle, scenario), recorder
        self.queue = TelecommandQueue(self.plant.execute, options.commands, options.link)
        self.queue.on_event = lambda event: recorder.events("plant", [event], self.plant.time)
        self._timeline = deque(scenario.timeline_for(plant=True))
        self.not_finite_since: float | None = None  # s; from then on, every command has had such a value
        self.not_finite_ticks = 0  # in all
        self._slack, self._narrowed = scenario.vehicle.slack, narrowed

    def step(self, responder: Exchanger) -> None:
        plant, telemetry = self.plant, self.plant.telemetry
        while self._timeline and self._timeline[0][0] <= plant.time + self._slack:
            self.queue.submit(self._timeline.popleft()[1], plant.time)
        self.queue.hand_over(telemetry)
        if plant.events:
            self.recorder.events("plant", plant.events, plant.time)
            plant.events = []
        if self._narrowed:
            telemetry.values = telemetry.values.astype(np.float32).astype(float)

        command = responder.exchange(telemetry)
        if command.not_finite:
            self.not_finite_ticks += 1
            if self.not_finite_since is None:
                self.not_finite_since = plant.time
        else:
            self.not_finite_since = None
        if command.events:
            self.queue.hear(command.events, plant.time)
        truth = plant.truth.tobytes()
        plant.step(command)
        self.recorder.add(telemetry, command, responder.timing, truth, plant.response)

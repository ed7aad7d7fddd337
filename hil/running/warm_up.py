"""A throw-away pass through all that a run will use, so that nothing is compiled or imported during a tick."""

import numpy as np

import fsw.warm_up
from hil.record.recorder import Recorder
from hil.scenario.model import Scenario
from hil.verdict import targets
from protocol.wire.messages import Command
from sim.plant import Plant


def warm_up(scenario: Scenario, recorder: Recorder | None, *, plant: bool, flight_software: bool) -> None:
    """Of the checks of a recorder, and of those of the plant and our flight software that run in this process."""
    if flight_software:
        fsw.warm_up.warm_up(scenario.vehicle, scenario.fsw)
    if plant:
        Plant(scenario.vehicle, scenario, trial=True).step(Command(0, np.zeros(scenario.vehicle.command.size)))
    if recorder:
        targets.warm_up()
        recorder.run.evaluation().add(recorder.run.block([bytes(8 * recorder.run.layout.size)] * 2))

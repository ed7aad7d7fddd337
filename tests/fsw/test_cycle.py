import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fsw
import hil
from fsw import FlightSoftware
from protocol.devices.kind import Form
from protocol.wire.messages import Telemetry
from sim import Plant
from support import codes

NAMES = ["cmg-faults", "all-actuators", "agile-mission", "cubesat-mission", "takeover-dynamic", "hybrid-hyperbolic"]
FLOWN = {name: hil.load(name, {"fsw.mode": "pointing"}) for name in NAMES}


def cycles(name, count, alter):
    """Fly, with each telemetry vector altered in place on its way."""
    flown = FLOWN[name]
    plant, flight, commands = Plant(flown.vehicle, flown), FlightSoftware(flown.vehicle, flown.fsw), []
    for tick in range(count):
        alter(tick, plant.telemetry)
        commands.append(flight.step(plant.telemetry))
        plant.step(commands[-1])
    return flight, commands


@given(
    st.sampled_from(NAMES),
    st.integers(0, 2**32 - 1),
    st.sampled_from([np.nan, np.inf, -np.inf, 0.0, 1e300, -1e6, 50.0]),
)
def test_whatever_comes_in_the_command_is_finite_and_within_limits(name, seed, poison):
    random = np.random.default_rng(seed)

    def alter(tick, telemetry):
        if tick < 30:
            telemetry.values[random.random(len(telemetry.values)) < random.choice([0, 0.2, 1])] = poison
            telemetry.time_ns += int(random.choice([0, 0, 0, -(10**9), 10**13]))

    flight, commands = cycles(name, 40, alter)
    _, limits = flight.vehicle.command_limits()
    assert all(np.all(np.abs(command.values) <= limits) for command in commands)
    assert np.isfinite([*flight.estimate.attitude, *flight.estimate.rate, *flight.actuators.table["bias"]]).all()
    assert not {"stage-failed", "not-finite"} & {code for command in commands for code in codes(command.events)}


@pytest.mark.parametrize(("value", "code"), [(np.inf, "bad-reading"), (0.0, "bad-reading"), (np.nan, "sensor-lost")])
def test_bad_input_is_told_once_and_then_with_a_count(value, code):
    _, commands = cycles("cmg-faults", 600, lambda tick, telemetry: telemetry.values[:4].fill(value))
    told = [event.text for command in commands for event in command.events if event.code == code]
    assert told[0].startswith("star_tracker")
    assert len(told) == 1 if np.isnan(value) else "499 more times" in told[1]


@pytest.mark.parametrize("name", NAMES)
def test_the_sign_of_a_quaternion_changes_no_command(name):
    def flip(tick, telemetry):
        for reading in FLOWN[name].vehicle.readings:
            telemetry.values[reading.span] *= -1 if reading.form == Form.QUATERNION and tick % 3 else 1

    plain, flipped = (np.array([c.values for c in cycles(name, 120, alter)[1]]) for alter in (lambda *_: None, flip))
    assert plain.any()
    assert plain.tobytes() == flipped.tobytes()


def test_telemetry_of_the_wrong_length_is_survived():
    command = FlightSoftware(FLOWN["cmg-faults"].vehicle, FLOWN["cmg-faults"].fsw).step(Telemetry(0, 0, np.zeros(3)))
    assert (command.values.tolist(), codes(command.events)) == ([0] * 4, ["stage-failed"])


class Moody(fsw.Controller):
    class Settings(fsw.StageSettings):
        after: float = 0.5

    def step(self, estimate, reference, demand):
        demand.torque[:] = np.nan if estimate.time >= self.settings.after else 0.1
        if estimate.time >= 2 * self.settings.after:
            raise RuntimeError("no more")


def test_a_stage_that_fails_gives_a_zero_command_and_an_event(monkeypatch):
    monkeypatch.setitem(fsw.controllers.members, "moody", Moody)
    result = hil.run("benchmark-wheels", {"fsw.controller.type": "moody", "duration": 2.0, "checks": []})
    data = result.data
    assert not result.passed
    assert [(event.time, event.code) for event in data.events] == [(0.5, "not-finite"), (1.0, "stage-failed")]
    assert data["wheel_torque_command"][:50].any()
    assert not data["wheel_torque_command"][50:].any()
    with pytest.raises(hil.InputError, match=r"RuntimeError at test_cycle.py, line \d+: no more"):
        hil.run("benchmark-wheels", {"fsw.controller": {"type": "moody", "after": 0.0}})

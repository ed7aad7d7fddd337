"""Events carry their device and number as fields, by every way that they can travel."""

import copy
import json
import pickle

import msgpack
import numpy as np
import pytest

import fsw
import hil
import sim
from hil.record import log
from hil.rows import LoggedEvent
from hil.studies.sweep.failure_modes import new_signs
from hil.verdict.checks import Check
from hil.verdict.gauge import Gauge
from hil.verdict.live_status import Conditions
from protocol.event_text import fields_from_text
from protocol.events import Event, Severity
from protocol.telecommands import refused
from protocol.wire.codec import Codec
from protocol.wire.messages import Command
from support import cli

WHEEL_2 = {"device": "wheel", "number": 2}
GIMBAL_2 = {"device": "gimbal", "number": 2}
STUCK = '--set=faults=[{device="gimbal", number=2, type="stuck"}]'
FAULTY = {
    "duration": 6.0,
    "initial.body_rate_deg_s": [2, 2, 2],
    "checks": [],
    "faults": [{"at": 0.0, "until": 5.0, "type": "stuck"} | GIMBAL_2, {"at": 5.0, "device": "gyro", "type": "off"}],
    "timeline": [{"at": 5.5, "command": "mark", "health": "failed", "device": "gimbal", "number": 1}],
}


def logged(code, source="fsw", text="in words that name nothing", **fields):
    return LoggedEvent.of(Event(Severity.INFO, code, text, **fields), 1.0, source)


@pytest.fixture(scope="module")
def vehicle():
    return hil.load("benchmark-wheels").vehicle


@pytest.fixture(scope="module")
def flown():
    return hil.run("agile-mission", FAULTY)


@pytest.fixture(scope="module")
def raised():
    """The events of that flight as the plant and the flight software raised them, before the bench saw them."""
    scenario = hil.load("agile-mission", FAULTY)
    plant = sim.Plant(scenario.vehicle, scenario)
    flight = fsw.FlightSoftware(scenario.vehicle, scenario.fsw, scenario.timeline_for(plant=False))
    events = []
    while plant.time < scenario.duration:
        command = flight.step(plant.telemetry)
        events += command.events
        plant.step(command)
    return events + plant.events


@pytest.mark.parametrize(
    ("code", "fields"),
    [
        ("fault", GIMBAL_2 | {"fault": "stuck"}),
        ("fault-cleared", GIMBAL_2 | {"fault": "stuck"}),
        ("isolated", GIMBAL_2),
        ("sensor-lost", {"device": "gyro", "number": 1}),
        ("accepted", {"device": "gimbal", "number": 1, "health": "failed"}),
    ],
)
def test_an_event_is_raised_with_its_fields(raised, code, fields):
    assert fields in [event.fields for event in raised if event.code == code]


@pytest.mark.parametrize("link", ["zmq", "serial"])
def test_the_fields_do_not_depend_on_the_link(flown, link):
    assert hil.run("agile-mission", FAULTY, link=link).to_json()["events"] == flown.to_json()["events"]


def test_the_json_has_the_released_keys_and_the_fields():
    out = cli("run", "agile-mission", "--link=inproc", "--json", "--set=duration=0.1", "--set=checks=[]", STUCK).out
    event = next(event for event in json.loads(out)["events"] if event["code"] == "fault")
    released = {"time": 0.0, "source": "plant", "severity": "info", "code": "fault", "text": "gimbal 2 stuck"}
    assert event == released | GIMBAL_2 | {"fault": "stuck", "health": None}


def test_a_logged_event_unpacks_to_five_values():
    assert tuple(logged("isolated", text="out", **WHEEL_2)) == (1.0, "fsw", Severity.INFO, "isolated", "out")


@pytest.mark.parametrize(
    "duplicate",
    [copy.deepcopy, lambda event: pickle.loads(pickle.dumps(event)), lambda event: event._replace(time=2.0)],
    ids=["copied", "pickled", "replaced"],
)
def test_a_copy_keeps_the_fields(duplicate):
    assert duplicate(logged("isolated", **WHEEL_2)).fields == WHEEL_2


def test_the_log_keeps_fields_that_the_text_does_not_give():
    record = msgpack.unpackb(msgpack.packb(log.event_record(logged("isolated", **WHEEL_2), 0)))
    assert log.logged_event(record).fields == WHEEL_2


def test_the_wire_keeps_fields_that_the_text_does_not_give(vehicle):
    codec, event = Codec(vehicle), Event(Severity.ERROR, "isolated", "out", device="wheel", number=np.int64(2))
    _, housekeeping = codec.command(Command(0, vehicle.idle_command(), events=[event]))
    assert codec.decode(housekeeping).events == [event]


@pytest.mark.parametrize("extra", ["from the future", {"device": 7, "number": "two", "colour": "red"}])
def test_a_reader_ignores_what_is_no_field(vehicle, extra):
    message = msgpack.packb([6, 1, 0, 0, b"", [[0, "mode", "text", 0, extra]]])
    assert Codec(vehicle).decode(message).events == [Event(Severity.INFO, "mode", "text")]


@pytest.mark.parametrize(
    ("code", "text", "fields"),
    [
        ("fault", "wheel 2 bias 0.001 N m", WHEEL_2 | {"fault": "bias"}),
        ("fault-cleared", "gyro off", {"device": "gyro", "number": 1, "fault": "off"}),
        ("isolated", "wheel 2 is isolated: it does not respond", WHEEL_2),
        ("isolated", "wheel 2: stalled", WHEEL_2),
        ("isolated", "RW-A is out", {"device": "RW-A", "number": 1}),
        ("isolated", "", {}),
        ("too-hot", "wheel 2 is at 90 C", WHEEL_2),
        ("mode", "pointing to sun-safe: the rate is too high", {}),
        ("sensor-lost", "gyro, star_tracker went invalid", {}),
        ("accepted", "mark device=wheel number=2 health=failed", WHEEL_2 | {"health": "failed"}),
        ("refused", "inject device=wheel number=2 type=dead: too late", WHEEL_2 | {"fault": "dead"}),
        ("accepted", "target type=nadir", {}),
    ],
)
def test_an_event_with_text_alone_gets_its_fields(code, text, fields):
    assert fields_from_text(code, text) == fields


def test_a_telecommand_that_makes_no_sense_is_refused_without_fields():
    assert refused({"command": "mark", "device": [1], "number": {}}, "no").fields == {}


@pytest.mark.parametrize(("number", "count"), [(2, 0), (3, 1)])
def test_a_check_of_healthy_devices_goes_by_the_fields(vehicle, number, count):
    gauge = Gauge(Check(event="isolated", of_healthy=True, max=0), vehicle)
    gauge.hear(logged("fault", "plant", fault="dead", **WHEEL_2))
    gauge.hear(logged("isolated", device="wheel", number=number))
    assert len(gauge.moments) == count


def test_the_live_status_goes_by_the_fields():
    conditions = Conditions()
    conditions.hear(logged("fault", "plant", fault="dead", **WHEEL_2))
    conditions.hear(logged("accepted", health="failed", **WHEEL_2))
    assert conditions.now() == {"wheel 2": ["dead", "isolated"]}


def test_a_sweep_tells_the_same_sign_of_two_devices_apart():
    first, second = ([1.0, "saturated", "at its top speed", "wheel", number] for number in (1, 2))
    assert new_signs({"signs": [first, second]}, {"signs": [first]}) == [tuple(second)]


def test_a_sweep_matches_a_sign_to_one_that_was_stored_without_its_device():
    stored = [1.0, "outlier", "a gnss fix is far from the orbit; dropped"]
    assert new_signs({"signs": [[*stored, "gnss", 1]]}, {"signs": [stored]}) == []

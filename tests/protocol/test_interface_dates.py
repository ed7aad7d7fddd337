"""The dates in an interface's messages: whose they are, and when they step."""

import struct
from datetime import UTC, datetime

import numpy as np
import pytest

from hil.scenario.interfaces import translator_for
from protocol.wire.messages import Command, Telemetry
from sim import Plant
from support import scenario

START = datetime(2024, 3, 2, 23, 59, 40, tzinfo=UTC)  # two seconds before GPS week 2304, with 18 leap seconds
UNIX = START.timestamp()
SLOW_FIX = {"gnss": {"rate_hz": 1}}
TAG, POSITION = ({"signal": name, "type": "f64"} for name in ("unix_time", "measured_position"))
FIX = [TAG, POSITION, {"signal": "measured_velocity", "type": "f64"}]


def flown(sensors, **tables):
    return scenario(rate_hz=10, sensors=sensors, orbit={"altitude_km": 500, "epoch": START}, **tables)


def translator(case, *messages):
    return translator_for({"telemetry": list(messages)}, "it.toml", case)


def telemetries(case, ticks):
    plant = Plant(case.vehicle, case)
    found = [plant.telemetry]
    while len(found) < ticks:
        found.append(plant.step(Command(found[-1].tick, case.vehicle.idle_command())))
    return found


def sent(case, fields, ticks=25, **keys):
    """The message of each tick."""
    sender, found = translator(case, {"fields": fields, **keys}), []
    for telemetry in telemetries(case, ticks):
        sender.post_telemetry(telemetry)
        found.append(sender.write_telemetry(sender.telemetry[0], telemetry))
    return found


def tags(messages, form="<d"):
    return np.array([struct.unpack_from(form, message)[0] for message in messages])


def received(case, channel, ticks=25):
    receiver, found = translator(case, {"fields": FIX}), []
    for tick, message in enumerate(sent(case, FIX, ticks)):
        receiver.telemetry[0].match(message, 0, True)
        receiver.telemetry[0].commit(tick)
        found.append(receiver.take_telemetry()[case.vehicle.telemetry.spans[channel]][0])
    return np.array(found)


@pytest.mark.parametrize("others", [{}, {"clock": {}}])
@pytest.mark.parametrize("place", [POSITION, {"signal": "latitude", "type": "f64"}])
def test_the_date_of_a_fix_is_held_with_it(place, others):
    assert (tags(sent(flown(SLOW_FIX | others), [TAG, place])) - UNIX).tolist() == [0] * 10 + [1] * 10 + [2] * 5


def test_a_late_fix_has_the_date_at_which_it_was_taken():
    found = tags(sent(flown({"gnss": {"latency": 0.3}}), FIX))
    np.testing.assert_allclose(found[3:] - UNIX, np.arange(22) / 10, atol=1e-6)


def test_the_date_of_a_fix_is_missing_with_it():
    found = tags(sent(flown(SLOW_FIX), [TAG | {"missing": -1}, POSITION | {"missing": 0}], ticks=11))
    assert found.tolist() == [UNIX, *[-1] * 9, UNIX + 1]


def test_a_message_without_a_fix_has_the_clocks_date():
    case = flown(SLOW_FIX | {"clock": {}}, faults=[{"at": 0.0, "device": "clock", "type": "bias", "value": 7.0}])
    np.testing.assert_allclose(tags(sent(case, [TAG])) - UNIX, 7 + np.arange(25) / 10, atol=1e-6)


def test_with_no_clock_it_has_the_true_date():
    np.testing.assert_allclose(tags(sent(flown(SLOW_FIX), [TAG])) - UNIX, np.arange(25) / 10, atol=1e-6)


def test_the_log_keeps_the_clocks_reading_that_a_date_came_from():
    case = flown({"clock": {}})
    (telemetry,) = telemetries(case, 1)
    translator(case, {"fields": [TAG]}).post_telemetry(telemetry)
    assert telemetry.values[case.vehicle.telemetry.spans["measured_utc_second"]] == pytest.approx([43180])


def test_the_other_end_gets_the_date_of_the_fix():
    assert received(flown(SLOW_FIX), "measured_second") == pytest.approx(43180 + np.arange(25) // 10, abs=1e-5)


def test_a_clock_that_no_message_carries_takes_each_fixs_date_once():
    seconds = received(flown(SLOW_FIX | {"clock": {}}), "measured_utc_second")
    assert np.flatnonzero(np.isfinite(seconds)).tolist() == [0, 10, 20]


@pytest.mark.parametrize("sensors", [{}, {"clock": {}}])
@pytest.mark.parametrize(
    ("field", "expected"),
    [
        ({"signal": "unix_time"}, [UNIX] * 10 + [UNIX + 1] * 10 + [UNIX + 2] * 5),
        ({"signal": "time"}, [0] * 10 + [1] * 10 + [2] * 5),
        ({"signal": "time", "unit": "ms"}, list(range(0, 2500, 100))),
        ({"signal": "gps_week"}, [2303] * 20 + [2304] * 5),
        ({"signal": "gps_second"}, [604798] * 10 + [604799] * 10 + [0] * 5),
        ({"signal": "gps_second", "unit": "ms"}, [*range(604_798_000, 604_800_000, 100), *range(0, 500, 100)]),
        ({"signal": "mjd"}, [60371] * 25),
    ],
)
def test_a_whole_number_steps_when_it_is_due(sensors, field, expected):
    assert tags(sent(flown(sensors), [field | {"type": "u32"}]), "<I").tolist() == expected


def test_a_clocks_own_second_steps_when_it_is_due():
    found = tags(sent(flown({"clock": {}}), [{"signal": "measured_utc_second", "type": "u32"}]), "<I")
    assert found.tolist() == [43180] * 10 + [43181] * 10 + [43182] * 5


def test_a_float_does_not_round_up_to_the_end_of_the_week():
    sender = translator(case := flown({}), {"fields": [{"signal": "gps_second", "type": "f32"}]})
    sender.post_telemetry(telemetry := Telemetry(0, 1_999_000_000, np.zeros(case.vehicle.telemetry.size)))
    assert tags([sender.write_telemetry(sender.telemetry[0], telemetry)], "<f") == [604799.9375]


def test_in_text_a_week_is_a_whole_number_and_decimals_are_cut():
    fields = [{"signal": "gps_week"}, {"signal": "gps_second", "decimals": 0}]
    assert sent(flown({}), fields, encoding="text")[19:21] == [b"2303,604799\n", b"2304,0\n"]

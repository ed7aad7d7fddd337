"""The bench, tested by flight software that is not ours and has mistakes seeded in it."""

import json
import sys

import numpy as np
import pytest

import hil
import peer
from protocol.errors import GyrostatWarning
from support import ROOT, cli, codes, finish, outside, peer_scenario, rotation

SITE = {"type": "ground-site", "latitude_deg": 45.0, "longitude_deg": 105.0}
TARGETS = {
    "hold": [],
    "slew": [{"at": 5.0, "command": "target", "type": "slew", "attitude": [0.6, 0.0, 0.8, 0.0]}],
    "nadir": [{"at": 1.0, "command": "target", "type": "nadir"}],
    "site": [{"at": 1.0, "command": "target", "type": "nadir"}, {"at": 5.0, "command": "target", **SITE}],
}
LIMIT = np.radians(0.05)
CHECKS = [{"signal": "pointing_error", "after": 35.0, "max": LIMIT}]

# Each mistake, and the targets on which it moves the vehicle.
ANY, ORDERED, ON_EARTH = "hold slew nadir site", "slew nadir site", "nadir site"
MISTAKES = {
    "scalar last": ANY,
    "conjugate": ANY,
    "rate taken for degrees": ANY,
    "rate in degrees": ANY,
    "wheels reversed": ANY,
    "wheel 2 reversed": ANY,
    "drops to standby": ANY,
    "lying housekeeping": ANY,
    "ignores telecommands": ORDERED,
    "stale target": ORDERED,
    "frozen target": ON_EARTH,
    "earth-fixed for inertial": ON_EARTH,
    "days from midnight": ON_EARTH,
    "velocity over the ground": ON_EARTH,
    "site in degrees": "site",
    "round earth": "site",
}


def fly(folder, address, software, target, **changes):
    with outside(address, software):
        flown = peer_scenario(folder, **{"timeline": TARGETS[target], "checks": CHECKS} | changes)
        return hil.run(flown, link=address, timeout=30)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.long
def test_a_run_fails_exactly_when_a_mistake_has_moved_the_vehicle(tmp_path, address, target):
    right, quiet = (fly(tmp_path, address, peer.Software(housekeeping=told), target) for told in (True, False))
    assert (right.passed, right.notes, quiet.passed, quiet.checks[0].coverage) == (True, [], True, 1)
    assert quiet.checks[0].value == right.checks[0].value
    late = right.data["time"] >= 35
    for mistake, affected in MISTAKES.items():
        wrong = fly(tmp_path, address, peer.Software(mistake), target)
        apart = rotation(right.data["true_attitude"][late]).inv() * rotation(wrong.data["true_attitude"][late])
        moved = apart.magnitude().max() > 2 * LIMIT
        assert (moved, wrong.passed) == (target in affected.split(), not moved), mistake


def test_a_reversed_coil_fails_a_check_on_momentum(tmp_path, address):
    changes = {"initial__wheel_speeds": [0, 0, 30], "checks": [{"metric": "final_stored_momentum", "max": 0.3}]}
    changes |= {"initial__attitude": peer.START["attitude"]}
    runs = [fly(tmp_path, address, peer.Software(*wrong), "hold", **changes) for wrong in ([], ["coils reversed"])]
    assert [run.passed for run in runs] == [True, False]


def test_lying_housekeeping_is_pointed_out(tmp_path, address):
    result = fly(tmp_path, address, peer.Software("lying housekeeping"), "nadir")
    assert result.data["reported_pointing_error"][-1] < 1e-9
    assert "reported another target" in result.notes[0]


@pytest.mark.parametrize(("mistakes", "code"), [([], 0), (["earth-fixed for inertial"], 1)])
def test_nadir_pointing_is_judged_over_a_serial_line(start, tmp_path, modem, mistakes, code):
    program = start(ROOT / "tests/peer.py", modem.b, *mistakes, program=[sys.executable])
    flown = peer_scenario(tmp_path, timeline=TARGETS["nadir"], checks=CHECKS)
    ended = cli("plant", flown, "--link", modem.a, "--timeout=60", "--json")
    assert (ended.code, finish(program).code) == (code, 0)
    assert (json.loads(ended.out)["checks"][0]["value"] > 1) == bool(mistakes)


def test_a_telecommand_without_an_answer_is_a_warning(tmp_path, address):
    last = {"at": 39.0, "command": "set", "gain": 2}
    result = fly(tmp_path, address, peer.Software(housekeeping=False), "hold", timeline=[*TARGETS["slew"], last])
    assert [(event.code, event.severity) for event in result.events] == [("unanswered", 1)] * 2
    assert result.notes == ["The FSW did not answer 2 telecommand(s) of the timeline."]


def test_our_flight_software_carries_out_a_timeline_once_whoever_holds_it(start, address):
    changes = {"duration": 3.0, "checks": [], "timeline": [{"at": 1.0, "command": "mode", "mode": "standby"}]}
    expected = hil.run("benchmark-wheels", changes)
    for on_board in ('[{at=1.0,command="mode",mode="standby"}]', "[]"):
        fsw = start("fsw", "benchmark-wheels", "--link", address, f"--set=timeline={on_board}")
        result = hil.run("benchmark-wheels", changes, link=address, timeout=60)
        assert (result.events, codes(result.events)) == (expected.events, ["mode", "accepted"])
        assert "Not evaluated, since the plant judges" in finish(fsw).out


def test_a_replay_sends_the_timeline_too(tmp_path, address):
    with outside(address, peer.Software()):
        hil.run(peer_scenario(tmp_path, timeline=TARGETS["slew"]), link=address, log=tmp_path / "run.log")
    hil.export(tmp_path / "run.log", tmp_path / "run.csv")  # which holds no telecommand
    for source, flown in (("run.log", None), ("run.csv", tmp_path / "peer.toml")):
        with outside(address, peer.Software()):
            assert hil.replay(tmp_path / source, scenario=flown, link=address).passed


def changing(kind, index, value):
    return lambda message: (
        [*message[:index], value(message[index]), *message[index + 1 :]] if message[0] == kind else message
    )


@pytest.mark.parametrize(
    ("spoil", "cause", "realtime"),
    [
        (changing(6, 4, lambda status: status[:-8]), "'status' has 392 bytes, but this vehicle's 50 values", False),
        (changing(6, 4, list), "'status' must be a bin", False),
        (changing(6, 5, lambda events: [[7, "x", "y"]]), "'events' must be", False),
        (changing(5, 3, float), "'tick' is 0.0, but must be a whole number", False),
        (changing(5, 3, float), r"'tick' is \d+.0, but must be a whole number", True),
        (changing(5, 3, lambda tick: 0), "'tick' is 0, and must be that of the telemetry", False),
        (changing(5, 3, lambda tick: 0), "'tick' stays at 0", True),
        (changing(5, 4, lambda values: values[:3]), "'values' has 3 values", False),
        (changing(5, 5, lambda flags: 3), "without telemetry", False),
        (changing(5, 2, lambda session: 1), "session number", False),
        (lambda message: message[0] == 5 and message, "promise housekeeping", False),
        (lambda message: message[0] == 6 and message, "no command", False),
    ],
)
def test_a_peer_that_talks_without_progress_is_given_up_and_the_field_named(tmp_path, address, spoil, cause, realtime):
    pace = {"realtime": True, "speed": 5.0} if realtime else {}
    with outside(address, peer.Software(), spoil=spoil), pytest.raises(hil.LinkError, match=cause):
        hil.run(peer_scenario(tmp_path), link=address, timeout=0.8, **pace)


def test_the_plant_does_not_ask_what_our_flight_software_would_need(tmp_path, address):
    changes = {"sensors__star_tracker__fitted": False, "fsw__controller__kd": 100.0, "fsw__navigation__type": "direct"}
    flown = peer_scenario(tmp_path, timeline=[{"at": 1.0, "command": "set", "controller": {"theirs": 1}}], **changes)
    for command in (["plant"], ["probe", "--peer=fsw"]):
        code, _, err = cli(*command, flown, "--link", address, "--timeout=0.1")
        assert (code, "warning" in err) == (3, False)
    with pytest.warns(GyrostatWarning), pytest.raises(hil.InputError, match="needs a star_tracker"):
        hil.run(hil.load(flown, own_fsw=False))
    code, _, err = cli("plant", "benchmark-wheels", "--set=fsw.guidance.type=nadir", "--link", address)
    assert (code, "'nadir' needs an [orbit]" in err) == (2, True)

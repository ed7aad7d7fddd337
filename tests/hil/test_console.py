"""What the console shows of checks and devices, and where its labels go. `test_browser` has the page itself."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.console.controls import faults_of
from hil.console.feeds import LiveFeed, LogFeed
from hil.console.labels import spread
from hil.console.panel import seconds
from hil.options import Options
from hil.scenario.overrides import split_words, telecommand
from protocol.errors import GyrostatWarning, InputError
from protocol.telecommands import describe
from support import XYZ, scenario, wait_for


def test_checks_and_devices_as_they_stand_through_a_log(tmp_path):
    checks = [
        {"signal": "pointing_error", "max": 0.05},
        {"signal": "pointing_error", "after": 2.0, "before": 4.0, "max": 0.05},
        {"signal": "pointing_error", "measure": "mean", "min": 0.04},
        {"event": "fault", "measure": "first", "max": 3.5},
        {"metric": "peak_body_rate", "max": 1.0},
    ]
    flown = scenario(
        spacecraft={"inertia": [1, 1, 1], "wheels": {"axes": XYZ, "inertia": 0.01, "max_torque": 1}},
        initial__body_rate=[0.01, 0, 0],
        checks=checks,
        faults=[{"device": "gyro", "type": "noisy", "value": 1e-6, "at": 4.0, "until": 8.0}],
        timeline=[{"at": 5.0, "command": "mark", "device": "wheel", "number": 2, "health": "failed"}],
    )
    hil.run(flown, log=tmp_path / "a.log")
    feed, found = LogFeed(tmp_path / "a.log"), []
    for feed.time in (1.0, 3.0, 6.0, 10.0):
        found.append(([state for *_, state in feed.live_status.checks], feed.live_status.devices))
    holds, unmet = "holds so far", "not met yet"
    assert found == [
        ([holds, "not begun", unmet, unmet, holds], {}),
        ([holds, holds, unmet, unmet, holds], {}),
        (["FAILED", "passed", unmet, "FAILED", holds], {"gyro 1": ["noisy"], "wheel 2": ["isolated"]}),
        (["FAILED", "passed", "passed", "FAILED", "passed"], {"wheel 2": ["isolated"]}),
    ]


@pytest.fixture(scope="module")
def long_log(tmp_path_factory):
    """With several times the rows that the console keeps for its plots, and a fault that lasts one tick."""
    path = tmp_path_factory.mktemp("long") / "a.log"
    faults = [{"device": "gyro", "type": "off", "at": 250.03, "until": 250.04}]
    checks = [{"signal": "pointing_error", "measure": "final", "max": 4.0}]
    hil.run(scenario(duration=300.0, initial__body_rate=[0.01, 0, 0], faults=faults, checks=checks), log=path)
    return path


@pytest.fixture(scope="module")
def long_feed(long_log):
    return LogFeed(long_log)


@pytest.mark.parametrize(("time", "devices"), [(250.03, {"gyro 1": ["off"]}), (250.02, {}), (250.04, {})])
def test_a_fault_shows_at_its_own_ticks_and_no_other(long_feed, time, devices):
    long_feed.time = time
    assert long_feed.live_status.devices == devices


@pytest.mark.parametrize(("asked", "shown"), [(123.45, 123.45), (123.456, 123.46), (0.01, 0.01), (-1, 0), (999, 300)])
def test_the_nearest_tick_is_shown(long_feed, asked, shown):
    long_feed.time = asked
    assert long_feed.window().time[-1] == pytest.approx(shown, abs=1e-9)


def test_a_check_has_the_value_of_the_tick_in_whatever_order_ticks_are_visited(long_log, long_feed):
    errors = np.degrees(hil.read_log(long_log)["pointing_error"])
    for tick in np.random.default_rng(1).integers(len(errors), size=30):
        long_feed.time = tick / 100
        assert long_feed.live_status.checks[0][1] == f"{errors[tick]:.4g} deg"


def test_a_log_ends_with_its_verdict(long_feed):
    long_feed.time = long_feed.end
    assert long_feed.status == "a.log. Finished: the check passed"


@pytest.fixture
def cut_feed(long_log, tmp_path):
    (tmp_path / "cut.log").write_bytes(long_log.read_bytes()[:200_000])
    with pytest.warns(GyrostatWarning, match="ends early"):
        feed = LogFeed(tmp_path / "cut.log")
    feed.time = feed.end
    return feed


def test_a_cut_log_ends_as_incomplete(cut_feed):
    assert cut_feed.status.startswith("cut.log. Incomplete: the log ends early")


def test_no_check_passes_at_the_end_of_a_cut_log(cut_feed):
    assert [state for *_, state in cut_feed.live_status.checks] == ["holds so far"]


@pytest.mark.parametrize(("time", "words"), [(30.0, "30.0 s"), (0.05, "0.05 s"), (123456.001, "123456.001 s")])
def test_a_time_has_the_decimals_of_its_tick(time, words):
    assert seconds(time) == words


@pytest.mark.parametrize(
    ("limit", "judged", "status"),
    [
        (1.0, True, "Finished: the check passed"),
        (1e-3, True, "Finished: 1 of 1 checks failed"),
        (1.0, False, "Finished, without a verdict"),
    ],
)
def test_a_live_run_ends_with_its_verdict(address, limit, judged, status):
    flown = scenario(duration=1e4, initial__body_rate=[0.01, 0, 0], checks=[{"signal": "body_rate", "max": limit}])
    with hil.Session(flown, publish=address) as bench:
        feed = LiveFeed(address, Options().link)
        wait_for(lambda: (bench.run_for(0.01), feed.window())[1])
        bench.result()
        if not judged:
            bench.run_for(0.01)
    wait_for(lambda: feed.window() and feed.has_ended)
    feed.close()
    assert feed.status == status


@pytest.mark.parametrize(
    ("device", "types"),
    [
        ("wheel 2", {"effectiveness", "bias", "stuck", "dead"}),
        ("wheel_tachometer 2", {"off", "stuck", "bias", "noisy", "intermittent"}),
        ("gyro", {"off", "stuck", "bias", "noisy", "intermittent"}),
    ],
)
def test_only_the_faults_that_apply_are_offered(device, types):
    assert set(faults_of(hil.load("benchmark-wheels").vehicle, device).types) == types


@pytest.mark.parametrize("split", [split_words, str.split], ids=["console", "shell"])
@pytest.mark.parametrize(
    "body",
    [
        {"command": "target", "type": "slew", "attitude": [0.7071, 0.0, 0.0, 0.7071]},
        {"command": "target", "type": "nadir", "free_yaw": True, "axis": [0, 0, 1]},
        {"command": "set", "controller": {"kp": [[1.0, 2.0], [3.0, 4e-05]], "kd": 2}},
        {"command": "inject", "device": "gyro", "type": "bias", "value_deg_s": [1, -2, 3]},
    ],
)
def test_a_telecommand_can_be_typed_as_it_is_printed(split, body):
    assert telecommand(split(describe(body))) == body


@pytest.mark.parametrize("line", ["set a = [1, 2]", "set 'a=[1, 2]'", 'set a="[1, 2]"', "set  a= [ 1 , 2 ]"])
def test_spaces_and_quotes_in_a_telecommand_do_not_matter(line):
    assert telecommand(split_words(line)) == {"command": "set", "a": [1, 2]}


@pytest.mark.parametrize("line", ["set a=[1, 2", "set a='b", "set a="])
def test_an_unfinished_telecommand_is_refused(line):
    with pytest.raises(InputError):
        telecommand(split_words(line))


@given(st.lists(st.tuples(st.floats(0, 200), st.floats(0, 100), st.floats(10, 150)), min_size=1, max_size=20))
def test_labels_never_overlap(labels):
    x, y, widths = np.transpose(labels)
    shifts = spread(np.column_stack([x, y]), widths)
    assert shifts[0] == 0
    for i, j in itertools.combinations(range(len(labels)), 2):
        assert abs(x[i] - x[j]) >= (widths[i] + widths[j]) / 2 or abs((y + shifts)[i] - (y + shifts)[j]) > 18

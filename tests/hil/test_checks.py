import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.record.recorder import Recorder
from hil.verdict.measures import MEASURES
from hil.verdict.signals import Block
from protocol.errors import GyrostatWarning
from protocol.events import Code
from support import ROOT, bundled, scenario


@given(st.integers(0, 2**32 - 1), st.lists(st.integers(1, 299), unique=True))
def test_measures_do_not_depend_on_how_the_rows_are_cut(seed, cuts):
    time = np.arange(300) * 0.1
    values = np.random.default_rng(seed).normal(size=(2, 300)) * np.exp(-time / 5)
    sizes = np.abs(values).max(axis=0)
    outside = np.flatnonzero(sizes > 0.1)
    expected = {
        "peak": sizes.max(),
        "max": values.max(),
        "min": values.min(),
        "initial": sizes[0],
        "final": sizes[-1],
        "mean": sizes.mean(),
        "rms": np.sqrt(np.mean(sizes**2)),
        "median": np.sort(sizes)[149],
        "p95": np.sort(sizes)[284],
        "longest_above": max(map(len, np.split(outside, np.flatnonzero(np.diff(outside) > 1) + 1))) * 0.1,
        "p99": np.sort(sizes)[296],
        "total": np.abs(values).sum(),
        "integral": np.abs(values).sum() * 0.1,
        "settling_time": time[outside[-1] + 1],
        "first_above": time[outside[0]],
        "first_below": time[sizes < 0.1][0],
        "time_above": len(outside) * 0.1,
        "time_below": 30 - len(outside) * 0.1,
    }
    for name, kind in MEASURES.items():
        measure = kind(0.1, 0.1)
        for part in np.split(np.arange(300), sorted(cuts)):
            measure.add(time[part], values[:, part])
        assert measure.value == pytest.approx(
            expected[name], rel=0.006 if name in ("median", "p95", "p99") else 1e-12
        ), name


def test_gimbal_drive_is_the_papers_mean_until_settled():
    result = bundled("slew")
    data, before = result.data, result.data["time"] < result.metrics["settling_time"]
    effort = (
        (data["true_gimbal_angle"] / 6) ** 2
        + data["true_gimbal_rate"] ** 2
        + (data["true_gimbal_acceleration"] / 3) ** 2
    )
    assert result.metrics["gimbal_drive"] == pytest.approx(effort[before].mean(), rel=1e-9)


def test_a_check_with_no_data_or_a_moment_that_never_came_fails():
    checks = [
        {"signal": "pointing_error", "after": 50.0, "max": 9.0},
        {"metric": "settling_time", "max": 99.0},
        {"event": "fault", "max": 1},
    ]
    result = hil.run("cmg-faults", {"duration": 3.0, "checks": checks})
    assert [(check.value_text(), check.passed) for check in result.checks] == [
        ("no data", False),
        ("never", False),
        ("1", True),
    ]
    assert result.to_json()["checks"][1]["value"] is None


def gauged(known, cuts=(), **check):
    """A check on a signal that is 1 wherever it is known, at 10 Hz."""
    run = Recorder(scenario(rate_hz=10, checks=[{"signal": "torque_demand_x", "max": 1e9} | check]), "plant").run
    rows = np.zeros((len(known), run.layout.size))
    views = run.layout.views(rows)
    views["time"][:, 0], views["torque_demand"][:] = np.arange(len(known)) / 10, np.where(known, 1, np.nan)[:, None]
    evaluation = run.evaluation()
    for part in np.split(rows, sorted(cuts)):
        evaluation.add(Block(run.signals, part))
    return evaluation.result("").checks[0]


@given(st.integers(1, 40), st.integers(0, 39), st.lists(st.integers(1, 299), unique=True))
def test_a_sparse_signal_passes_with_its_share_and_its_full_integral(every, phase, cuts):
    known = np.arange(300) % every == phase % every
    verdict = gauged(known, cuts, measure="integral")
    assert (verdict.passed, verdict.coverage) == (True, pytest.approx(known.mean()))
    assert verdict.value == pytest.approx(30, abs=2 * every / 10)


@given(st.integers(1, 20), st.integers(80, 230), st.lists(st.integers(1, 299), unique=True))
def test_a_window_that_ends_without_data_fails_unless_that_is_allowed(every, stop, cuts):
    known = (np.arange(300) % every == 0) & (np.arange(300) < stop)
    peak, final = gauged(known, cuts), gauged(known, cuts, measure="final")
    assert (peak.passed, peak.value, peak.lack) == (False, 1, f"no data after {np.flatnonzero(known)[-1] / 10:g} s")
    assert (final.passed, np.isnan(final.value)) == (False, True)
    assert np.isnan(gauged(known, cuts, measure="settling_time", threshold=2.0).value)
    assert gauged(known, cuts, measure="final", allow_gap=True).passed
    assert gauged(known, cuts, before=stop / 10).passed


def test_an_outage_shows_in_the_coverage_and_excuses_no_later_one():
    ticks = np.arange(300)
    known = (ticks < 50) | (ticks >= 200)
    assert [(v.passed, v.coverage) for v in (gauged(known), gauged(known, min_coverage=0.6))] == [
        (True, 0.5),
        (False, 0.5),
    ]
    assert gauged(known, measure="time_above", threshold=0.5).value == pytest.approx(15)
    assert not gauged(known & (ticks < 290)).passed


def test_one_silent_tachometer_does_not_hide_the_others():
    fault = {"at": 0.1, "until": 1.9, "device": "wheel_tachometer", "number": 1, "type": "off"}
    checks = [{"signal": "measured_body_rate", "max": 9.0}, {"signal": "measured_wheel_speed", "max": 1e3}]
    script = [{"at": 0.5, "wheel_torques": [0, 0.2, 0, 0]}, {"at": 1.0, "wheel_torques": [0, -0.2, 0, 0]}]
    changes = {"duration": 2.0, "checks": checks, "faults": [fault], "fsw": {"mode": "open-loop", "script": script}}
    result = hil.run("benchmark-wheels", changes)
    assert result.checks[1].value == np.nanmax(result.data["measured_wheel_speed"]) > 57
    assert [check["coverage"] for check in result.to_json()["checks"]] == [1, 21 / 201]


def test_an_upset_between_two_reports_is_seen():
    fault = {"device": "wheel", "number": 1, "type": "bias", "value": 0.1, "at": 10.5, "until": 12.5}
    changes = {
        "duration": 30.0,
        "rate_hz": 10,
        "faults": [fault],
        "checks": [{"signal": "pointing_error", "max_deg": 0.1}],
    }
    changes |= {"initial": {"attitude": [1, 0, 0, 0], "body_rate": [0, 0, 0]}, "fsw.guidance.type": "slew"}
    result = hil.run(
        "benchmark-wheels", changes | {"fsw.controller": {"kp": 20.0, "kd": 15.0}}, link="zmq", housekeeping=100
    )
    assert (result.passed, np.degrees(result.checks[0].value)) == (False, pytest.approx(0.44, abs=0.005))


def test_what_can_never_happen_is_named_at_load_and_does_not_pass():
    changes = {
        "duration": 20.0,
        "timeline": [
            {"at": 20.0, "command": "mode", "mode": "standby"},
            {"at": 21.0, "command": "mode", "mode": "standby"},
        ],
        "faults": [{"at": 900.0, "device": "gyro", "type": "off"}],
        "fsw.event_codes": ["mine"],
        "checks": [
            {"event": "isolate", "max": 0},
            {"event": "mine", "after": 30.0, "max": 0},
            {"signal": "body_rate", "before": 25.0, "max": 9.0},
        ],
    }
    with pytest.warns(GyrostatWarning) as caught:
        result = hil.run("benchmark-wheels", changes)
    expected = "did you mean 'isolated'?", "faults.1 at 900 s", ": timeline.2 at 21 s", "starts at 30 s", "ends at 25 s"
    assert [words in str(warning.message) for words, warning in zip(expected, caught, strict=True)] == [True] * 5
    assert [check.passed for check in result.checks[1:]] == [False, False]


def test_the_manual_lists_every_event_code():
    section = (ROOT / "docs/telecommands.md").read_text().split("## Events")[1]
    assert [code for code in Code if f"`{code}`" not in section] == []

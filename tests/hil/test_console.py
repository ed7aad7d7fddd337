"""What the console shows of checks and devices, and where its labels go. `test_browser` has the page itself."""

import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.console.feeds import LogFeed
from hil.console.labels import spread
from support import XYZ, scenario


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
        found.append(([state for *_, state in feed.standing.checks], feed.standing.devices))
    holds, unmet = "holds so far", "not met yet"
    assert found == [
        ([holds, "not begun", unmet, unmet, holds], {}),
        ([holds, holds, unmet, unmet, holds], {}),
        (["FAILED", "passed", unmet, "FAILED", holds], {"gyro 1": ["noisy"], "wheel 2": ["isolated"]}),
        (["FAILED", "passed", "passed", "FAILED", "passed"], {"wheel 2": ["isolated"]}),
    ]


@given(st.lists(st.tuples(st.floats(0, 200), st.floats(0, 100), st.floats(10, 150)), min_size=1, max_size=20))
def test_labels_never_overlap(labels):
    x, y, widths = np.transpose(labels)
    shifts = spread(np.column_stack([x, y]), widths)
    assert shifts[0] == 0
    for i, j in itertools.combinations(range(len(labels)), 2):
        assert abs(x[i] - x[j]) >= (widths[i] + widths[j]) / 2 or abs((y + shifts)[i] - (y + shifts)[j]) > 18

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.verdict.measures import MEASURES
from support import bundled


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
        assert measure.value == pytest.approx(expected[name], rel=0.006 if name in ("median", "p99") else 1e-12), name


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

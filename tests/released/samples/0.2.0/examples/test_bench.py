"""Bench tests in pytest. As they stand, they test Gyrostat's own flight software:

    pytest examples/test_bench.py

To test a flight computer instead, name its port:

    GYROSTAT_LINK=/dev/ttyUSB0 pytest examples/test_bench.py
"""

import math
import os

import pytest

import hil

QUIET = {"faults": [], "timeline": [], "checks": []}


@pytest.fixture
def bench():
    with hil.Session("agile-mission", QUIET, link=os.environ.get("GYROSTAT_LINK", "inproc")) as session:
        session.run_until(lambda: on_target(session), timeout=30)
        yield session


def on_target(bench):
    return bench.read("pointing_error") < math.radians(0.05)


def test_a_slew_survives_a_stuck_gimbal(bench):
    assert bench.send("target", type="slew", attitude=[0.966, 0.0, 0.259, 0.0]).accepted
    bench.run_for(2)
    bench.inject("gimbal", 2, type="stuck")

    bench.run_until(lambda: any(event.code == "isolated" for event in bench.events), timeout=10)
    bench.run_until(lambda: on_target(bench), timeout=30)
    assert bench.read("gimbal_rate_command_2") == 0
    assert bench.mode == "pointing"


def test_a_mode_that_the_vehicle_cannot_fly_is_refused(bench):
    answer = bench.send("mode", mode="detumble")
    assert not answer.accepted
    assert "magnetorquer" in answer.text

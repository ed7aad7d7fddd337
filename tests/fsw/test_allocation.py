import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import hil
from fsw import FlightSoftware
from fsw.actuators.table import ACTUATOR
from fsw.math.bounded import LINEAR, BoundedProblem, scale_problem
from protocol.core.jit import table
from protocol.events import Events
from protocol.wire.messages import Telemetry
from support import XYZ, bundled, fly

WHEELS, COILS, THRUSTERS = (
    np.c_[np.eye(3), np.ones(3) / 3**0.5],
    np.c_[np.eye(3), -np.eye(3)],
    np.array([[0, 0], [1, -1], [0, 0]]),
)
LOW, HIGH = np.r_[[-3.2e-3] * 4, [0] * 8], np.r_[[3.2e-3] * 4, [0.92] * 6, [0.05] * 2]


def by_bvls(attitude, rate, speeds, field, effectiveness, sharing):
    """Grøtte et al.'s problem, written out from the paper."""
    torque = -0.02 * attitude[1:] - 0.08 * rate
    strength = np.linalg.norm(field)
    strong = float(strength > 1e-7)
    shared = min(1, sharing - strong)
    across = np.eye(3) - (np.outer(field, field) / strength**2 if strong else 0)
    dumping = -(strong * 0.002 + shared * 0.5) * across @ WHEELS @ (2.3e-5 * speeds)
    z1, z2 = np.linalg.norm(speeds), np.linalg.norm(attitude[1:] + 0.1 * rate)
    coil = (1 + strong * np.exp(2.45e-5 / (strength + 1e-7))) / (0.01 + strong * (20 * z1 + 1e5 * z2))
    weights = np.r_[[1] * 4, [coil] * 6, [1 / (1e-6 + 1e-5 * shared * z1 + 1e-5 * z2)] * 2]
    coils = strong * np.cross(COILS.T, field).T
    m = np.block([[-WHEELS, coils, THRUSTERS], [0 * WHEELS, coils, shared * THRUSTERS]]) * effectiveness
    v = np.sqrt(np.repeat([2e7, 1e7], 3))
    f, g = np.r_[v[:, None] * m, np.diag(np.sqrt(weights))], np.r_[v * np.r_[torque, dumping], np.zeros(12)]
    size = np.linalg.norm(f, axis=0) / np.linalg.norm(g)
    return (
        lsq_linear(f / size / np.linalg.norm(g), g / np.linalg.norm(g), (LOW * size, HIGH * size), "bvls", tol=1e-15).x
        / size
    )


FLOWN = {
    sharing: hil.load(
        "allocation-fast",
        {"fsw.guidance.type": "hold", "fsw.wheel_speeds": 0.0, "fsw.allocation.thruster_sharing": sharing},
    )
    for sharing in (1.0, 1.5, 2.0)
}


@settings(max_examples=300)
@given(
    st.integers(0, 2**32 - 1), st.sampled_from([0, 5e-8, 1.1e-7, 5e-7, 3e-6, 2e-5, 5e-5]), st.sampled_from(list(FLOWN))
)
def test_the_allocator_agrees_with_bvls_and_keeps_its_bounds(seed, strength, sharing):
    random = np.random.default_rng(seed)
    error = 10 ** random.uniform(-4, 0)
    attitude = np.r_[1, random.normal(size=3) * error]
    attitude /= np.linalg.norm(attitude)
    rate, speeds, field = (
        random.normal(size=3) * error * 0.1,
        random.normal(size=4) * 10 ** random.uniform(0, 2.5),
        random.normal(size=3),
    )
    field *= strength / np.linalg.norm(field)
    effectiveness = np.where(random.random(12) < 0.2, random.uniform(0.2, 1, 12), 1.0)

    flight = FlightSoftware(FLOWN[sharing].vehicle, FLOWN[sharing].fsw)
    flight.actuators.table["effectiveness"] = effectiveness
    command = flight.step(Telemetry(0, 0, np.r_[attitude, rate, speeds, field]))
    assert not command.events
    assert np.all((command.values >= LOW) & (command.values <= HIGH))
    np.testing.assert_allclose(
        command.values / HIGH, by_bvls(attitude, rate, speeds, field, effectiveness, sharing) / HIGH, atol=1e-6
    )


def test_sharing_the_dumping_leaves_a_tenth_of_the_momentum():
    plain, shared = (
        bundled(name).metrics["final_stored_momentum"] for name in ("allocation-fast", "allocation-fast-dump")
    )
    assert shared < plain / 10


def test_null_space_control_removes_the_drift_that_the_paper_leaves():
    def rpm_off(gain):
        return (
            hil.run("allocation-fast-dump", {"fsw.allocation.null_space_gain": gain}).data["wheel_speed_error"][-1]
            * 30
            / np.pi
        )

    assert rpm_off(0.0) > 900
    assert rpm_off(0.1) < 100


def test_wheels_are_kept_from_their_speed_limit():
    assert bundled("allocation-slow").data["true_wheel_speed"].max() > 5500 * np.pi / 30
    result = hil.run("allocation-slow", {"spacecraft.wheels.max_speed_rpm": 4500})
    assert 0.95 < result.metrics["peak_wheel_speed_use"] < 0.99
    assert result.metrics["settling_time"] < 100


def test_pulses_add_up_to_the_torque_that_was_asked_for():
    axes = XYZ + (-np.eye(3)).tolist()
    data = fly(
        spacecraft__thrusters={"torque_axes": axes, "max_torque": 0.1, "min_impulse": 0.0025},
        fsw={
            "controller": {"type": "prescribed-torque", "constant": [0.01, -0.003, 0]},
            "allocation": {"type": "qp", "weights": "static", "thruster_weight": 1.0, "dumping_weight": 0.0},
        },
    )
    np.testing.assert_allclose(data["true_thruster_impulse"][-1], [0.1, 0, 0, 0, 0.03, 0], atol=0.0026)
    assert np.mean(data["true_thruster_5"] > 0) == pytest.approx(0.036, abs=0.005)


def test_thrusters_alone_can_point_the_vehicle():
    thrusters = {"torque_axes": XYZ + (-np.eye(3)).tolist(), "max_torque": 0.5}
    data = fly(
        duration=60.0, spacecraft__thrusters=thrusters, initial__attitude=[0.8, 0.6, 0, 0], fsw={"mode": "pointing"}
    )
    assert np.degrees(data["pointing_error"][-1]) < 0.05


def test_cmg_steering_and_an_allocator_share_the_work():
    changes = {"fsw.steering.type": "kkt", "fsw.slew.momentum_margin": 0.3, "rate_hz": 20}
    result = hil.run("all-actuators", changes)
    assert np.degrees(result.metrics["final_pointing_error"]) < 0.05
    assert result.data["wheel_speed_error"][-1] < result.data["wheel_speed_error"][0] / 10
    assert result.metrics["final_stored_momentum"] < 0.03


def test_thrusters_that_are_kept_shut_still_act_when_the_wheels_cannot():
    marks = [{"at": 1.0, "command": "mark", "device": "wheel", "number": n, "health": "failed"} for n in (1, 2)]
    changes = {"initial.wheel_speeds": 0.0, "fsw.wheel_speeds": 0.0, "duration": 60.0, "checks": [], "faults": []}
    assert not hil.run("microsat", changes).data["true_thruster"].any()
    data = hil.run("microsat", changes | {"timeline": marks}).data
    assert (data["true_thruster"].any(), np.degrees(data["pointing_error"][-1]) < 0.5) == (True, True)


@given(st.integers(0, 2**32 - 1))
def test_a_problem_whose_bounds_come_and_go_is_always_solved_as_bvls_solves_it(seed):
    random, rows, problem = np.random.default_rng(seed), table(ACTUATOR, 5, lower=-1.0), BoundedProblem(5, Events())
    columns, wanted = random.normal(size=(8, 5)), np.zeros(8)
    for cycle in range(20):
        wanted += random.normal(size=8)
        rows["upper"] = np.where(np.arange(5) == cycle // 3, -1.0, 1.0)
        problem.terms[:5], problem.terms[LINEAR] = columns.T @ columns, -columns.T @ wanted
        problem.solve(scale_problem(problem.terms, rows), rows, np.zeros(3))
        best = lsq_linear(columns, wanted, (rows["lower"], rows["upper"] + 1e-12), "bvls", tol=1e-14).x
        np.testing.assert_allclose(rows["request"], best, atol=1e-7)

import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from fsw import FlightSoftware
from protocol.wire.messages import Telemetry
from support import XYZ, codes, scenario

C, S, SPEED = np.cos(np.radians(54.74)), np.sin(np.radians(54.74)), 600.0
seeds = st.integers(0, 2**32 - 1)


def jacobian(angles):
    (s1, s2, s3, s4), (c1, c2, c3, c4) = np.sin(angles), np.cos(angles)
    return np.array([[-C * c1, s2, C * c3, -s4], [-s1, -C * c2, s3, C * c4], [S * c1, S * c2, S * c3, S * c4]])


def steer(law, angles, torque, time=0.0, rotors=(1.0,) * 4, wheels=False, health=None, **keys):
    """One cycle with a prescribed torque, on rotors of 1 N m s and gimbals of 0.5 rad/s."""
    flown = scenario(
        spacecraft__cmgs={"pyramid_skew_deg": 54.74, "momentum": 1.0, "max_rate": 0.5, "rotor_speed": SPEED},
        **({"spacecraft__wheels": {"axes": XYZ, "inertia": 0.005, "max_torque": 0.05}} if wheels else {}),
        fsw={
            "controller": {"type": "prescribed-torque", "constant": list(map(float, torque))},
            "steering": {"type": law, **keys},
        },
    )
    flight = FlightSoftware(flown.vehicle, flown.fsw)
    if health:
        flight.actuators.gimbals["effectiveness"], flight.actuators.gimbals["bias"] = health
    values = np.r_[1, 0, 0, 0, 0, 0, 0, angles, np.multiply(rotors, SPEED), [0] * 3 * wheels]
    return flight.step(Telemetry(0, round(time * 1e9), values))


def enumerate_kkt(hessian, linear, limit):
    """Shen et al.'s way: try each gimbal at its lower limit, free, and at its upper limit."""
    candidates = []
    for pattern in map(np.array, itertools.product((-1, 0, 1), repeat=len(linear))):
        x, free = pattern * limit, pattern == 0
        x[free] = np.linalg.solve(hessian[np.ix_(free, free)], (linear - hessian @ x)[free])
        if np.abs(x).max() <= limit * (1 + 1e-12):
            candidates.append(x)
    return min(candidates, key=lambda x: x @ hessian @ x - 2 * linear @ x)


@given(seeds)
def test_kkt_steering_is_the_best_of_all_81_cases(seed):
    random = np.random.default_rng(seed)
    angles = random.uniform(-3, 3, 4) if seed % 3 else np.radians([-90, 0, 90, 0]) + random.normal(size=4) * 0.05
    torque, time = random.normal(size=3) * random.choice([0.05, 0.5]), round(random.uniform(0, 10), 3)
    rotors, effectiveness, bias = random.uniform(0.5, 1, 4), random.uniform(0.3, 1, 4), random.normal(size=4) * 0.03

    a = jacobian(angles) * rotors
    gamma = max(1e-6, 0.01 * np.exp(-10 * np.linalg.det(a @ a.T)))
    z1, z2, z3 = 0.01 * np.sin(10 * time + np.array([0, np.pi / 2, np.pi]))
    w = np.linalg.inv(gamma * np.array([[1, z3, z2], [z3, 1, z1], [z2, z1, 1]]))
    q = np.linalg.inv(np.diag(np.array([20, 30, 50, 10]) - gamma) + gamma)
    g = a * effectiveness
    expected = enumerate_kkt(g.T @ w @ g + q, g.T @ w @ (-torque - a @ bias), 0.5)
    np.testing.assert_allclose(
        steer("kkt", angles, torque, time, rotors, health=(effectiveness, bias)).values, expected, atol=1e-6
    )


@given(seeds)
def test_the_game_settles_on_the_pseudo_inverse(seed):
    random = np.random.default_rng(seed)
    angles, torque = random.uniform(-3, 3, 4) * bool(seed % 5), random.normal(size=3) * 1e-3
    expected = np.linalg.pinv(np.c_[jacobian(angles), 0.005 * np.eye(3)]) @ -torque
    ours = steer("game", angles, torque, wheels=True).values / np.r_[[1] * 4, [0.005] * 3]
    np.testing.assert_allclose(ours, expected, atol=1e-12 * np.linalg.norm(expected))


def test_gsr_is_its_formula_and_is_clipped():
    angles, torque = np.radians([-80, 5, 85, -3]), np.array([0.3, 0.1, -0.2])
    a, (z1, z2, z3) = jacobian(angles), 0.01 * np.sin(np.pi / 2 * (0.4 + np.arange(3)))
    damping = 0.01 * np.exp(-10 * np.linalg.det(a @ a.T)) * np.array([[1, z3, z2], [z3, 1, z1], [z2, z1, 1]])
    expected = a.T @ np.linalg.solve(a @ a.T + damping, -torque)
    assert np.abs(expected).max() > 0.5
    np.testing.assert_allclose(steer("gsr", angles, torque, 0.4).values, expected.clip(-0.5, 0.5), atol=1e-9)


@pytest.mark.parametrize("law", ["null-motion", "bounded-qp"])
def test_null_motion_climbs_away_from_a_singularity_without_torque(law):
    angles = np.radians([-80, 10, 85, 170])
    command = steer(law, angles, [0, 0, 0], wheels=True, midpoint=False).values
    assert np.linalg.norm(jacobian(angles) @ command[:4] + command[4:]) < 1e-7
    before, after = (np.linalg.det(a @ a.T) for a in (jacobian(angles), jacobian(angles + 0.01 * command[:4])))
    assert after > before


def test_the_bounded_law_makes_up_for_faults():
    angles, torque, health = np.radians([10, -20, 30, 5]), [0.05, -0.03, 0.04], ([0.5, 0, 1, 1], [0, 0.02, -0.03, 0])
    command = steer("bounded-qp", angles, torque, wheels=True, health=health, midpoint=False).values
    np.testing.assert_allclose(
        -jacobian(angles) @ (command[:4] * health[0] + health[1]) - command[4:], torque, atol=1e-7
    )


@pytest.mark.parametrize("law", ["game", "null-motion"])
def test_the_midpoint_jacobian_cuts_the_delivered_error(law):
    def error(midpoint):
        changes = {"fsw.steering": {"type": law, "midpoint": midpoint}, "duration": 5.0, "initial.gimbal_angles": 0.3}
        return hil.run("hybrid-escape-elliptic", changes).metrics["peak_torque_error"]

    assert error(True) < error(False) / 50


def test_a_solver_that_fails_still_gives_a_sound_command_and_an_event():
    with (
        mock.patch("fsw.math.bounded._solve_as_before", lambda *_: False),
        mock.patch("daqp.solve", return_value=(np.full(4, np.nan), 0.0, -4, {})),
    ):
        command = steer("kkt", np.zeros(4), [0.1, 0.0, 0.0])
    np.testing.assert_allclose(-jacobian(np.zeros(4)) @ command.values, [0.1, 0, 0], atol=1e-12)
    assert codes(command.events) == ["solver-failed"]


def test_a_rotor_at_half_speed_is_absorbed():
    slowed = [{"at": 40.0, "device": "rotor", "number": 2, "type": "effectiveness", "value": 0.5}]
    data = hil.run("cmg-faults-rls", {"faults": slowed}).data
    assert data["true_rotor_speed_2"][-1] == pytest.approx(data["true_rotor_speed_1"][-1] / 2, rel=1e-3)
    assert np.degrees(data["pointing_error"][-2000:].max()) < 0.06

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

import hil
from fsw import FlightSoftware
from fsw.control.nash import design
from fsw.control.riccati import solve_nash
from protocol.wire.messages import Telemetry
from support import XYZ, fly, rotation

WHEELS = {"axes": XYZ, "inertia": 0.01, "max_torque": 2.0}


def test_pd_follows_its_second_order_response():
    data = fly(
        rate_hz=1000,
        spacecraft__wheels=WHEELS,
        initial__attitude=[1, 1e-4, 0, 0],
        fsw={"controller": {"kp": 2.0, "kd": 2.0}},
    )
    np.testing.assert_allclose(data["pointing_error"], 2e-4 * (1 + data["time"]) * np.exp(-data["time"]), atol=3e-7)


@pytest.mark.parametrize("controller", ["pd", "backstepping"])
def test_feedforward_tracks_a_moving_reference(controller):
    guidance = {"type": "rate-profile", "axis": [0.6, 0, 0.8], "times": [0, 5, 10], "rates": [0, 0.2, 0]}
    data = fly(
        spacecraft__wheels=WHEELS,
        initial__wheel_speeds=100.0,
        fsw={"guidance": guidance, "controller": {"type": controller}},
    )
    np.testing.assert_allclose(rotation(data["true_attitude"][-1]).as_rotvec(), [0.6, 0, 0.8], atol=2e-3)
    assert data["pointing_error"].max() < 2e-3


def test_backstepping_is_safe_at_half_a_turn():
    data = fly(
        duration=110.0,
        spacecraft__wheels=WHEELS,
        initial__attitude=[0, 0, 1, 0],
        fsw={"controller": {"type": "backstepping"}},
    )
    assert not data.events
    assert data["pointing_error"][0] == pytest.approx(np.pi)
    assert np.degrees([data["body_rate"].max(), data["pointing_error"][-1]]).tolist() == pytest.approx([2, 0], abs=0.1)


@pytest.mark.parametrize("controller", ["pd", "backstepping"])
@pytest.mark.parametrize("steering", ["kkt", "gsr", "game", "null-motion", "bounded-qp"])
def test_any_controller_works_with_any_steering_law(controller, steering):
    changes = {
        "fsw.controller.type": controller,
        "fsw.steering.type": steering,
        "initial.gimbal_angles": 0.0,
        "duration": 20.0,
    }
    assert np.degrees(hil.run("hybrid-hyperbolic", changes).data["pointing_error"].max()) < 0.05


def game(seed):
    random = np.random.default_rng(seed)
    a = np.block([[np.zeros((2, 2)), np.eye(2)], [-np.diag([1.0, 3.0]), np.zeros((2, 2))]])
    b = [np.r_[np.zeros((2, 2)), random.normal(size=(2, 2))] for _ in range(2 + seed)]
    q = [np.diag(random.uniform(0.5, 3, 4)) for _ in b]
    return (
        a,
        b,
        q,
        [
            [np.eye(2) * (random.uniform(1, 2) if i == j else random.uniform(0, 0.5)) for j in range(len(b))]
            for i in range(len(b))
        ],
    )


@pytest.mark.parametrize("seed", range(3))
def test_no_player_gains_by_changing_its_own_feedback(seed):
    a, b, q, r = game(seed)
    gains, random = solve_nash(a, b, q, r).gains, np.random.default_rng(0)

    def cost(i, own):
        played = [own if j == i else gain for j, gain in enumerate(gains)]
        closed = a - sum(bj @ k for bj, k in zip(b, played, strict=True))
        return np.trace(
            solve_continuous_lyapunov(closed.T, -q[i] - sum(k.T @ rij @ k for k, rij in zip(played, r[i], strict=True)))
        )

    for i, gain in enumerate(gains):
        assert all(cost(i, gain + 1e-2 * random.normal(size=gain.shape)) > cost(i, gain) for _ in range(20))


def test_equal_weights_make_one_regulator():
    a, b, q, _ = game(1)
    found = solve_nash(a, b, [q[0]] * 3, [[np.eye(2)] * 3] * 3)
    np.testing.assert_allclose(found.costs[1], solve_continuous_are(a, np.hstack(b), q[0], np.eye(6)), atol=1e-8)


def test_a_solution_that_does_not_stabilise_is_refused():
    one = np.eye(1)
    with pytest.raises(ValueError, match="does not stabilise"):
        solve_nash(0 * one, [one], [one], [[one]], start=[-2 * one])


def test_the_static_gain_is_its_closed_form():
    flown = hil.load("takeover-static")
    np.testing.assert_allclose(
        design(flown.fsw.controller, flown.vehicle)["direct"], [np.sqrt(5.9 / 3 / 0.043) * np.eye(3)] * 3, atol=1e-8
    )


@pytest.mark.parametrize("name", ["takeover-static", "takeover-dynamic"])
def test_a_rate_module_reads_only_its_own_gyro(name):
    flown = hil.load(name)
    own = flown.vehicle.telemetry.columns.index("measured_module_rate_2_x")

    def torques(seed, gyro):
        flight, values = (
            FlightSoftware(flown.vehicle, flown.fsw),
            np.random.default_rng(seed).uniform(0.47, 0.53, flown.vehicle.telemetry.size),
        )
        values[own : own + 3] = gyro
        return [flight.step(Telemetry(tick, tick * 10**8, values)).values[3:6].tolist() for tick in range(5)]

    assert torques(1, 0.01) == torques(2, 0.01) != torques(1, 0.02)


@pytest.mark.parametrize(
    ("name", "scale", "limit"),
    [
        ("takeover-static", 0.7, 300),
        ("takeover-static", 1.3, 600),
        ("takeover-dynamic", 0.7, 300),
        ("takeover-dynamic", 1.3, 450),
    ],
)
def test_the_takeover_settles_with_the_inertia_off_by_30_percent(name, scale, limit):
    assert hil.run(name, {"plant.inertia_scale": scale}, keep=False).metrics["settling_time"] <= limit

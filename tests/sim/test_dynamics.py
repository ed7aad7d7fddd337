from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import hil
from protocol.core.jit import Table
from sim.dynamics.body import Body
from sim.dynamics.effects import Torques
from sim.wiring import STATE, Wiring
from support import INERTIA, XYZ, bundled, fly, rotation, scenario

REFERENCE = Path(__file__).with_name("reference")


@pytest.mark.parametrize("name", ["tumble", "wheels", "body-torque", "gravity-gradient", "cmg"])
def test_agreement_with_basilisk(name):
    expected = np.genfromtxt(REFERENCE / f"{name}.csv", delimiter=",", names=True)
    data = hil.run(REFERENCE / f"{name}.toml").data
    ticks, tolerance = np.rint(expected["time"] * 100).astype(int), 5e-4 if name == "cmg" else 1e-8
    theirs = rotation(np.column_stack([expected[f"true_attitude_{part}"] for part in "wxyz"]))
    assert (theirs.inv() * rotation(data["true_attitude"][ticks])).magnitude().max() < tolerance
    for column in expected.dtype.names[5:]:
        np.testing.assert_allclose(
            data[column][ticks], expected[column], atol=tolerance * max(1, np.abs(expected[column]).max())
        )


def pyramid_momentum(angles, skew=np.radians(54.74)):  # noqa: B008
    (s1, s2, s3, s4), (c1, c2, c3, c4) = np.sin(angles.T), np.cos(angles.T)
    c, s = np.cos(skew), np.sin(skew)
    return np.array([-c * s1 - c2 + c * s3 + c4, c1 - c * s2 - c3 + c * s4, s * (s1 + s2 + s3 + s4)]).T


def test_momentum_is_conserved_through_the_faulty_slew():
    flown = hil.load("cmg-faults", {"environment.disturbance.sinusoids": [], "initial.body_rate": [0.02, -0.01, 0.015]})
    data = hil.run(flown).data
    body = data["true_body_rate"] @ flown.vehicle.inertia + pyramid_momentum(data["true_gimbal_angle"])
    momentum = rotation(data["true_attitude"]).apply(body)
    assert np.linalg.norm(momentum - momentum[0], axis=1).max() < 1e-9 * np.linalg.norm(momentum[0])


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 5))
def test_any_geometry_follows_eulers_equations(seed, cmgs, wheels):
    """The second solver has the rate as its state, where the plant has the momentum."""
    random = np.random.default_rng(seed)
    gimbal, other, axes = (
        v / np.linalg.norm(v, axis=1)[:, None] for v in (random.normal(size=(n, 3)) for n in (cmgs, cmgs, wheels))
    )
    spin = np.cross(gimbal, other) / np.linalg.norm(np.cross(gimbal, other), axis=1)[:, None]
    rates, motors, start = (
        random.uniform(-0.3, 0.3, cmgs),
        random.uniform(-0.1, 0.1, wheels),
        random.normal(size=3) * 0.1,
    )
    data = fly(
        duration=5.0,
        spacecraft__cmgs={"gimbal_axes": gimbal.tolist(), "spin_axes": spin.tolist(), "momentum": 0.7, "max_rate": 1.0},
        spacecraft__wheels={"axes": axes.tolist(), "inertia": 0.05, "max_torque": 1.0},
        initial={"body_rate": start.tolist(), "wheel_speeds": 20.0},
        environment__disturbance={
            "constant": [0.01, 0, 0],
            "sinusoids": [{"amplitude": [0, 0.02, 0], "frequency": 2.0}],
        },
        fsw__script=[{"at": 0.0, "gimbal_rates": rates.tolist(), "wheel_torques": motors.tolist()}],
    )

    def euler(t, state):
        w, speeds, c, s = state[:3], state[3:], np.cos(rates * t)[:, None], np.sin(rates * t)[:, None]
        stored = 0.7 * (c * spin + s * np.cross(gimbal, spin)).sum(axis=0) + 0.05 * speeds @ axes
        torque = [0.01, 0.02 * np.sin(2 * t), 0] - 0.7 * rates @ (c * np.cross(gimbal, spin) - s * spin) - motors @ axes
        acceleration = np.linalg.solve(INERTIA - 0.05 * axes.T @ axes, torque - np.cross(w, INERTIA @ w + stored))
        return [*acceleration, *(motors / 0.05 - axes @ acceleration)]

    end = solve_ivp(euler, (0, 5), [*start, *[20.0] * wheels], method="DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    np.testing.assert_allclose([*data["true_body_rate"][-1], *data["true_wheel_speed"][-1]], end, atol=1e-9)


def test_a_slow_loop_is_integrated_as_finely_as_a_fast_one():
    slow, fast = (fly(rate_hz=rate, initial__body_rate=[0.3, -0.4, 0.2])["true_attitude"][-1] for rate in (1, 100))
    np.testing.assert_allclose(slow, fast, atol=1e-12)


def test_the_truth_can_differ_from_the_description():
    data = fly(
        spacecraft={"inertia": [10, 10, 10], "wheels": {"axes": XYZ, "inertia": 1e-9, "max_torque": 1.0}},
        plant={"inertia_scale": 2.0, "wheels": {"scale": 0.5, "misalignment_deg": [0, 0, 30]}},
        fsw__script=[{"at": 0.0, "wheel_torques": [0.1, 0, 0]}],
    )
    np.testing.assert_allclose(
        data["true_body_rate"][-1], -0.1 * 0.5 * 10 / 20 * np.array([3**0.5 / 2, 0.5, 0]), atol=1e-8
    )


def test_the_delivered_torque_is_what_changed_the_momentum():
    data = bundled("cmg-faults").data
    change = np.diff(pyramid_momentum(data["true_gimbal_angle"]), axis=0) / 0.01
    np.testing.assert_allclose(data["true_control_torque"][:-1], -change, atol=1e-10)


def test_an_overflow_is_an_error():
    with pytest.raises(hil.InputError, match="overflowed"):
        fly(environment__disturbance={"constant": [1e300, 1e300, 0]})


class Spring(NamedTuple):
    """A torsion spring about z, whose twist is a state of the integrator."""

    twists: Annotated[Table, STATE]

    def exert(self, torques, now):
        twist = self.twists[0]
        twist.slope = now.rate[2]
        return Torques(torques.control, (0.0, 0.0, -18.0 * twist.trial))


def test_an_effect_may_add_states_to_the_integrator():
    flown = scenario(spacecraft__inertia=[2.0, 2.0, 2.0])
    wiring = Wiring(flown.vehicle, flown.truth(flown.vehicle))
    twists = wiring.add_states(1)
    body = Body(flown.vehicle.inertia, 0.01, 0.005, [Spring(twists)], wiring)
    body.place((1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.3))
    for tick in range(500):
        body.advance(tick / 100)
    assert (twists["value"][0], wiring["true_body_rate"][2]) == pytest.approx(
        (0.1 * np.sin(15), 0.3 * np.cos(15)), 1e-7
    )

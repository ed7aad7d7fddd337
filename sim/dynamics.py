"""The rigid body, by RK4.

The state is the attitude q and the whole vehicle's angular momentum H in inertial axes. The rate follows
as w = J^-1 (R(q)' H - h), so momentum moves between body and rotors exactly, whatever the actuators do.
"""

import math

import numpy as np

from protocol.core.jit import Array, Record, Table, entry, kernel, record, table
from protocol.core.rotations import Quaternion, multiply, normalise, quaternion, rotate, rotate_back
from protocol.core.vectors import ZERO, Matrix, Vector, add, cross, put, rows, scale, solve, subtract, vector
from protocol.core.waveform import waveform
from sim.actuators.cmgs import turn_cmgs
from sim.actuators.wheels import begin_wheels, end_wheels, wheel_momentum
from sim.environment import Surroundings, orbital_torque
from sim.initial import Initial
from sim.wiring import Wiring

BODY = record(
    inertia=(3, 3),
    steps=int,
    step=float,
    momentum=3,  # H
    acceleration=3,  # through the last step
    cmg_momentum=3,
)


class RigidBody:
    def __init__(
        self,
        inertia: Array,
        initial: Initial,
        period: float,
        max_step: float,
        rotors: tuple[Table, Table],
        surroundings: Surroundings,
        wiring: Wiring,
    ) -> None:
        cmgs, wheels = rotors
        steps = math.ceil(period / max_step - 1e-9)
        cmg_momentum = turn_cmgs(cmgs, 0.0)
        self._body = table(BODY, 1, inertia=inertia, steps=steps, step=period / steps, cmg_momentum=cmg_momentum)
        self._inertia, self._wiring = inertia, wiring
        wiring["true_stored_momentum"][:] = np.add(cmg_momentum, wheel_momentum(wheels))
        self.place(initial.attitude, initial.body_rate)
        self._arguments = (
            *(self._body, cmgs, wheels, surroundings.table, surroundings.disturbance),
            *(wiring.loads, wiring.truth, wiring.response),
        )

    def place(self, attitude: Quaternion, rate: Vector) -> None:
        """Set the body's motion. The rotors keep their speed relative to it."""
        wiring = self._wiring
        wiring["true_attitude"][:], wiring["true_body_rate"][:] = attitude, rate
        self._body["momentum"] = rotate(tuple(attitude), tuple(self._inertia @ rate + wiring["true_stored_momentum"]))

    def advance(self, time: float) -> None:
        """From the tick at `time` to the next."""
        _advance(time, *self._arguments)


@kernel
def _torques(
    world: Record, waves: Table, loads: Matrix, inertia: Matrix, attitude: Quaternion, time: float
) -> tuple[Vector, Vector]:
    """The torques from outside, in body axes: the actuators' and the disturbances'."""
    thrusters, modules, dipole = loads
    control, disturbance = add(thrusters, modules), waveform(waves, time)
    if world.in_orbit:
        environment, field = orbital_torque(world, inertia, attitude, time)
        return add(control, cross(dipole, field)), add(disturbance, environment)
    return control, disturbance


@kernel
def _nudge(q: Quaternion, slope: Quaternion, seconds: float) -> Quaternion:
    return q[0] + slope[0] * seconds, q[1] + slope[1] * seconds, q[2] + slope[2] * seconds, q[3] + slope[3] * seconds


@entry
def _advance(
    time: float,
    bodies: Table,
    cmgs: Table,
    wheels: Table,
    worlds: Table,
    waves: Table,
    loads: Array,
    truth: Array,
    response: Array,
) -> None:
    """`truth` starts with attitude, rate and stored momentum; `response` with control and disturbance torque."""
    body = bodies[0]
    inertia, step = rows(body.inertia), body.step
    q, rate, momentum = quaternion(truth), vector(truth[4:]), vector(body.momentum)
    cmg_start = cmg_end = vector(body.cmg_momentum)
    control = disturbance = ZERO  # sums over the steps

    for _ in range(body.steps):
        turning, spun, spin_up = begin_wheels(wheels, inertia, rate, vector(body.acceleration), step)
        cmg_before, cmg_middle, cmg_end = cmg_end, turn_cmgs(cmgs, step / 2), turn_cmgs(cmgs, step / 2)
        q_next, momentum_next = q, momentum
        q_slope, momentum_slope = (0.0, 0.0, 0.0, 0.0), ZERO
        for ahead, weight, cmg in (
            (0.0, 1 / 6, cmg_before),
            (step / 2, 1 / 3, cmg_middle),
            (step / 2, 1 / 3, cmg_middle),
            (step, 1 / 6, cmg_end),
        ):
            trial = _nudge(q, q_slope, ahead)
            attitude = normalise(trial)
            total = rotate_back(attitude, add(momentum, momentum_slope, ahead))
            w = solve(turning, subtract(total, add(add(cmg, spun), spin_up, ahead)))
            pushed, disturbed = _torques(worlds[0], waves, rows(loads), inertia, attitude, time + ahead)
            q_slope = multiply(trial, (0.0, w[0] / 2, w[1] / 2, w[2] / 2))
            momentum_slope = rotate(attitude, add(pushed, disturbed))
            q_next = _nudge(q_next, q_slope, weight * step)
            momentum_next = add(momentum_next, momentum_slope, weight * step)
            control, disturbance = add(control, pushed, weight), add(disturbance, disturbed, weight)

        q, momentum, time = normalise(q_next), momentum_next, time + step
        rate_next = solve(turning, subtract(rotate_back(q, momentum), add(add(cmg_end, spun), spin_up, step)))
        put(body.acceleration, scale(subtract(rate_next, rate), 1 / step))
        control = add(control, end_wheels(wheels, vector(body.acceleration), step, body.steps))
        rate = rate_next

    put(body.momentum, momentum)
    put(body.cmg_momentum, cmg_end)
    put(truth, q + rate + add(cmg_end, wheel_momentum(wheels)))
    control = add(control, subtract(cmg_end, cmg_start), -1 / step)
    put(response, scale(control, 1 / body.steps) + scale(disturbance, 1 / body.steps))

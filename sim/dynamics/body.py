"""The body and whatever acts on it, by RK4.

The state is the attitude q, the whole vehicle's angular momentum H in inertial axes, and any states that effects add.
The rate follows as w = J^-1 (R(q)' H - h), so momentum moves between body and rotors exactly, whatever they do.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from protocol.core.jit import Array, Parts, Table, bind, entry_over, hook, kernel, record, table
from protocol.core.rotations import Quaternion, multiply, normalise, quaternion, rotate, rotate_back
from protocol.core.vectors import ZERO, Vector, add, put, rows, scale, solve, subtract, vector
from sim.dynamics.effects import Ahead, Instant, Step, Torques
from sim.wiring import MOTION, STATE, TORQUES, Wiring

BODY = record(
    inertia=(3, 3),
    steps=int,
    step=float,
    momentum=3,  # H
    acceleration=3,  # through the last step
)
_begin, _carry, _exert, _end, _react, _store = map(hook, ("begin", "carry", "exert", "end", "react", "store"))
_place = hook("place")


def steps_a_tick(period: float, max_step: float) -> int:
    return math.ceil(period / max_step - 1e-9)


class Body:
    def __init__(self, inertia: Array, period: float, max_step: float, effects: Sequence[Any], wiring: Wiring) -> None:
        steps = steps_a_tick(period, max_step)
        parts = tuple(effects)
        self._body = table(BODY, 1, inertia=inertia, steps=steps, step=period / steps)
        self._inertia = inertia
        self._wiring = wiring
        self._parts = parts
        wiring["true_stored_momentum"][:] = _store(parts, ZERO, None)
        # From the tick at the time that it is given, to the next.
        self.advance = bind(
            entry_over(_advance, parts), self._body, parts, wiring.states, wiring.motion, wiring.torques
        )

    def place(self, attitude: Quaternion, rate: Vector) -> None:
        """Set the body's motion. The rotors keep their speed relative to it."""
        wiring = self._wiring
        wiring["true_attitude"][:], wiring["true_body_rate"][:] = attitude, rate
        momentum = _place(self._parts, self._inertia @ np.asarray(rate) + wiring["true_stored_momentum"], rate)
        self._body["momentum"] = rotate(tuple(attitude), tuple(momentum))


@kernel
def _nudge(q: Quaternion, slope: Quaternion, seconds: float) -> Quaternion:
    return q[0] + slope[0] * seconds, q[1] + slope[1] * seconds, q[2] + slope[2] * seconds, q[3] + slope[3] * seconds


def _advance(
    bodies: Annotated[Table, BODY],
    effects: Parts,
    states: Annotated[Table, STATE],
    motions: Annotated[Table, MOTION],
    means: Annotated[Table, TORQUES],
    time: float,
) -> None:
    body = bodies[0]
    motion = motions[0]
    mean = means[0]
    inertia = rows(body.inertia)
    length = body.step
    q = quaternion(motion.attitude)
    rate = vector(motion.rate)
    momentum = vector(body.momentum)
    step = Step(length, body.steps, rate, vector(body.acceleration))
    control = disturbance = ZERO  # sums over the steps

    for _ in range(body.steps):
        turning = _begin(effects, inertia, step)
        q_next, momentum_next = q, momentum
        q_slope, momentum_slope = (0.0, 0.0, 0.0, 0.0), ZERO
        for state in states:
            state.next = state.value
        for halves, weight in ((0, 1 / 6), (1, 1 / 3), (1, 1 / 3), (2, 1 / 6)):
            ahead = halves * length / 2
            for state in states:
                state.trial = state.value + state.slope * ahead
            trial = _nudge(q, q_slope, ahead)
            attitude = normalise(trial)
            total = rotate_back(attitude, add(momentum, momentum_slope, ahead))
            w = solve(turning, subtract(total, _carry(effects, ZERO, Ahead(ahead, halves))))
            pushed, disturbed = _exert(effects, Torques(ZERO, ZERO), Instant(time + ahead, attitude, w, inertia))
            q_slope = multiply(trial, (0.0, w[0] / 2, w[1] / 2, w[2] / 2))
            momentum_slope = rotate(attitude, add(pushed, disturbed))
            q_next = _nudge(q_next, q_slope, weight * length)
            momentum_next = add(momentum_next, momentum_slope, weight * length)
            for state in states:
                state.next += state.slope * weight * length
            control, disturbance = add(control, pushed, weight), add(disturbance, disturbed, weight)

        q = normalise(q_next)
        momentum = momentum_next
        time = time + length
        for state in states:
            state.value = state.trial = state.next
        rate_next = solve(turning, subtract(rotate_back(q, momentum), _carry(effects, ZERO, Ahead(length, 2))))
        step = Step(length, body.steps, rate_next, scale(subtract(rate_next, rate), 1 / length))
        control = add(control, _end(effects, ZERO, step))
        rate = rate_next

    put(body.momentum, momentum)
    put(body.acceleration, step.acceleration)
    put(motion.attitude, q)
    put(motion.rate, rate)
    put(motion.stored_momentum, _store(effects, ZERO, None))
    put(mean.control, scale(_react(effects, control, step), 1 / body.steps))
    put(mean.disturbance, scale(disturbance, 1 / body.steps))

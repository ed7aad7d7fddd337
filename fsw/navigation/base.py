"""What the attitude filters share: their interface, and the prediction from one cycle to the next."""

import math
from typing import ClassVar

from fsw.observations import Observation
from fsw.stage import Stage
from fsw.values import Estimate
from protocol.core.jit import Array, kernel
from protocol.core.rotations import quaternion, turned
from protocol.core.vectors import Vector, add, clip, cross, product, put, rows, scale, solve, subtract, vector

_MAX_RATE = 100.0  # rad/s; bounds a model that has coasted for very long


class Navigation(Stage):
    needs_attitude_sensor: ClassVar[bool] = False
    can_get_lost: ClassVar[bool] = True  # whether `attitude_known` may go back to false
    smooths: ClassVar[bool] = True  # whether its estimate differs from the readings
    suspect: tuple[Observation, str] | None = None  # one that the others have outvoted, and why

    def step(self, estimate: Estimate) -> None:
        """Set `estimate.attitude`, `rate` and `attitude_known`, from `self.observations`."""
        raise NotImplementedError

    def rehearse(self, estimate: Estimate) -> None:
        """Run what ordinary cycles seldom do, so that it is compiled before it is needed."""


@kernel
def predict(
    attitude: Array,
    rate: Array,
    gyro: Vector,
    latency: float,
    elapsed: float,
    inertia: Array,
    stored: Array,
    torque: Array,
) -> Vector:
    """Move the estimate on by the gyro, or by Euler's equation while there is no sample. Returns the turn."""
    before, now = vector(rate), vector(gyro)
    measured = math.isfinite(now[0])
    if latency > 0.0 or not measured:
        gyroscopic = cross(before, add(product(rows(inertia), before), vector(stored)))
        acceleration = solve(rows(inertia), subtract(vector(torque), gyroscopic))
        now = add(now, acceleration, latency) if measured else add(before, acceleration, elapsed)
    for axis in range(3):
        rate[axis] = clip(now[axis], -_MAX_RATE, _MAX_RATE)
    turn = scale(add(before, vector(rate)), elapsed / 2)
    put(attitude, turned(quaternion(attitude), turn))
    return turn

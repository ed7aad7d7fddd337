"""Slews shaped to the torque and momentum that the working actuators have: `[fsw.slew]`.

The reference starts on the vehicle, brakes any motion relative to the target, then closes the remaining
angle about one axis: speed up, coast, slow down. Its acceleration is continuous.
"""

import math

import numpy as np

from fsw.actuators.actuators import Actuators
from fsw.actuators.table import COIL, GIMBAL, WHEEL, ActuatorTable, authority
from fsw.guidance.base import Target
from fsw.guidance.profile import add_turn
from fsw.math.least_norm import reach
from fsw.values import Estimate, Reference
from protocol.core.jit import Array, kernel
from protocol.core.profile import knots
from protocol.core.registry import is_plugin
from protocol.core.rotations import quaternion, relative, rotate_back, to_rotation_vector, turned
from protocol.core.settings import Positive, Settings, key, or_infinite
from protocol.core.vectors import (
    Vector,
    add,
    cross,
    dot,
    norm,
    product,
    rows,
    scale,
    solve,
    subtract,
    unit,
    vector,
)

_LEAST = 1e-6  # rad/s or rad/s^2: a slew is planned even if nothing is left to fly it with


class SlewLimits(Settings):
    """How much of the vehicle's means a shaped slew may use."""

    torque_margin: float = key(0.5, "", "Share of the torque available along the slew.", gt=0, le=1)
    momentum_margin: float = key(0.7, "", "Share of the momentum that is still free along the slew.", gt=0, le=1)
    max_rate: Positive | None = key(None, "rad/s", "A further limit on the rate.")
    max_acceleration: Positive | None = key(None, "rad/s^2", "A further limit on the acceleration.")


class Guidance:
    """The present target, and the slew that leads to it."""

    def __init__(self, target: Target, limits: SlewLimits | None, inertia: Array, actuators: Actuators) -> None:
        """There are no `limits` for a vehicle that turns by its coils, whose torque cannot be planned on."""
        self._limits, self._inertia, self._actuators = limits or SlewLimits(), inertia, actuators
        self._can_shape, self._restarts = limits is not None, 0
        self.aim(target)

    def aim(self, target: Target) -> None:
        self.target, self._shaped = target, target.shaped and self._can_shape
        self._unplanned = self._shaped
        self._is_plugin = is_plugin(type(target))
        self._turns: list[tuple[Array, Vector, float]] = []
        self._slowing = self._arrival = -math.inf
        self._peak_momentum = np.zeros(3)

    def step(self, estimate: Estimate, reference: Reference) -> None:
        if estimate.restarts != self._restarts:
            self._restarts, self._unplanned = estimate.restarts, self._shaped
        if self._unplanned:
            reference.set_slew(False)
        placed = self._ask_plugin(estimate, reference) if self._is_plugin else self.target.step(estimate, reference)
        if reference.slewing:
            reference.set_slew(False)
        if not placed:
            reference.target[...] = math.nan
        if not placed or (self.target.needs_attitude and not estimate.attitude_known):
            reference.stay(estimate)
            self._unplanned = self._shaped
            return
        if self._unplanned:
            self._plan(estimate, reference)
        if estimate.time < self._arrival:
            reference.set_slew(True, self._peak_momentum if estimate.time < self._slowing else 0.0)
            for turn in self._turns:
                add_turn(*turn, estimate.time, reference.attitude, reference.rate, reference.acceleration)

    def _ask_plugin(self, estimate: Estimate, reference: Reference) -> bool:
        reference.attitude[...] = reference.target[...] = math.nan
        reference.rate[...] = reference.acceleration[...] = 0.0
        placed = self.target.step(estimate, reference)
        if np.isnan(reference.target).any():
            reference.target = reference.attitude
        return placed is None or bool(placed)

    def _plan(self, estimate: Estimate, target: Reference) -> None:
        error = relative(quaternion(target.attitude), quaternion(estimate.attitude))
        drift = subtract(vector(estimate.rate), rotate_back(error, vector(target.rate)))
        speed, drift_axis = norm(drift), unit(drift)
        braking = math.pi / 2 * speed / self._means(drift_axis)[0] if speed else 0.0
        overrun = speed * braking / 2

        offset = to_rotation_vector(turned(error, scale(drift_axis, overrun)))
        angle, axis = norm(offset), unit(scale(offset, -1.0))
        ramp = coast = peak = 0.0
        if angle:
            acceleration, top_rate = self._means(axis)
            peak = min(top_rate, math.sqrt(2 * acceleration * angle / math.pi))
            ramp = math.pi / 2 * peak / acceleration
            coast = max(0.0, angle / peak - ramp)
        times = (estimate.time + np.cumsum([braking, ramp, coast, ramp])).tolist()
        self._turns = [
            (knots(times, [0.0, peak, peak, 0.0]), axis, -angle),
            (knots([estimate.time, times[0]], [speed, 0.0]), drift_axis, -overrun),
        ]
        self._slowing, self._arrival, self._unplanned = times[-2], times[-1], False
        self._peak_momentum = estimate.stored_momentum + self._inertia @ (estimate.rate - np.multiply(axis, peak))

    def _means(self, axis: Vector) -> tuple[float, float]:
        """The acceleration and the rate that a turn about this axis may have."""
        limits, actuators = self._limits, self._actuators
        acceleration, rate = _capacity(actuators.table, actuators.wheels, self._inertia, axis)
        return (
            max(_LEAST, min(limits.torque_margin * acceleration, or_infinite(limits.max_acceleration))),
            max(_LEAST, min(limits.momentum_margin * rate, or_infinite(limits.max_rate))),
        )


@kernel
def _capacity(actuators: ActuatorTable, wheels: ActuatorTable, inertia: Array, axis: Vector) -> tuple[float, float]:
    """Three or more CMGs do the turning, with any wheels in reserve. Thrusters and modules are the last resort."""
    turning = product(rows(inertia), axis)
    direction = unit(turning)
    torque = momentum = forward = backward = 0.0
    gimbals = 0
    for actuator in actuators:
        push = dot(authority(actuator), direction)
        if actuator.kind == GIMBAL and not actuator.failed:
            gimbal_axis = cross(vector(actuator.axis), vector(actuator.transverse))
            most = actuator.inertia * abs(actuator.speed) * norm(cross(gimbal_axis, direction))
            gimbals += 1
            momentum += most + dot(vector(actuator.momentum), direction)
            torque += most * actuator.high * actuator.effectiveness / 2  # about the mean over gimbal angles
        elif actuator.kind not in (GIMBAL, WHEEL, COIL):
            forward += max(push * actuator.high, push * actuator.low)
            backward -= min(push * actuator.high, push * actuator.low)

    multiplier = solve(reach(wheels), direction)
    wheel_torque = wheel_momentum = math.inf
    spanned = (0.0, 0.0, 0.0)
    for wheel in wheels:
        share = dot(authority(wheel), multiplier) * wheel.high**2  # its part of a unit torque
        spanned = add(spanned, authority(wheel), share)
        if share != 0.0:
            room = wheel.max_speed - math.copysign(1.0, share) * wheel.speed
            wheel_torque = min(wheel_torque, wheel.high / abs(share))
            wheel_momentum = min(wheel_momentum, wheel.inertia * room / abs(share * wheel.effectiveness))
    if gimbals < 3 and dot(spanned, direction) > 0.99:
        torque, momentum = torque + wheel_torque, momentum + wheel_momentum

    if torque == 0.0:
        torque, momentum = min(forward, backward), math.inf
    return torque / norm(turning), momentum / norm(turning)

"""Reaction wheels: their momentum, their friction, and the torque that their speed limit leaves."""

import math
from typing import NamedTuple

import numpy as np

from fsw.drivers.actuator import ActuatorDriver, Cycle
from fsw.drivers.registry import register
from fsw.rows import SLOW, WHEEL, Rows
from protocol.core.jit import Array
from protocol.core.settings import or_infinite
from protocol.core.vectors import clip, dot, put, scale, vector
from protocol.devices import wheel as device

_SPEED_MARGIN = 0.98  # of a wheel's speed limit
_SPEED_HORIZON = 4  # cycles in which a wheel may close on that margin


@register(device.WHEEL)
class WheelDriver(ActuatorDriver):
    behaviour = WHEEL

    def setup(self) -> None:
        wheels, tachometer = self.sheet, self.vehicle.sensors.wheel_tachometer
        self.fill(
            inertia=wheels.inertia,
            max_speed=or_infinite(wheels.max_speed),
            coulomb=wheels.coulomb_friction,
            viscous=wheels.viscous_friction,
            integral_noise=np.multiply(math.hypot(tachometer.noise, tachometer.resolution), wheels.inertia),
        )
        self.part = Wheels(self.rows, self.wires["measured_wheel_speed"])


class Wheels(NamedTuple):
    rows: Rows
    speeds: Array

    def update(self, nothing: None, cycle: Cycle) -> None:
        for i, wheel in enumerate(self.rows):
            axis, measured = vector(wheel.axis), self.speeds[i]
            wheel.integral = wheel.inertia * (measured + dot(axis, cycle.rate))
            torque = wheel.effectiveness * wheel.expected + wheel.bias + wheel.friction
            reckoned = wheel.speed + torque * cycle.elapsed / wheel.inertia
            wheel.speed = measured if math.isfinite(measured) else clip(reckoned, -wheel.max_speed, wheel.max_speed)
            wheel.friction = -wheel.coulomb * clip(wheel.speed / SLOW, -1.0, 1.0) - wheel.viscous * wheel.speed
            put(wheel.momentum, scale(axis, wheel.inertia * wheel.speed))
            put(wheel.torque, scale(axis, -1.0))
            top, stiffness = _SPEED_MARGIN * wheel.max_speed, wheel.inertia / (_SPEED_HORIZON * cycle.period)
            wheel.lower = clip((-top - wheel.speed) * stiffness, wheel.low, wheel.high)
            wheel.upper = clip((top - wheel.speed) * stiffness, wheel.low, wheel.high)

"""Reaction wheels: their momentum, their friction, and the torque that their speed limit leaves."""

import math
from typing import NamedTuple

import numpy as np

from fsw.actuators.driver import ActuatorDriver, Cycle
from fsw.actuators.table import SLOW, WHEEL, ActuatorTable
from fsw.driver_registry import register
from protocol.core.jit import Array
from protocol.core.servo import servo_share
from protocol.core.settings import or_infinite
from protocol.core.vectors import clip, dot, put, scale, vector
from protocol.devices import wheel as device

_SPEED_MARGIN = 0.98  # of a wheel's speed limit
_SPEED_HORIZON = 4  # cycles in which a wheel may close on that margin
_SLACK, _SLACK_CYCLES = 0.25, 5  # how far the model of a servo may be from the tachometer: in share, and at full torque


@register(device.WHEEL)
class WheelDriver(ActuatorDriver):
    behaviour = WHEEL

    def setup(self) -> None:
        wheels = self.sheet
        self.fill(
            inertia=wheels.inertia,
            max_speed=or_infinite(wheels.max_speed),
            coulomb=wheels.coulomb_friction,
            viscous=wheels.viscous_friction,
        )
        self.read_by(device.WHEEL_TACHOMETER, wheels.inertia)
        self.parts = (Wheels(self.rows, self.wires["measured_wheel_speed"]),)
        if self.vehicle.banks["wheel"].servoed:  # which makes up for friction itself
            self.fill(coulomb=0.0, viscous=0.0, lag=wheels.servo_lag, level=np.nan)
            self.parts += (SpeedServos(self.rows),)


class Wheels(NamedTuple):
    rows: ActuatorTable
    speeds: Array

    def update(self, nothing: None, cycle: Cycle) -> None:
        for i, wheel in enumerate(self.rows):
            axis, measured = vector(wheel.axis), self.speeds[i]
            wheel.integral = wheel.inertia * (measured + dot(axis, cycle.rate))
            torque = wheel.effectiveness * wheel.expected + wheel.bias + wheel.friction
            reckoned = wheel.speed + torque * cycle.elapsed / wheel.inertia
            now = measured + wheel.pending / wheel.inertia
            wheel.speed = now if math.isfinite(now) else clip(reckoned, -wheel.max_speed, wheel.max_speed)
            wheel.friction = -wheel.coulomb * clip(wheel.speed / SLOW, -1.0, 1.0) - wheel.viscous * wheel.speed
            put(wheel.momentum, scale(axis, wheel.inertia * wheel.speed))
            put(wheel.torque, scale(axis, -1.0))
            top, stiffness = _SPEED_MARGIN * wheel.max_speed, wheel.inertia / (_SPEED_HORIZON * cycle.period)
            wheel.lower = clip((-top - wheel.speed) * stiffness, wheel.low, wheel.high)
            wheel.upper = clip((top - wheel.speed) * stiffness, wheel.low, wheel.high)


class SpeedServos(NamedTuple):
    """Turns each torque into the speed command that gives it through the next tick. The speed is integrated on
    board, so that the tachometer's noise and scale error do not become torque."""

    rows: ActuatorTable

    def issue(self, nothing: None, period: float) -> None:
        for wheel in self.rows:
            if math.isnan(wheel.level) and math.isnan(wheel.integral):  # no tachometer has spoken yet
                wheel.speed, wheel.expected = wheel.nominal_speed, 0.0
                wheel.command = wheel.nominal_speed if math.isnan(wheel.setpoint) else wheel.setpoint
                continue
            gain, share = period / wheel.inertia, servo_share(wheel.lag, period)
            slack = _SLACK * abs(wheel.speed) + _SLACK_CYCLES * wheel.high * gain
            speed = (
                wheel.speed if math.isnan(wheel.level) else clip(wheel.level, wheel.speed - slack, wheel.speed + slack)
            )
            wanted = speed + wheel.command * gain / share if math.isnan(wheel.setpoint) else wheel.setpoint
            wheel.command = clip(wanted, wheel.least, wheel.most)
            wheel.expected = clip((wheel.command - speed) * share / gain, wheel.low, wheel.high)
            wheel.level = speed + wheel.expected * gain

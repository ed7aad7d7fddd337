"""CMGs: where each gimbal is, what it can do, and what its servo will make of a command."""

import math
from typing import NamedTuple

import numpy as np

from fsw.actuators.driver import ActuatorDriver, Cycle
from fsw.actuators.table import GIMBAL, ActuatorTable
from fsw.driver_registry import register
from protocol.core.jit import Array, Record, kernel
from protocol.core.servo import servo, servo_share
from protocol.core.settings import or_infinite
from protocol.core.vectors import clip, put, scale, turn, vector
from protocol.devices import cmg


@register(cmg.GIMBAL)
class GimbalDriver(ActuatorDriver):
    behaviour = GIMBAL

    def setup(self) -> None:
        cmgs = self.sheet
        spin, transverse = cmgs.frames()
        self.fill(
            axis=spin,
            transverse=transverse,
            inertia=np.divide(cmgs.momentum, cmgs.rotor_speed),
            nominal_speed=cmgs.rotor_speed,
            speed=cmgs.rotor_speed,
            lag=cmgs.servo_lag,
            max_acceleration=or_infinite(cmgs.max_acceleration),
        )
        self.read_by(cmg.GIMBAL_ENCODER)
        names = "measured_gimbal_angle", "measured_rotor_speed", "estimated_gimbal_angle"
        self.parts = (Gimbals(self.rows, *(self.wires[name] for name in names)),)


class Gimbals(NamedTuple):
    rows: ActuatorTable
    angles: Array
    speeds: Array
    reported_angles: Array

    def update(self, nothing: None, cycle: Cycle) -> None:
        for i, gimbal in enumerate(self.rows):
            gimbal.integral = self.angles[i]
            reckoned = gimbal.angle + (gimbal.effectiveness * gimbal.expected + gimbal.bias) * cycle.elapsed
            gimbal.angle = gimbal.integral + gimbal.pending if math.isfinite(gimbal.integral) else reckoned
            if math.isfinite(self.speeds[i]):
                gimbal.speed = self.speeds[i]
            point_gimbal(gimbal, gimbal.angle)
            if gimbal.lead:  # a request is then the rate that the servo can reach in one cycle
                share, most = servo_share(gimbal.lag, cycle.period), gimbal.max_acceleration * cycle.period
                gimbal.lower = gimbal.rate + max(share * (gimbal.low - gimbal.rate), -most)
                gimbal.upper = gimbal.rate + min(share * (gimbal.high - gimbal.rate), most)

    def issue(self, nothing: None, period: float) -> None:
        for i, gimbal in enumerate(self.rows):
            if gimbal.lead and not gimbal.failed:
                ahead = (gimbal.command - gimbal.rate) / servo_share(gimbal.lag, period)
                gimbal.command = clip(gimbal.rate + ahead, gimbal.low, gimbal.high)
            rate, acceleration = servo(gimbal.rate, gimbal.command, gimbal.lag, gimbal.max_acceleration, period)
            gimbal.expected, gimbal.rate = rate + acceleration * period / 2, rate + acceleration * period
            self.reported_angles[i] = gimbal.integral_estimate


@kernel
def point_gimbal(gimbal: Record, angle: float) -> None:
    spin, transverse = turn(vector(gimbal.axis), vector(gimbal.transverse), angle)
    put(gimbal.momentum, scale(spin, gimbal.inertia * gimbal.speed))
    put(gimbal.torque, scale(transverse, -gimbal.inertia * gimbal.speed))

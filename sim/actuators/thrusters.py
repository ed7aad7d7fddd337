"""Thrusters, as sources of torque that leave the orbit alone.

An on/off valve opens for as long as gives the commanded mean torque, but never for less than its minimum
pulse, which may run on into later ticks. The body feels each tick's mean. A stuck valve keeps its last torque.
"""

import numpy as np

from protocol.core.jit import Array, Table, entry, record, table
from protocol.core.servo import valve
from protocol.core.vectors import ZERO, add, put
from protocol.vehicle import Vehicle
from sim.actuators.base import Actuator, accepted
from sim.deviations import Scaled
from sim.wiring import Wiring

STANDARD_GRAVITY = 9.80665  # m/s^2

THRUSTER = record(
    axis=3,
    max_torque=float,
    min_impulse=float,
    consumption=float,  # kg for each N m s
    scale=float,
    effectiveness=float,
    bias=float,
    stuck=bool,
    pulse_left=float,  # N m s
)


class Thrusters(Actuator):
    def __init__(self, vehicle: Vehicle, truly: Scaled, wiring: Wiring) -> None:
        thrusters = vehicle.spacecraft.thrusters
        self.table = table(
            THRUSTER,
            thrusters.count,
            axis=truly.axes(thrusters.torque_axes),
            max_torque=thrusters.max_torque,
            min_impulse=thrusters.min_impulse,
            consumption=1 / (np.multiply(thrusters.lever_arm, thrusters.specific_impulse) * STANDARD_GRAVITY),
            scale=truly.scale,
            effectiveness=1.0,
        )
        self._period = vehicle.period
        names = "thruster_command", "true_thruster", "true_thruster_impulse", "true_propellant_used", "thruster_load"
        self._wires = [wiring[name] for name in names]

    def drive(self, time: float) -> None:
        _drive(self.table, self._period, *self._wires)


@entry
def _drive(
    thrusters: Table, period: float, commands: Array, torques: Array, impulses: Array, propellant: Array, load: Array
) -> None:
    total = ZERO
    for i, thruster in enumerate(thrusters):
        command = accepted(commands[i], 0.0, thruster.max_torque)
        flow, thruster.pulse_left = valve(
            command, thruster.pulse_left, thruster.min_impulse, thruster.max_torque, period
        )
        if not thruster.stuck:
            torques[i] = max(0.0, thruster.scale * thruster.effectiveness * flow + thruster.bias)
        impulses[i] += torques[i] * period
        propellant[0] += torques[i] * period * thruster.consumption
        total = add(total, thruster.axis, torques[i])
    put(load, total)

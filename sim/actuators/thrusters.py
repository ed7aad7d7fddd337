"""Thrusters, as sources of torque that leave the orbit alone.

An on/off valve opens for as long as gives the commanded mean torque, but never for less than its minimum
pulse, which may run on into later ticks. The body feels each tick's mean. A stuck valve keeps its last torque.
"""

from typing import Annotated

import numpy as np

from protocol.core.jit import Array, Table, bind, entry, record, table
from protocol.core.layout import Channel
from protocol.core.servo import valve
from protocol.core.vectors import ZERO, add, put
from protocol.devices.thruster import THRUSTER
from protocol.vehicle import Bank
from sim import models
from sim.actuators.base import Actuator, accepted

STANDARD_GRAVITY = 9.80665  # m/s^2

VALVE = record(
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


@models.register(THRUSTER)
class Thrusters(Actuator):
    @classmethod
    def truth(cls, bank: Bank) -> list[Channel]:
        return [bank.each("true_thruster_impulse", "N m s"), Channel("true_propellant_used", "kg", [""][: bank.count])]

    def setup(self) -> None:
        thrusters, truly = self.sheet, self.truly
        self.table = table(
            VALVE,
            thrusters.count,
            axis=truly.axes(thrusters.torque_axes),
            max_torque=thrusters.max_torque,
            min_impulse=thrusters.min_impulse,
            consumption=1 / (np.multiply(thrusters.lever_arm, thrusters.specific_impulse) * STANDARD_GRAVITY),
            scale=truly.scale,
            effectiveness=1.0,
        )
        used = self.wiring["true_thruster_impulse"], self.wiring["true_propellant_used"]
        self.drive = bind(_drive, self.table, self.vehicle.period, self.commands, self.outputs, *used, self.held)


@entry
def _drive(
    thrusters: Annotated[Table, VALVE],
    period: float,
    commands: Array,
    torques: Array,
    impulses: Array,
    propellant: Array,
    load: Array,
    time: float,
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

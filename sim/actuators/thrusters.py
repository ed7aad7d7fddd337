"""Thrusters. Their output is a force if they have positions, and otherwise a torque that leaves the orbit alone.

An on/off valve opens for as long as gives the commanded mean, but never for less than its minimum
pulse, which may run on into later ticks. The body feels each tick's mean. A stuck valve keeps its last output.
"""

from typing import Annotated

import numpy as np

from protocol.core.astro.space import STANDARD_GRAVITY
from protocol.core.jit import Array, Table, bind, entry, record, table
from protocol.core.layout import Channel
from protocol.core.servo import valve
from protocol.core.vectors import ZERO, add, put
from protocol.devices.thruster import THRUSTER
from protocol.vehicle import Bank
from sim import models
from sim.actuators.base import Actuator, accepted

VALVE = record(
    torque=3,  # these two for each unit of output
    force=3,
    full=float,
    min_impulse=float,
    consumption=float,  # kg for each unit of impulse
    scale=float,
    effectiveness=float,
    bias=float,
    stuck=bool,
    pulse_left=float,
)


@models.register(THRUSTER)
class Thrusters(Actuator):
    @classmethod
    def truth(cls, bank: Bank) -> list[Channel]:
        return [
            bank.each("true_thruster_impulse", f"{bank.quantity.unit} s"),
            Channel("true_propellant_used", "kg", [""][: bank.count]),
        ]

    def setup(self) -> None:
        thrusters, true_parameters = self.sheet, self.true_parameters
        directions = true_parameters.axes(thrusters.directions or thrusters.torque_axes)
        self.table = table(
            VALVE,
            thrusters.count,
            torque=thrusters.torques(directions),
            force=directions * bool(thrusters.directions),
            full=self.bank.high,
            min_impulse=thrusters.min_impulse,
            consumption=1 / (np.multiply(thrusters.lever_arm, thrusters.specific_impulse) * STANDARD_GRAVITY),
            scale=true_parameters.scale,
            effectiveness=1.0,
        )
        used = self.wiring["true_thruster_impulse"], self.wiring["true_propellant_used"]
        self.drive = bind(
            _drive, self.table, self.vehicle.period, self.commands, self.outputs, *used, self.held, self.wiring.thrust
        )


@entry
def _drive(
    thrusters: Annotated[Table, VALVE],
    period: float,
    commands: Array,
    outputs: Array,
    impulses: Array,
    propellant: Array,
    load: Array,
    thrust: Array,
    time: float,
) -> None:
    torque = force = ZERO
    for i, thruster in enumerate(thrusters):
        command = accepted(commands[i], 0.0, thruster.full)
        flow, thruster.pulse_left = valve(command, thruster.pulse_left, thruster.min_impulse, thruster.full, period)
        if not thruster.stuck:
            outputs[i] = max(0.0, thruster.scale * thruster.effectiveness * flow + thruster.bias)
        impulses[i] += outputs[i] * period
        propellant[0] += outputs[i] * period * thruster.consumption
        torque, force = add(torque, thruster.torque, outputs[i]), add(force, thruster.force, outputs[i])
    put(load, torque)
    put(thrust, force)

"""Coils. Their dipole meets the geomagnetic field in the dynamics. A stuck coil keeps its last dipole."""

from typing import Annotated, NamedTuple

import numpy as np

from protocol.core.jit import Array, Table, bind, entry, record, table
from protocol.core.rotations import rotate_back
from protocol.core.vectors import ZERO, add, cross, put, vector
from protocol.devices.magnetorquer import MAGNETORQUER
from sim import models
from sim.actuators.base import Actuator, accepted
from sim.effects import Instant, Torques
from sim.world import World, interpolate

COIL = record(axis=3, low=float, high=float, scale=float, effectiveness=float, bias=float, stuck=bool)


@models.register(MAGNETORQUER)
class Magnetorquers(Actuator):
    needs_field = True

    def setup(self) -> None:
        bank = self.bank
        self.table = table(
            COIL, bank.count, axis=self.axes, low=bank.low, high=bank.high, scale=self.truly.scale, effectiveness=1.0
        )
        dipole = np.zeros(3 if bank.count else 0)
        self.drive = bind(_drive, self.table, self.commands, self.outputs, dipole)
        self.effects = (InTheField(dipole, self.wiring.world),)


class InTheField(NamedTuple):
    dipole: Array  # of all the coils together; empty if there are none
    worlds: World

    def exert(self, torques: Torques, now: Instant) -> Torques:
        if not len(self.dipole):
            return torques
        _, _, field = interpolate(self.worlds[0], now.time)
        torque = cross(vector(self.dipole), rotate_back(now.attitude, field))
        return Torques(add(torques.control, torque), torques.disturbance)


@entry
def _drive(coils: Annotated[Table, COIL], commands: Array, dipoles: Array, load: Array, time: float) -> None:
    total = ZERO
    for i, coil in enumerate(coils):
        if not coil.stuck:
            dipoles[i] = coil.scale * coil.effectiveness * accepted(commands[i], coil.low, coil.high) + coil.bias
        total = add(total, coil.axis, dipoles[i])
    put(load, total)

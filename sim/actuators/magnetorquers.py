"""Coils. Their dipole meets the geomagnetic field in the dynamics. A stuck coil keeps its last dipole."""

import numpy as np

from protocol.core.jit import Array, Table, entry, record, table
from protocol.core.vectors import ZERO, add, put
from protocol.vehicle import Vehicle
from sim.actuators.base import Actuator, accepted
from sim.deviations import Scaled
from sim.wiring import Wiring

COIL = record(axis=3, low=float, high=float, scale=float, effectiveness=float, bias=float, stuck=bool)


class Magnetorquers(Actuator):
    def __init__(self, vehicle: Vehicle, truly: Scaled, wiring: Wiring) -> None:
        coils = vehicle.spacecraft.magnetorquers
        self.table = table(
            COIL,
            coils.count,
            axis=truly.axes(coils.axes),
            low=0.0 if coils.one_way else np.negative(coils.max_dipole),
            high=coils.max_dipole,
            scale=truly.scale,
            effectiveness=1.0,
        )
        self._wires = wiring["dipole_command"], wiring["true_dipole"], wiring["dipole_load"]

    def drive(self, time: float) -> None:
        _drive(self.table, *self._wires)


@entry
def _drive(coils: Table, commands: Array, dipoles: Array, load: Array) -> None:
    total = ZERO
    for i, coil in enumerate(coils):
        if not coil.stuck:
            dipoles[i] = coil.scale * coil.effectiveness * accepted(commands[i], coil.low, coil.high) + coil.bias
        total = add(total, coil.axis, dipoles[i])
    put(load, total)
